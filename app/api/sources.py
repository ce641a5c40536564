"""Show and steer the sources that the service pulls from. Only the configuration adds one."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel

from auxstage.api.bodies import LimitedRoute
from auxstage.api.context import Caller, Paging, Parameters, TheDeployment
from auxstage.api.documents import Moment, Page, page_end
from auxstage.api.state import state_of
from auxstage.catalog import pulls
from auxstage.catalog.database import Transaction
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
        found = pulls.in_state(
            tx, pulls.State.SET_ASIDE, _require_source(name, request), paging.position or 0, paging.limit + 1
        )
    return SetAsidePage(
        set_aside=[
            SetAside.model_validate(vars(pull) | {"delivery": pull.delivery or None})
            for pull in found[: paging.limit]
        ],
        **page_end({pull.number: pull for pull in found}, paging, request),
    )


@router.post("/sources/{name}/pull", status_code=202)
def pull_now(name: str, deployment: TheDeployment, caller: Caller, request: Request) -> SourceDocument:
    """Pull from a source at once, and try again all that is set aside."""
    with deployment.catalog.write() as tx:
        status.pull_now(tx, _require_source(name, request), caller.name)
        return _document(tx, name, request)


@router.post("/sources/{name}/dismiss")
def dismiss_set_aside(
    name: str, body: Dismissal, deployment: TheDeployment, caller: Caller, request: Request
) -> SourceDocument:
    """Give up all of a source's files that are set aside."""
    with deployment.catalog.write() as tx:
        status.dismiss(tx, _require_source(name, request), caller.name, body.reason)
        return _document(tx, name, request)


def _require_source(name: str, request: Request) -> str:
    """Return the name, or raise `NotFoundError` if no source has it."""
    if name not in state_of(request.app).sources:
        raise NotFoundError(f"No source is called {name!r}. `auxstage sources list` shows them.")
    return name


def _document(tx: Transaction, name: str, request: Request) -> SourceDocument:
    source = state_of(request.app).sources[name]
    return SourceDocument(
        name=name,
        kind="auxip" if source.auxip else "url",
        address=source.address.partition("?")[0],
        **vars(status.status_of(tx, name)),
    )
