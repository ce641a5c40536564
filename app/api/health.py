"""Answer the liveness and readiness probes, which need no token."""

from fastapi import APIRouter, Depends

from auxstage.api.context import TheDeployment
from auxstage.api.query_string import check_query

PATHS = ("/healthz", "/readyz")
router = APIRouter(tags=["health"], dependencies=[Depends(check_query)])


@router.get("/healthz")
async def alive() -> dict[str, str]:
    """Check that the process answers."""
    return {"status": "ok"}


@router.get("/readyz")
def ready(deployment: TheDeployment) -> dict[str, str]:
    """Check that the catalog answers and the store takes a write; otherwise 503."""
    deployment.check()
    return {"status": "ok"}
