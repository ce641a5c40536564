"""Report what a change does, or would do, to the processors' inputs."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from auxstage.api.context import Name, Parameters, TheDeployment, Time
from auxstage.api.csv_answer import ALSO_CSV, csv_answer
from auxstage.api.documents import Moment, respond
from auxstage.reports.impact.files import FileRole
from auxstage.reports.impact.periods import FileInForce, Period, impact_of
from auxstage.reports.impact.scenarios import ImpactQuery, scenario_of
from auxstage.reports.in_use import is_in_use
from auxstage.selection.times import OPEN_START, OPEN_STOP, format_time

router = APIRouter(tags=["operations"])

Names = Annotated[list[Name], Field(max_length=1000)]

_PERIOD_COLUMNS = ("processor", "mode", "start", "stop", "types", "before", "after", "worst")
_FILE_COLUMNS = (
    "type",
    "name",
    "role",
    "in_force_from",
    "in_force_until",
    "sha256",
    "url",
    "product",
    "product_id",
)
# A spreadsheet's cell holds 32,767 characters.
_FILES_A_ROW = 200


class ImpactParameters(Parameters):
    """A change, or two moments, and the processors, modes, types and sensing period to look at."""

    withdraw: Name | None = None
    reinstate: Name | None = None
    activate: Names = Field([])
    pin: Names = Field([])
    remove: Names = Field([])
    rollback: bool = False
    rollback_to: int | None = Field(None, ge=1, lt=1 << 62)
    at: Time | None = Field(None, description="When activate, pin or remove takes effect. By default, now.")
    baseline: int | None = Field(None, ge=1, lt=1 << 62)
    since: Time | None = Field(None, alias="from")
    until: Time | None = Field(None, alias="to", description="By default, now.")
    mission: str | None = None
    mode: Names = Field([])
    processor: Name | None = None
    version: Name | None = Field(None, description="Without a processor, of each that has this version.")
    type: Names = Field([], description="Only these inputs. The others count as they are at the end.")
    campaign: Name | None = None
    start: Time | None = None
    stop: Time | None = None
    format: Literal["json", "csv"] = "json"
    rows: Literal["periods", "files"] = Field("periods", description="What each row of the CSV is.")


class ImpactDocument(BaseModel):
    """The sensing periods whose inputs change, in one mission."""

    mission: str
    as_of: Moment
    periods: list[Period]
    files: list[FileInForce] = Field([], description="Those of all periods together.")
    campaign: str | None = None
    left_out: list[str] = Field([], description="Processors that the site does not run. Ask for one by name.")
    warnings: list[str] = []
    also_affects: list[str] = Field(description="Other missions that take the product. Ask with each.")


@router.get("/impact", response_model=ImpactDocument, responses=ALSO_CSV)
def show_impact(query: Annotated[ImpactParameters, Query()], deployment: TheDeployment) -> Response:
    """List the periods, by processor and mode, whose inputs a change alters. It changes nothing itself."""
    impact_query = ImpactQuery(**{field.name: getattr(query, field.name) for field in fields(ImpactQuery)})
    with deployment.catalog.read() as tx:
        scenario = scenario_of(deployment, tx, impact_query)
        found = impact_of(scenario, query.start or OPEN_START, query.stop or OPEN_STOP)
        others = [mission.name for mission in scenario.others if is_in_use(tx, mission)]
    if query.format == "json":
        return respond(
            {
                "mission": scenario.mission.name,
                "as_of": tx.at,
                **found._asdict(),
                "campaign": scenario.campaign,
                "left_out": scenario.left_out,
                "warnings": scenario.warnings,
                "also_affects": others,
            }
        )
    if query.rows == "files":
        columns = [*_PERIOD_COLUMNS, *_FILE_COLUMNS, "file_start", "file_stop"]
        return csv_answer("impact.csv", columns, _file_rows(found.periods))
    columns = [*_PERIOD_COLUMNS, *(f"{role}_files" for role in FileRole), "in_force", "more_files"]
    return csv_answer("impact.csv", columns, _period_rows(found.periods))


def _period_rows(found: Sequence[Period]) -> Iterator[list[object]]:
    """Yield a row for each period. Of too many files, it names those of the types that have fewest."""
    for period in found:
        counts = Counter(file.type for file in period.files)
        files = sorted(period.files, key=lambda file: counts[file.type])[:_FILES_A_ROW]
        names = ([file.name for file in files if file.role is role] for role in FileRole)
        times = list(filter(None, map(_in_force, files)))
        yield [*_cells(period, _PERIOD_COLUMNS), *names, times, len(period.files) - len(files)]


def _file_rows(found: Sequence[Period]) -> Iterator[list[object]]:
    """Yield a row for each file of each period, and one for a period that has none."""
    columns = *_FILE_COLUMNS, "start", "stop"
    for period in found:
        head = _cells(period, _PERIOD_COLUMNS)
        for cells in [_cells(file, columns) for file in period.files] or [[None] * len(columns)]:
            yield [*head, *cells]


def _cells(item: Period | FileInForce, columns: Sequence[str]) -> list[object]:
    return [getattr(item, column) for column in columns]


def _in_force(file: FileInForce) -> str | None:
    """Return NAME@FROM/UNTIL, with `..` for an open end as in ISO 8601, or None for a single change."""
    ends = file.in_force_from, file.in_force_until
    return f"{file.name}@{'/'.join(format_time(end) if end else '..' for end in ends)}" if any(ends) else None
