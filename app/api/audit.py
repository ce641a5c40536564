"""List the audit trail, and show one entry with all its files."""

from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request
from pydantic import BaseModel, Field

from auxstage.api.context import Paging, TheDeployment
from auxstage.api.documents import Moment, Page, page_end
from auxstage.api.named_files import NamedFilesDocument
from auxstage.baselines import effects
from auxstage.catalog import audit, baselines
from auxstage.catalog.audit import AuditEntry
from auxstage.catalog.database import Transaction
from auxstage.catalog.named_files import NamedFile
from auxstage.errors import NotFoundError

router = APIRouter(tags=["audit"])


class AuditParameters(Paging):
    """Which entries of the audit trail to list."""

    action: str | None = None


class EntryDocument(BaseModel):
    """One entry of the audit trail: who did what, when and why."""

    number: int = 0
    at: Moment
    actor: str
    action: str
    subject: str
    reason: str | None
    details: dict[str, Any] = Field(
        description=f"If it concerns files, `{audit.FILES}` has their `count`, and the first"
        f" {audit.FILES_IN_DETAILS} `files`."
    )


class WholeEntryDocument(EntryDocument):
    """An entry of the audit trail, with all its files."""

    named_files: NamedFilesDocument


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
        listed = [EntryDocument(**vars(_completed(tx, it))) for it in list(found.values())[: query.limit]]
    return AuditPage(entries=listed, **page_end(found, query, request))


@router.get("/audit/{number}")
def show_audit_entry(
    number: Annotated[int, Path(ge=1, lt=10**18)], deployment: TheDeployment
) -> WholeEntryDocument:
    """Show one entry of the audit trail, with all the files that it names."""
    with deployment.catalog.read() as tx:
        if not (entry := audit.find(tx, number)):
            raise NotFoundError(f"The audit trail has no entry {number}. /api/v1/audit lists its entries.")
        files = _of_earlier_baseline(tx, entry) or audit.files_of(tx, entry)
        return WholeEntryDocument(
            **vars(_completed(tx, entry)), named_files=NamedFilesDocument.of(files, number)
        )


def _of_earlier_baseline(tx: Transaction, entry: AuditEntry) -> list[NamedFile]:
    """Name the files of a baseline whose entry is from before entries had any."""
    if audit.FILES in entry.details or not entry.action.startswith(("baseline.", "campaign.baseline.")):
        return []
    return effects.files_of_entry(tx, entry.action, baselines.get(tx, int(entry.subject)))


def _completed(tx: Transaction, entry: AuditEntry) -> AuditEntry:
    files = _of_earlier_baseline(tx, entry)
    return replace(entry, details=audit.with_files(entry.details, files)) if files else entry
