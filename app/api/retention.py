"""Apply retention now, or see what it would do."""

from collections.abc import Sequence
from typing import Annotated, Self

from fastapi import APIRouter, HTTPException, Query, Request
from pydantic import BaseModel, Field

from auxstage.api.context import Caller, Parameters, TheDeployment
from auxstage.api.documents import Moment
from auxstage.lifecycle import retention
from auxstage.selection.products import File, Product

router = APIRouter(tags=["operations"])


class RetentionParameters(Parameters):
    dry_run: bool = Field(False, description="Change nothing.")


class Judged(BaseModel):
    id: str
    name: str
    type: str
    files: int
    size: int
    reason: str

    @classmethod
    def of(cls, product: Product, files: Sequence[File], reason: str) -> Self:
        size = sum(file.size or 0 for file in files)
        return cls(
            id=product.id, name=product.name, type=product.type, files=len(files), size=size, reason=reason
        )


class RetentionDocument(BaseModel):
    dry_run: bool
    at: Moment
    expired: list[Judged]
    """Their bytes go after the grace. A run of which some steps stay is in both lists."""
    kept: list[Judged]
    """Old enough to expire, but needed."""
    deleted_files: int
    deleted_deliveries: int
    freed_bytes: int


@router.post("/retention")
def apply_retention(
    query: Annotated[RetentionParameters, Query()],
    deployment: TheDeployment,
    caller: Caller,
    request: Request,
) -> RetentionDocument:
    """Expire what is old enough, and delete the bytes whose grace has passed."""
    if request.headers.get("content-length", "0") != "0" or "transfer-encoding" in request.headers:
        # Ignoring a `dry_run` in it would delete what the caller only asked about.
        raise HTTPException(422, "This route takes no body. For a dry run, add ?dry_run=true.")
    done = retention.apply(deployment, caller.name, dry_run=query.dry_run)
    return RetentionDocument(
        dry_run=query.dry_run,
        at=done.at,
        expired=[Judged.of(v.stored.product, v.expiring, v.cause) for v in done.expired],
        kept=[Judged.of(v.remainder, v.remainder.files, v.reason) for v in done.kept if v.remainder],
        deleted_files=done.purged.files,
        deleted_deliveries=done.purged.deliveries,
        freed_bytes=done.purged.size,
    )
