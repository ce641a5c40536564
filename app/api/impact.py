"""Report what a change does, or would do, to the processors' inputs."""

import csv
import io
from collections.abc import Sequence
from dataclasses import fields
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from auxstage.api.context import Name, Parameters, TheDeployment, Time
from auxstage.api.documents import Moment, respond
from auxstage.reports.impact import Period, periods
from auxstage.reports.in_use import is_in_use
from auxstage.reports.scenarios import ImpactQuery, scenario_of
from auxstage.selection.times import OPEN_START, OPEN_STOP, format_time

router = APIRouter(tags=["operations"])

Names = Annotated[list[Name], Field(max_length=1000)]


class ImpactParameters(Parameters):
    """A change, or two moments to compare, and the modes and sensing period to look at."""

    withdraw: Name | None = None
    reinstate: Name | None = None
    activate: Names = Field([])
    pin: Names = Field([])
    remove: Names = Field([])
    rollback: bool = False
    rollback_to: int | None = Field(None, ge=1, lt=1 << 62)
    baseline: int | None = Field(None, ge=1, lt=1 << 62)
    since: Time | None = Field(None, alias="from")
    until: Time | None = Field(None, alias="to", description="By default, now.")
    mission: str | None = None
    mode: Names = Field([])
    start: Time | None = None
    stop: Time | None = None
    format: Literal["json", "csv"] = "json"


class ImpactDocument(BaseModel):
    """The sensing periods whose inputs change, in one mission."""

    mission: str
    as_of: Moment
    periods: list[Period]
    also_affects: list[str] = Field(description="Other missions that take the product. Ask with each.")


@router.get("/impact", response_model=ImpactDocument, responses={200: {"content": {"text/csv": {}}}})
def show_impact(query: Annotated[ImpactParameters, Query()], deployment: TheDeployment) -> Response:
    """List the periods, by processor and mode, whose inputs a change alters. It changes nothing itself."""
    impact_query = ImpactQuery(**{field.name: getattr(query, field.name) for field in fields(ImpactQuery)})
    with deployment.catalog.read() as tx:
        scenario = scenario_of(deployment, tx, impact_query)
        found = periods(scenario, query.start or OPEN_START, query.stop or OPEN_STOP)
        others = [mission.name for mission in scenario.others if is_in_use(tx, mission)]
    if query.format == "csv":
        headers = {"Content-Disposition": 'attachment; filename="impact.csv"'}
        return Response(_as_csv(found), headers=headers, media_type="text/csv")
    return respond(
        {"mission": scenario.mission.name, "as_of": tx.at, "periods": found, "also_affects": others}
    )


def _as_csv(found: Sequence[Period]) -> str:
    """Return periods as CSV. No cell can pass for a formula: a pack's names start with a letter or digit."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(field.name for field in fields(Period))
    for period in found:
        ends = (format_time(end) if end else "" for end in (period.start, period.stop))
        writer.writerow(
            [period.processor, period.mode, *ends, " ".join(period.types), period.before, period.after]
        )
    return text.getvalue()
