"""What retention would take, before it does."""

from fastapi import APIRouter, Response

from auxstage.console.visit import PageRoute, TheVisit
from auxstage.selection import phrases
from auxstage.selection.windows import margin

router = APIRouter(route_class=PageRoute)


@router.get("/retention")
async def rules(visit: TheVisit) -> Response:
    settings = visit.deployment.settings
    lengths = {name: getattr(settings, name) for name in ("retention_every", "expiry_grace", "keep_raw")}
    kept = [
        (name, file_class, phrases.length(margin(length)))
        for name, declared in visit.mission.types.items()
        for file_class, length in declared.retention.items()
    ]
    told = {name: phrases.length(margin(length)) if length else None for name, length in lengths.items()}
    return await visit.show("retention.html", kept=kept, **told)


@router.get("/retention/dry-run")
async def dry_run(visit: TheVisit) -> Response:
    return await visit.show("dry_run.html", found=await visit.rehearse("/retention"))
