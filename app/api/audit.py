"""The audit trail."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel

from auxstage.api.context import Paging, TheDeployment
from auxstage.api.documents import Moment, Page, page_end
from auxstage.catalog import audit

router = APIRouter(tags=["audit"])


class AuditParameters(Paging):
    action: str | None = None


class EntryDocument(BaseModel):
    at: Moment
    actor: str
    action: str
    subject: str
    reason: str | None
    details: dict[str, Any]


class AuditPage(Page):
    entries: list[EntryDocument]


@router.get("/audit")
def list_audit(
    query: Annotated[AuditParameters, Query()], deployment: TheDeployment, request: Request
) -> AuditPage:
    """The newest first. `action` may be just its start, such as `baseline`."""
    with deployment.catalog.read() as tx:
        found = audit.newest(tx, query.action, query.position, query.limit + 1)
    listed = [EntryDocument(**vars(entry)) for entry in list(found.values())[: query.limit]]
    return AuditPage(entries=listed, **page_end(found, query, request))
