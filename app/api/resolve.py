"""Resolve all of a processor's inputs, for one granule or many."""

import time
from collections.abc import Collection, Iterator
from contextlib import AbstractAsyncContextManager, nullcontext
from datetime import timedelta
from functools import cache, partial
from itertools import count
from typing import Annotated, Self

import orjson
from fastapi import APIRouter, Body, HTTPException, Query, Request, Response
from pydantic import BeforeValidator, Field, PlainValidator

from auxstage.api import answers, compact_answers
from auxstage.api.bodies import LimitedRoute
from auxstage.api.context import Parameters, TheDeployment, Time
from auxstage.api.documents import Json, base_url_of, dumps, respond
from auxstage.api.problems import GranuleError
from auxstage.api.recall import JobId
from auxstage.api.resolving import AskedGranule, SharedParameters, Version, resolutions
from auxstage.api.serving.reads import read_inline_or_in_thread, run_inline_or_in_thread
from auxstage.api.serving.spooled_answer import SpooledAnswer
from auxstage.api.serving.waiting import Interest, Kind
from auxstage.api.state import state_of
from auxstage.baselines import trials
from auxstage.campaigns.view import View, view_of
from auxstage.catalog.database import Transaction, WouldBlockError
from auxstage.deployment.deployment import Deployment
from auxstage.errors import QueryError
from auxstage.jobs.batch_records import BatchRecords
from auxstage.jobs.recording import JobAnswer
from auxstage.long_work import AbandonedError
from auxstage.missions.names import folded
from auxstage.missions.packs import Mission
from auxstage.reports.awaited import needs_of
from auxstage.reports.scheduled import ScheduledView
from auxstage.selection.resolution import Readiness, check_granule
from auxstage.selection.rules import RuleSet
from auxstage.selection.times import format_time, parse_duration
from auxstage.selection.windows import Window

router = APIRouter(tags=["selection"], route_class=LimitedRoute)

MAX_GRANULES = 10_000
LONGEST_WAIT = timedelta(hours=3)

