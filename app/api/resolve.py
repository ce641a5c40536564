"""Resolve all of a processor's inputs, for one granule or many."""

import asyncio
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from datetime import timedelta
from functools import partial
from typing import IO, Annotated, Self

from fastapi import APIRouter, Body, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from auxstage.api import answers
from auxstage.api.bodies import LimitedRoute
from auxstage.api.context import MissionName, Parameters, TheDeployment, Time
from auxstage.api.documents import Json, dumps, respond
from auxstage.api.problems import GranuleError
from auxstage.api.reads import read_inline_or_in_thread
from auxstage.api.state import state_of
from auxstage.catalog.database import Transaction
from auxstage.deployment.deployment import Deployment
from auxstage.errors import QueryError
from auxstage.missions.names import folded
from auxstage.missions.packs import Mission
from auxstage.selection import other_origins
from auxstage.selection.resolution import Readiness, Resolver, check_granule
from auxstage.selection.rules import RuleSet
from auxstage.selection.times import format_time, parse_duration
from auxstage.selection.windows import Window

router = APIRouter(tags=["selection"], route_class=LimitedRoute)

MAX_GRANULES = 10_000
LONGEST_WAIT = timedelta(hours=3)

_GRANULES_PER_READ = 500
_BLOCK_BYTES = 4 << 20
_POLL_SECONDS = 0.1
# Even if nothing was written, because a scheduled baseline takes effect without a write.
_RESOLVE_AGAIN_SECONDS = 2

GranuleQuery = tuple[RuleSet, Window]


def _parse_wait(text: str) -> timedelta:
    """Parse how long to wait: a duration, or a bare number of seconds."""
    wait = parse_duration(f"{text}s" if text.replace(".", "", 1).isdigit() else text)
    if not timedelta(0) <= wait <= LONGEST_WAIT:
        raise QueryError("It must be from 0 to 3h. Ask again to wait longer.")
    return wait


def _checked_origin(text: str) -> str:
    return ",".join(other_origins.parse_patterns(text))


Origin = Annotated[
    Annotated[str, AfterValidator(_checked_origin)] | None,
    Field(description="The origins that may stand in where no operational forecast serves, as in ecmf/ea."),
]


class ResolveParameters(Parameters):
    """The processor, mode and granule to resolve."""

    processor: str
    mode: str
    start: Time
    stop: Time
    mission: MissionName = None
    as_of: Time | None = None
    explain: bool = False
    origin: Origin = None
    wait: Annotated[timedelta, PlainValidator(_parse_wait, json_schema_input_type=str)] | None = None


class Granule(Parameters):
    """One granule of a batch. Its processor and mode are by default those of the batch."""

    start: Time
    stop: Time
    processor: str | None = None
    mode: str | None = None


class BatchParameters(Parameters):
    """What goes for all granules of a batch."""

    processor: str | None = None
    mode: str | None = None
    mission: MissionName = None
    as_of: Time | None = None
    explain: bool = False
    origin: Origin = None


class Batch(BatchParameters):
    """Granules to resolve, with what goes for all of them."""

    granules: list[Granule] = Field(max_length=MAX_GRANULES)

    def merge_query(self, query: BatchParameters, names: Collection[str]) -> Self:
        """Return the batch with the URL's parameters `names`. Refuse one that the body gives otherwise."""
        given = {name: getattr(query, name) for name in names}
        for name in sorted(given.keys() & self.model_fields_set):
            in_body, in_url = getattr(self, name), given[name]
            if in_body is None:
                continue
            is_same = folded(in_body) == folded(in_url) if isinstance(in_body, str) else in_body == in_url
            if not is_same:
                raise QueryError(f"The URL and the body differ in {name}. Give it in one of them.")
        return self.model_copy(update=given)

    def granule_queries(self, mission: Mission) -> Iterator[GranuleQuery]:
        """Yield each granule's rules and window, or raise `GranuleError` for the first that is wrong."""
        for number, granule in enumerate(self.granules, 1):
            processor, mode = granule.processor or self.processor, granule.mode or self.mode
            try:
                if not processor or not mode:
                    raise QueryError("It needs a processor and a mode. Give them with it, or once for all.")
                yield (
                    mission.rule_set(processor, mode),
                    check_granule(Window.around(granule.start, granule.stop)),
                )
            except QueryError as error:
                raise GranuleError(number, error) from None


def _as_batch(body: object) -> object:
    return {"granules": body} if isinstance(body, list) else body


BatchBody = Annotated[Batch, BeforeValidator(_as_batch, json_schema_input_type=Batch | list[Granule]), Body()]


