"""Give a route `?dry_run=`, and give its answer the files that the change names."""

from typing import Annotated, Any

from fastapi import Query, Response
from pydantic import BaseModel, Field

from auxstage.api.named_files import NamedFileDocument, NamedFilesDocument
from auxstage.api.preconditions import Digest
from auxstage.catalog.pending_change import PendingChange
from auxstage.errors import QueryError
from auxstage.ingest.instructions import GivenReason

ReasonUnlessDryRun = Annotated[GivenReason | None, Field(description="Only a dry run needs none.")]
DryRun = Annotated[bool, Query(description="Change nothing, and say what would change.")]


def reason_for(given: str | None, dry_run: bool) -> str:
    """Return the reason that was given. Refuse a change without one, unless it is a dry run."""
    if not (given or dry_run):
        raise QueryError("A reason is needed, for the audit trail. Give one.", field="reason")
    return given or ""


class EffectDocument(BaseModel):
    """What a change has done, or in a dry run would do."""

    dry_run: bool = False
    digest: Digest = ""
    named_files: NamedFilesDocument = NamedFilesDocument.of([])
    in_campaigns: dict[str, list[NamedFileDocument]] = Field(
        {}, description="By campaign, the files that leave or enter its baseline as a consequence."
    )


def effect_fields(change: PendingChange) -> dict[str, Any]:
    """Return the fields of `EffectDocument` for a change that has been written."""
    effect = change.effect
    return {
        "dry_run": change.dry_run,
        "digest": effect.digest,
        "named_files": NamedFilesDocument.of(effect.files, effect.entry),
        "in_campaigns": {name: NamedFileDocument.all_of(it) for name, it in effect.in_campaigns.items()},
    }


def not_created(document: BaseModel) -> Response:
    """Return the answer to a dry run of a route whose status is otherwise 201."""
    return Response(document.model_dump_json(), media_type="application/json")