_GRANULES_PER_READ = 500
_BYTES_PER_READ = 8 << 20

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
    scheduled: int | None = Field(
        None, ge=1, lt=1 << 62, description="A scheduled baseline to take as if it were active."
    )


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
    compact: bool = Field(False, description="Refer to an input that recurs by a number.")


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
        rule_set = cache(mission.rule_set)
        for number, granule in enumerate(self.granules, 1):
            processor, mode = granule.processor or self.processor, granule.mode or self.mode
            try:
                if not processor or not mode:
                    raise QueryError("It needs a processor and a mode. Give them with it, or once for all.")
                yield (
                    rule_set(processor, mode, granule.version or self.version),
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
    if query.scheduled and (query.job or query.campaign or query.wait):
        raise QueryError(
            "A scheduled baseline is only for looking ahead in operations. Give no job, campaign or wait.",
            field="scheduled",
        )
    deadline = time.monotonic() + (query.wait or timedelta(0)).total_seconds()
    state, base_url = state_of(request.app), base_url_of(request)

    def answer(tx: Transaction) -> tuple[Json, list[JobAnswer]] | Interest:
        view, records = view_of(deployment, tx, query.mission, query.campaign), list[JobAnswer]()
        if query.scheduled:
            view = ScheduledView(deployment, tx, view.mission, query.scheduled)
        rules = view.rule_set(query.processor, query.mode, query.version)
        asked = AskedGranule(rules, granule, view.version_of(rules.processor, query.version), query.job)
        tried = trials.find_tables(tx, view.mission, query.trial)
        (document,) = resolutions(tx.at, view, query, tried, [asked], base_url, records)
        if is_last or document["status"] is Readiness.READY:
            return document, records
        return Interest(since=tx.at, epoch=epoch, spans=_needed_spans(view, asked, document))

    is_long = query.explain or bool(query.trial)
    read = partial(read_inline_or_in_thread, deployment.catalog, answer, query.as_of, is_long)
    turn: AbstractAsyncContextManager[None] = nullcontext()
    while True:
        epoch, is_last = deployment.catalog.epoch, time.monotonic() >= deadline
        outcome = await state.pools.urgently(read, request.receive, turn)
        if not isinstance(outcome, Interest):
            for record in outcome[1]:
                await state.recorder.record(record)
            return respond(outcome[0])
        left = deadline - time.monotonic()
        if not state.is_stopping() and not await state.waiters.wait(outcome, left, request.receive):
            raise AbandonedError
        if state.is_stopping():
            raise HTTPException(503, "The service is stopping. Ask again.", {"Retry-After": "1"})
        turn = state.waiters.one_of_few()


def _needed_spans(view: View, asked: AskedGranule, document: Json) -> dict[Kind, list[tuple[int, int]]]:
    """Return the kinds and times of the products that could make a resolution ready."""
    # Some inputs are serialised already.
    presences = [each["status"] for each in orjson.loads(dumps(document["inputs"]))]
    spans: dict[Kind, list[tuple[int, int]]] = {}
    for need in needs_of(asked.rules, presences, asked.granule, view.snapshot(asked.rules.mode)):
        kind = view.mission.owner_of(need.type).name, need.type, need.file_class
        spans.setdefault(kind, []).append((need.lo, need.hi))
    return spans


@router.post("/resolve", response_model=answers.BatchDocument, responses=compact_answers.OPENAPI_RESPONSES)
async def resolve_many(
    body: BatchBody, query: Annotated[BatchParameters, Query()], deployment: TheDeployment, request: Request
) -> Response:
    """Resolve up to 10,000 granules, in their order, all as of one moment."""
    state, batch = state_of(request.app), body.merge_query(query, request.query_params.keys())

    def answer(nonblocking: bool) -> Response:
        if nonblocking:
            raise WouldBlockError
        records = BatchRecords()
        # It is finished before it is sent, so that every error gets its status.
        with SpooledAnswer(deployment.store, lambda: state.pools.batches.present <= 1) as spooled:
            _write_batch(batch, deployment, str(request.base_url), spooled, records)
            state.recorder.record_all(records.answers)
            response = spooled.response()
        if batch.compact:
            response.headers["Content-Type"] = compact_answers.MEDIA_TYPE
        return response

    return await state.pools.urgently(partial(run_inline_or_in_thread, answer), request.receive)


def _write_batch(
    batch: Batch, deployment: Deployment, base_url: str, spooled: SpooledAnswer, records: BatchRecords
) -> None:
    """Write the answer to a batch. It takes several short reads, all as of the same moment."""
    with deployment.catalog.read(batch.as_of) as tx:
        as_of, view = tx.at, view_of(deployment, tx, batch.mission, batch.campaign)
        tried = trials.find_tables(tx, view.mission, batch.trial)
    queries, done = batch.asked_granules(view), 0
    writer = partial(compact_answers.CompactWriter, count()) if batch.compact else answers.ResolutionWriter
    spooled.write(b'{"as_of":"%s","resolutions":[' % format_time(as_of).encode())
    while chunk := queries[done : done + _GRANULES_PER_READ]:
        # A read's caches grow with what it has written, and go when it ends.
        enough, of_jobs = spooled.size + _BYTES_PER_READ, list[JobAnswer]()
        with deployment.catalog.read(as_of) as tx:
            view = view_of(deployment, tx, batch.mission, batch.campaign)
            try:
                for resolution in resolutions(tx.at, view, batch, tried, chunk, base_url, of_jobs, writer):
                    spooled.write(b"," + dumps(resolution) if done else dumps(resolution))
                    while of_jobs:
                        records.add(of_jobs.pop())
                    done += 1
                    if spooled.size > enough:
                        break
            except QueryError as error:
                raise GranuleError(done + 1, error) from None
    spooled.write(b"]}")