@router.get("/resolve", response_model=answers.ResolutionDocument)
async def resolve(
    query: Annotated[ResolveParameters, Query()], deployment: TheDeployment, request: Request
) -> Response:
    """Resolve every input of a processor for a granule.

    With `wait`, the answer comes once it is ready or the time is up.
    """
    granule = check_granule(Window.around(query.start, query.stop))
    if query.wait and query.as_of:
        raise QueryError("The past does not change, so there is nothing to wait for. Give wait or as_of.")
    deadline = time.monotonic() + (query.wait or timedelta(0)).total_seconds()

    def answer(tx: Transaction) -> Json:
        mission = deployment.packs.at(tx).named(query.mission)
        granule_query = mission.rule_set(query.processor, query.mode), granule
        return next(_resolutions(deployment, mission, [granule_query], str(request.base_url), query, tx))

    while True:
        writes, is_last = deployment.catalog.writes, time.monotonic() >= deadline
        resolution = await read_inline_or_in_thread(
            deployment.catalog, answer, query.as_of, is_long=query.explain
        )
        if is_last or resolution["status"] is Readiness.READY or await request.is_disconnected():
            return respond(resolution)
        resolve_again_at = min(deadline, time.monotonic() + _RESOLVE_AGAIN_SECONDS)
        while (left := resolve_again_at - time.monotonic()) > 0:
            await asyncio.sleep(min(left, _POLL_SECONDS))
            if state_of(request.app).is_stopping():
                raise HTTPException(503, "The service is stopping. Ask again.", {"Retry-After": "1"})
            if deployment.catalog.writes != writes:
                break


@router.post("/resolve", response_model=answers.BatchDocument)
def resolve_many(
    body: BatchBody, query: Annotated[BatchParameters, Query()], deployment: TheDeployment, request: Request
) -> Response:
    """Resolve up to 10,000 granules, in their order, all as of one moment."""
    batch = body.merge_query(query, request.query_params.keys())
    # The answer can be 100 MB. It is finished before it is sent, so that every error gets its status.
    with ExitStack() as on_error:
        spool = on_error.enter_context(deployment.store.spool())
        size = sum(map(spool.write, _batch_json(batch, deployment, str(request.base_url))))
        spool.seek(0)
        on_error.pop_all()
    return StreamingResponse(_blocks(spool), 200, {"Content-Length": str(size)}, "application/json")


def _batch_json(batch: Batch, deployment: Deployment, base_url: str) -> Iterator[bytes]:
    """Yield a `BatchDocument` in pieces. It takes several short reads, all as of the same moment."""
    with deployment.catalog.read(batch.as_of) as tx:
        as_of, mission = tx.at, deployment.packs.at(tx).named(batch.mission)
    queries = list(batch.granule_queries(mission))
    yield b'{"as_of":"%s","resolutions":[' % format_time(as_of).encode()
    for first in range(0, len(queries), _GRANULES_PER_READ):
        chunk, done = queries[first : first + _GRANULES_PER_READ], list[Json]()
        with deployment.catalog.read(as_of) as tx:
            try:
                for resolution in _resolutions(deployment, mission, chunk, base_url, batch, tx):
                    done.append(resolution)
            except QueryError as error:
                raise GranuleError(first + len(done) + 1, error) from None
        if first:
            yield b","
        yield dumps(done)[1:-1]
    yield b"]}"


def _blocks(spool: IO[bytes]) -> Iterator[bytes]:
    with spool:
        yield from iter(partial(spool.read, _BLOCK_BYTES), b"")


def _resolutions(
    deployment: Deployment,
    mission: Mission,
    queries: Sequence[GranuleQuery],
    base_url: str,
    asked: ResolveParameters | BatchParameters,
    tx: Transaction,
) -> Iterator[Json]:
    """Return the resolutions in order. Granules with the same rules share a resolver and its reads."""
    writers = {}
    for rules in {rules for rules, _ in queries}:
        snapshot = deployment.cache.processor_snapshot(tx, mission, rules.mode)
        if asked.origin:
            snapshot = other_origins.allowing(snapshot, asked.origin.split(","))
        resolver = Resolver(rules, snapshot)
        if len(granules := [granule for its_rules, granule in queries if its_rules is rules]) > 1:
            resolver.read_ahead(granules)
        writers[rules] = answers.ResolutionWriter(mission, resolver, tx.at, base_url, asked.explain)
    return (writers[rules].resolution(granule) for rules, granule in queries)
