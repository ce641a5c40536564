"""Show whether everything is there, and what breaks next."""

from datetime import timedelta
from itertools import pairwise

from fastapi import APIRouter, Response

from auxstage.api.documents import Json
from auxstage.catalog.database import Transaction
from auxstage.console import chart
from auxstage.console.axis import Axis
from auxstage.console.default_time import default_time
from auxstage.console.formatting import to_datetime
from auxstage.console.held_back import held_runs
from auxstage.console.page_context import PageRoute, ThePageContext
from auxstage.console.pages.products import candidates
from auxstage.console.pages.status_deliveries import recent_deliveries, welcome_page
from auxstage.reports import coverage

router = APIRouter(route_class=PageRoute)

_AHEAD = timedelta(days=3)
_USUAL_LAG = timedelta(days=2)


@router.get("/")
async def status(context: ThePageContext) -> Response:
    """Show each processor's outlook, and what is overdue, held back, refused or a candidate.

    A mission without data gets a welcome page, or if the URL names no mission, leads to one that has data.
    """
    mission, now = context.mission, context.now

    def find_overdue(tx: Transaction) -> list[chart.Absence]:
        scheduled = coverage.scheduled_series(context.deployment.cache, tx, mission)
        return chart.missing_deliveries(mission, coverage.overdue(tx, mission, scheduled))

    if welcome := await welcome_page(context):
        return welcome
    overdue = await context.read(find_overdue)
    has_ended = mission.ended is not None and mission.ended < now
    at = await default_time(context) if has_ended else now
    answer = await context.api_get("/outlook", mission=mission.name, at=at if has_ended else None)
    outlooks = answer["outlooks"]
    axis = Axis.between(at, at + _AHEAD)
    # The first mode works on what is sensed now. The others run later, so their inputs may lag.
    prompt = [
        outlook | {"strip": _strip(outlook, axis)}
        for outlook in outlooks
        if outlook["mode"] == mission.modes[0]
    ]
    later = [
        outlook | {"lags": outlook["since"] and to_datetime(outlook["since"]) > at - _USUAL_LAG}
        for outlook in outlooks
        if outlook["mode"] != mission.modes[0]
    ]
    return await context.render(
        "status.html",
        has_ended=has_ended,
        axis=axis,
        prompt=prompt,
        later=later,
        overdue=overdue,
        recent=await recent_deliveries(context),
        held=await held_runs(context),
        candidates=await candidates(context),
    )


def _strip(outlook: Json, axis: Axis) -> list[tuple[float, float, str]]:
    """Return each status of an outlook with where it starts and ends, in percent of the axis."""
    marks = [
        (0.0, outlook["status"]),
        *((axis.x(change["at"]), change["status"]) for change in outlook["changes"]),
    ]
    return [(x, end, status) for (x, status), (end, _) in pairwise([*marks, (100.0, "")]) if end > x]
