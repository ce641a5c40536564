"""List the audit trail."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel

from auxstage.api.context import Paging, TheDeployment
from auxstage.api.documents import Moment, Page, page_end
from auxstage.catalog import audit

router = APIRouter(tags=["audit"])


class AuditParameters(Paging):
    """Which entries of the audit trail to list."""

    action: str | None = None


class EntryDocument(BaseModel):
    """One entry of the audit trail: who did what, when and why."""

    at: Moment
    actor: str
    action: str
    subject: str
    reason: str | None
    details: dict[str, Any]


class AuditPage(Page):
    """A page of the audit trail."""

    entries: list[EntryDocument]


@router.get("/audit")
def list_audit(
    query: Annotated[AuditParameters, Query()], deployment: TheDeployment, request: Request
) -> AuditPage:
    """List the audit trail, newest first. `action` may be just the start of one, such as `baseline`."""
    with deployment.catalog.read() as tx:
        found = audit.newest(tx, query.action, query.position, query.limit + 1)
    listed = [EntryDocument(**vars(entry)) for entry in list(found.values())[: query.limit]]
    return AuditPage(entries=listed, **page_end(found, query, request))
