"""Resolve all of a processor's inputs, for one granule or many."""

import asyncio
import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from datetime import timedelta
from functools import partial
from typing import IO, Annotated, Self

from fastapi import APIRouter, Body, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BeforeValidator, Field, PlainValidator

from auxstage.api import answers
from auxstage.api.bodies import LimitedRoute
from auxstage.api.context import Parameters, TheDeployment, Time
from auxstage.api.documents import Json, dumps, respond
from auxstage.api.problems import GranuleError
from auxstage.api.reads import read_inline_or_in_thread
from auxstage.api.recall import JobId
from auxstage.api.resolving import AskedGranule, SharedParameters, Version, resolutions
from auxstage.api.state import state_of
from auxstage.baselines import trials
from auxstage.campaigns.view import View, view_of
from auxstage.catalog.database import Transaction
from auxstage.deployment.deployment import Deployment
from auxstage.errors import QueryError
from auxstage.jobs.recording import JobAnswer
from auxstage.missions.names import folded
from auxstage.missions.packs import Mission
from auxstage.selection.resolution import Readiness, check_granule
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


class ResolveParameters(SharedParameters):
    """The processor, mode and granule to resolve."""

    processor: str
    start: Time
    stop: Time
    wait: Annotated[timedelta, PlainValidator(_parse_wait, json_schema_input_type=str)] | None = None


class Granule(Parameters):
    """One granule of a batch. Its processor, mode, version and job are by default those of the batch."""

    start: Time
    stop: Time
    processor: str | None = None
    mode: str | None = None
    version: Version = None
    job: JobId | None = None


class BatchParameters(SharedParameters):
    """What goes for all granules of a batch."""

    processor: str | None = None


class Batch(BatchParameters):
    """Granules to resolve, with what goes for all of them."""

    granules: list[Granule] = Field(max_length=MAX_GRANULES)

    def merge_query(self, query: BatchParameters, names: Collection[str]) -> Self:
        """Return the batch with the URL's parameters `names`. Refuse one that the body gives otherwise."""
        given = {}
        for member, field in BatchParameters.model_fields.items():
            if (name := field.alias or member) not in names:
                continue
            in_body, in_url = getattr(self, member), getattr(query, member)
            given[member] = in_url
            if member not in self.model_fields_set or in_body is None:
                continue
            # A job's id is the caller's own text, in which the letter case counts.
            is_name = isinstance(in_body, str) and name != "job"
            if folded(in_body) != folded(in_url) if is_name else in_body != in_url:
                raise QueryError(f"The URL and the body differ in {name}. Give it in one of them.")
        return self.model_copy(update=given)

    def granule_queries(self, mission: Mission | View) -> Iterator[GranuleQuery]:
        """Yield each granule's rules and window, or raise `GranuleError` for the first that is wrong."""
        for number, granule in enumerate(self.granules, 1):
            processor, mode = granule.processor or self.processor, granule.mode or self.mode
            try:
                if not processor or not mode:
                    raise QueryError("It needs a processor and a mode. Give them with it, or once for all.")
                yield (
                    mission.rule_set(processor, mode, granule.version or self.version),
                    check_granule(Window.around(granule.start, granule.stop)),
                )
            except QueryError as error:
                raise GranuleError(number, error) from None

    def asked_granules(self, view: View) -> list[AskedGranule]:
        """Return what is asked of each granule, in a campaign's mode and versions if it names none."""
        queries = self.model_copy(update={"mode": self.mode or view.mode_named(None)}).granule_queries(view)
        return [
            AskedGranule(
                rules,
                window,
                view.version_of(rules.processor, own.version or self.version),
                own.job or self.job,
            )
            for (rules, window), own in zip(queries, self.granules, strict=True)
        ]


def _as_batch(body: object) -> object:
    return {"granules": body} if isinstance(body, list) else body


BatchBody = Annotated[Batch, BeforeValidator(_as_batch, json_schema_input_type=Batch | list[Granule]), Body()]


@router.get("/resolve", response_model=answers.ResolutionDocument)
async def resolve(
    query: Annotated[ResolveParameters, Query()], deployment: TheDeployment, request: Request
) -> Response:
    """Resolve every input of a processor for a granule.

    With `wait`, the answer comes once it is ready or the time is up. With `job`, it is on record by then.
    """
    granule = check_granule(Window.around(query.start, query.stop))
    if query.wait and query.as_of:
        raise QueryError("The past does not change, so there is nothing to wait for. Give wait or as_of.")
    deadline = time.monotonic() + (query.wait or timedelta(0)).total_seconds()

    def answer(tx: Transaction) -> tuple[Json, list[JobAnswer]]:
        view, records = view_of(deployment, tx, query.mission, query.campaign), list[JobAnswer]()
        rules = view.rule_set(query.processor, query.mode, query.version)
        asked = AskedGranule(rules, granule, view.version_of(rules.processor, query.version), query.job)
        tried = trials.find_tables(tx, view.mission, query.trial)
        (document,) = resolutions(tx.at, view, query, tried, [asked], str(request.base_url), records)
        return document, records

    while True:
        writes, is_last = deployment.catalog.writes, time.monotonic() >= deadline
        resolution, records = await read_inline_or_in_thread(
            deployment.catalog, answer, query.as_of, is_long=query.explain or bool(query.trial)
        )
        if is_last or resolution["status"] is Readiness.READY:
            for record in records:
                await state_of(request.app).recorder.record(record)
            return respond(resolution)
        if await request.is_disconnected():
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
        records: list[JobAnswer] = []
        size = sum(map(spool.write, _batch_json(batch, deployment, str(request.base_url), records)))
        state_of(request.app).recorder.record_all(records)
        spool.seek(0)
        on_error.pop_all()
    return StreamingResponse(_blocks(spool), 200, {"Content-Length": str(size)}, "application/json")


def _batch_json(
    batch: Batch, deployment: Deployment, base_url: str, records: list[JobAnswer]
) -> Iterator[bytes]:
    """Yield a `BatchDocument` in pieces. It takes several short reads, all as of the same moment."""
    with deployment.catalog.read(batch.as_of) as tx:
        as_of, view = tx.at, view_of(deployment, tx, batch.mission, batch.campaign)
        tried = trials.find_tables(tx, view.mission, batch.trial)
    queries = batch.asked_granules(view)
    yield b'{"as_of":"%s","resolutions":[' % format_time(as_of).encode()
    for first in range(0, len(queries), _GRANULES_PER_READ):
        chunk, done = queries[first : first + _GRANULES_PER_READ], list[Json]()
        with deployment.catalog.read(as_of) as tx:
            view = view_of(deployment, tx, batch.mission, batch.campaign)
            try:
                for resolution in resolutions(tx.at, view, batch, tried, chunk, base_url, records):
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
