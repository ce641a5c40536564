"""Apply retention now, or see what it would do."""

from collections.abc import Sequence
from typing import Annotated, Self

from fastapi import APIRouter, HTTPException, Query, Request
from pydantic import BaseModel, Field

from auxstage.api.context import Caller, Parameters, TheDeployment
from auxstage.api.documents import Moment
from auxstage.api.named_files import NamedFilesDocument
from auxstage.api.preconditions import Digest, IfMatch
from auxstage.catalog.previews import UNCONDITIONAL
from auxstage.lifecycle import retention
from auxstage.selection.products import File, Product

router = APIRouter(tags=["operations"])


class RetentionParameters(Parameters):
    """The choice between a real pass of retention and a dry run."""

    dry_run: bool = Field(False, description="Change nothing.")


class Judged(BaseModel):
    """A product that retention expires or keeps, with the files concerned and the reason."""

    id: str
    name: str
    type: str
    files: int
    size: int
    reason: str

    @classmethod
    def of(cls, product: Product, files: Sequence[File], reason: str) -> Self:
        """Describe a product, with the number and total size of these files of it."""
        size = sum(file.size or 0 for file in files)
        return cls(
            id=product.id, name=product.name, type=product.type, files=len(files), size=size, reason=reason
        )


class RetentionDocument(BaseModel):
    """What a pass of retention did, or in a dry run would do."""

    dry_run: bool
    at: Moment
    expired: list[Judged]
    """Their bytes go after the grace. A run of which some steps stay is in both lists."""
    kept: list[Judged]
    """Old enough to expire, but needed."""
    deleted_files: int
    deleted_deliveries: int
    freed_bytes: int
    deleted_job_records: int = 0
    digest: Digest = ""
    named_files: NamedFilesDocument = NamedFilesDocument.of([])


@router.post("/retention")
def apply_retention(
    query: Annotated[RetentionParameters, Query()],
    deployment: TheDeployment,
    caller: Caller,
    request: Request,
    seen: IfMatch = UNCONDITIONAL,
) -> RetentionDocument:
    """Expire what is old enough, and delete the bytes whose grace has passed.

    With `If-Match`, nothing goes that the dry run did not name.
    """
    if request.headers.get("content-length", "0") != "0" or "transfer-encoding" in request.headers:
        # Ignoring a `dry_run` in it would delete what the caller only asked about.
        raise HTTPException(422, "This route takes no body. For a dry run, add ?dry_run=true.")
    report = retention.apply(deployment, caller.name, dry_run=query.dry_run, seen=seen)
    return RetentionDocument(
        dry_run=query.dry_run,
        at=report.at,
        expired=[
            Judged.of(decision.stored.product, decision.expiring, decision.cause)
            for decision in report.expired
        ],
        kept=[
            Judged.of(decision.remainder, decision.remainder.files, decision.reason)
            for decision in report.kept
            if decision.remainder
        ],
        deleted_files=report.purged.files,
        deleted_deliveries=report.purged.deliveries,
        freed_bytes=report.purged.size,
        deleted_job_records=report.job_records,
        digest=report.digest,
        named_files=NamedFilesDocument.of(report.files, report.entry),
    )
