"""Report which orbits of a campaign can be processed, what is missing, and what there is to fetch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import timedelta
from itertools import chain
from operator import attrgetter
from typing import Annotated, Literal, Self

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field, model_validator

from auxstage.api.campaigns import named_in_path
from auxstage.api.context import Duration, Name, Parameters, TheDeployment, Time
from auxstage.api.csv_answer import csv_answer
from auxstage.api.documents import Json, Moment, dumps, file_url, respond
from auxstage.errors import QueryError
from auxstage.reports.campaign_plan import CampaignPlanner
from auxstage.reports.plan import Hole, PlannedOrbit, tally

router = APIRouter(tags=["campaigns"])

_JSON_LINES = "application/x-ndjson"


class PlanParameters(Parameters):
    """What to plan, and in which form to give it."""

    processor: list[Name] = Field([], max_length=100, description="By default, those of the campaign.")
    start: Time | None = Field(None, description="By default, the campaign's.")
    stop: Time | None = Field(None, description="By default, the campaign's.")
    granule: Duration | None = Field(None, description="Plan granules of this length, in place of orbits.")
    as_of: Time | None = None
    format: Literal["json", "csv"] = "json"
    table: Literal["orbits", "holes", "files"] | None = Field(
        None, description="Of CSV, the table to give; by default `orbits`."
    )
    summary: bool = Field(False, description="Of JSON, leave out the lists `orbits` and `files`.")
    progress: bool = Field(
        False, description="Answer in JSON lines: `{done, total}` while it works, and then `{plan}`."
    )

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.granule is not None and not timedelta(minutes=1) <= self.granule <= timedelta(days=366):
            raise ValueError("granule must be from 1m to 366d.")
        if self.table and self.format != "csv":
            raise ValueError("table chooses among the CSV files. Add format=csv; JSON has all three.")
        if self.summary and self.format != "json":
            raise ValueError("A summary has no CSV. Leave out one of them.")
        return self


class Totals(BaseModel):
    """How many orbits there are, how many have each status, and how many a job has been given inputs for."""

    orbits: int
    ready: int
    degraded: int
    blocked: int
    started: int


class ProcessorTotals(Totals):
    """The totals of one processor. Without a version, its newest holds."""

    processor: str
    version: str | None


class Fetch(BaseModel):
    """The distinct files that the orbits' resolutions list."""

    files: int
    bytes: int
    """Of those whose size is known."""
    unknown_size: int
    """How many were registered without a size."""


@dataclass(slots=True)
class PlannedFile:
    """A file that at least one orbit takes."""

    type: str
    name: str
    size: int | None
    sha256: str | None
    url: str
    withdrawn: bool
    """Since the campaign's moment."""


class PlanDocument(BaseModel):
    """A campaign's plan for a sensing period. In `totals`, an orbit counts once for each processor."""

    campaign: str
    mission: str
    mode: str
    start: Moment
    stop: Moment
    as_of: Moment
    baseline: int | None
    totals: Totals
    processors: list[ProcessorTotals]
    left_out: list[str] = Field(description="Processors that the site does not seem to run.")
    holes: list[Hole]
    first_orbits: list[PlannedOrbit] = Field(
        [], description="Each processor's first orbit of each status, and the first of each hole."
    )
    fetch: Fetch
    warnings: list[str]
    orbits: list[PlannedOrbit] | None = None
    files: list[PlannedFile] | None = None


_ROW_TYPES = {"orbits": PlannedOrbit, "holes": Hole, "files": PlannedFile}


@router.get(
    "/campaigns/{name}/plan",
    response_model=PlanDocument,
    responses={200: {"content": {"text/csv": {}, _JSON_LINES: {}}}},
)
def show_plan(
    name: str, query: Annotated[PlanParameters, Query()], deployment: TheDeployment, request: Request
) -> Response:
    """Resolve every orbit of a campaign's period, all as of one moment. It changes nothing."""
    asked = query.model_dump(include={"start", "stop", "granule", "as_of"})
    with named_in_path():
        planner = CampaignPlanner(deployment, name, processors=query.processor, **asked)
    base_url = str(request.base_url)
    if query.progress:
        return StreamingResponse(_lines(planner, query, base_url), media_type=_JSON_LINES)
    for _ in planner.work():
        pass
    return _answer(planner, query, base_url)


def _lines(planner: CampaignPlanner, query: PlanParameters, base_url: str) -> Iterator[bytes]:
    """Yield the progress and then the plan, as JSON lines. CSV is one string, and a refusal is `{detail}`."""
    try:
        for done in chain([0], planner.work()):
            yield dumps({"done": done, "total": planner.total}) + b"\n"
    except QueryError as error:
        yield dumps({"detail": str(error)}) + b"\n"
        return
    body = bytes(_answer(planner, query, base_url).body)
    if query.format == "json":
        yield b'{"plan":%s}\n' % body
    else:
        yield dumps({"plan": body.decode(), "warnings": planner.warnings}) + b"\n"


def _answer(planner: CampaignPlanner, query: PlanParameters, base_url: str) -> Response:
    document = _document(planner, base_url)
    if query.format == "csv":
        table = query.table or "orbits"
        columns = [field.name for field in fields(_ROW_TYPES[table])]
        return csv_answer(f"plan-{table}.csv", columns, map(attrgetter(*columns), document[table]))
    if query.summary:
        del document["orbits"], document["files"]
    return respond(document)


def _document(planner: CampaignPlanner, base_url: str) -> Json:
    """Return a `PlanDocument` as a plain dict for `dumps`, as it has too many rows for the models."""
    campaign, plan = planner.campaign, planner.plan
    orbits = list(chain.from_iterable(plan.rows.values()))
    files = [
        PlannedFile(
            product.type,
            file.name,
            file.size,
            file.sha256,
            file_url(file, base_url),
            plan.is_withdrawn(product, file),
        )
        for product, file in plan.files.values()
    ]
    sizes = [file.size for file in files if file.size is not None]
    return {
        "campaign": campaign.name,
        "mission": campaign.mission,
        "mode": campaign.mode,
        "start": planner.start,
        "stop": planner.stop,
        "as_of": planner.as_of,
        "baseline": planner.baseline,
        "totals": tally(orbits),
        "processors": [
            {"processor": processor, "version": campaign.versions.get(processor), **tally(rows)}
            for processor, rows in plan.rows.items()
        ],
        "left_out": planner.left_out,
        "holes": plan.holes,
        "first_orbits": _first_orbits(orbits, plan.holes),
        "fetch": {"files": len(files), "bytes": sum(sizes), "unknown_size": len(files) - len(sizes)},
        "warnings": planner.warnings,
        "orbits": orbits,
        "files": sorted(files, key=attrgetter("type", "name")),
    }


def _first_orbits(orbits: Sequence[PlannedOrbit], holes: Sequence[Hole]) -> list[PlannedOrbit]:
    """Return the orbits that show what a summary counts, so that a reader can resolve one of each."""
    of_holes = {(hole.processors[0], hole.start) for hole in holes}
    of_status = {(orbit.processor, orbit.status): orbit for orbit in reversed(orbits)}
    return [
        orbit
        for orbit in orbits
        if of_status[orbit.processor, orbit.status] is orbit or (orbit.processor, orbit.start) in of_holes
    ]
