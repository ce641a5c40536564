"""Show and steer the sources that the service pulls from. Only the configuration adds one."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field

from auxstage.api.bodies import LimitedRoute
from auxstage.api.context import Caller, Paging, Parameters, TheDeployment
from auxstage.api.documents import Moment, Page, page_end
from auxstage.api.named_files import NamedFilesDocument
from auxstage.api.preconditions import Digest, IfMatch
from auxstage.api.state import state_of
from auxstage.catalog import pulls
from auxstage.catalog.database import Transaction
from auxstage.catalog.previews import UNCONDITIONAL
from auxstage.errors import NotFoundError
from auxstage.ingest.instructions import GivenReason
from auxstage.pull import status

router = APIRouter(tags=["sources"], route_class=LimitedRoute)


class Dismissal(Parameters):
    """A request to give up a source's files that are set aside."""

    reason: GivenReason


class SourceDocument(BaseModel):
    """A source, and how pulling from it goes."""

    name: str
    kind: Literal["auxip", "url"]
    address: str
    """Without its query, which may be a secret."""
    state: Literal["starting", "working", "failing"]
    error: str | None
    failures: int
    watermark: Moment | None
    succeeded_at: Moment | None
    next_at: Moment | None
    fetched: int
    set_aside: int
    named_files: NamedFilesDocument | None = Field(
        None, description="In the answer to a change: the files that it has retried or dismissed."
    )


class SourceList(BaseModel):
    """The sources in the configuration."""

    sources: list[SourceDocument]


class SetAside(BaseModel):
    """A source's file that could not be fetched or was rejected."""

    name: str
    dated: Moment
    reason: str
    attempts: int
    retry_at: Moment | None
    delivery: str | None


class SetAsidePage(Page):
    """A page of files that are set aside."""

    set_aside: list[SetAside]
    count: int = Field(0, description="On all pages together.")
    digest: Digest = ""


@router.get("/sources")
def list_sources(deployment: TheDeployment, request: Request) -> SourceList:
    """List the sources, with the state of each."""
    with deployment.catalog.read() as tx:
        return SourceList(sources=[_document(tx, name, request) for name in state_of(request.app).sources])


@router.get("/sources/{name}/set-aside")
def list_set_aside(
    name: str, paging: Annotated[Paging, Query()], deployment: TheDeployment, request: Request
) -> SetAsidePage:
    """List a source's files that could not be fetched or were rejected, and why."""
    with deployment.catalog.read() as tx:
        aside = pulls.in_state(tx, pulls.State.SET_ASIDE, _require_source(name, request))
    found = [pull for pull in aside if pull.number > (paging.position or 0)][: paging.limit + 1]
    return SetAsidePage(
        count=len(aside),
        digest=status.digest_of(name, aside),
        set_aside=[
            SetAside.model_validate(vars(pull) | {"delivery": pull.delivery or None})
            for pull in found[: paging.limit]
        ],
        **page_end({pull.number: pull for pull in found}, paging, request),
    )


@router.post("/sources/{name}/pull", status_code=202)
def pull_now(
    name: str, deployment: TheDeployment, caller: Caller, request: Request, seen: IfMatch = UNCONDITIONAL
) -> SourceDocument:
    """Pull from a source at once, and try again all that is set aside."""
    with deployment.catalog.write() as tx:
        files, entry = status.pull_now(tx, _require_source(name, request), caller.name, seen)
        return _document(tx, name, request, NamedFilesDocument.of(files, entry))


@router.post("/sources/{name}/dismiss")
def dismiss_set_aside(
    name: str,
    body: Dismissal,
    deployment: TheDeployment,
    caller: Caller,
    request: Request,
    seen: IfMatch = UNCONDITIONAL,
) -> SourceDocument:
    """Give up all of a source's files that are set aside."""
    with deployment.catalog.write() as tx:
        files, entry = status.dismiss(tx, _require_source(name, request), caller.name, body.reason, seen)
        return _document(tx, name, request, NamedFilesDocument.of(files, entry))


def _require_source(name: str, request: Request) -> str:
    """Return the name, or raise `NotFoundError` if no source has it."""
    if name not in state_of(request.app).sources:
        raise NotFoundError(f"No source is called {name!r}. `auxstage sources list` shows them.")
    return name


def _document(
    tx: Transaction, name: str, request: Request, files: NamedFilesDocument | None = None
) -> SourceDocument:
    source = state_of(request.app).sources[name]
    return SourceDocument(
        name=name,
        kind="auxip" if source.auxip else "url",
        address=source.address.partition("?")[0],
        named_files=files,
        **vars(status.status_of(tx, name)),
    )
