"""Show whether everything is there, and what breaks next."""

from datetime import datetime, timedelta
from functools import partial
from itertools import pairwise

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from auxstage.api.documents import Json
from auxstage.catalog import deliveries
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery, State
from auxstage.console import chart
from auxstage.console.axis import Axis
from auxstage.console.default_time import default_time
from auxstage.console.formatting import to_datetime
from auxstage.console.page_context import PageRoute, ThePageContext
from auxstage.console.pages.deliveries import held_runs
from auxstage.console.pages.products import candidates
from auxstage.reports import coverage
from auxstage.reports.in_use import missions_in_use

router = APIRouter(route_class=PageRoute)

_AHEAD = timedelta(days=3)
_USUAL_LAG = timedelta(days=2)
_RECENT = timedelta(days=7)


@router.get("/")
async def status(context: ThePageContext) -> Response:
    """Show each processor's outlook, and what is overdue, held back, refused or a candidate.

    A mission without data gets a welcome page, or if the URL names no mission, leads to one that has data.
    """
    mission, now = context.mission, context.now

    def find_problems(tx: Transaction) -> tuple[list[chart.Absence], list[Delivery]]:
        scheduled = coverage.scheduled_series(context.deployment.cache, tx, mission)
        overdue = chart.missing_deliveries(mission, coverage.overdue(tx, mission, scheduled))
        return overdue, _refused_since(tx, now - _RECENT)

    overdue, refused = await context.read(find_problems)
    in_use = await context.read(partial(missions_in_use, context.deployment))
    if mission.name not in (names := [used.name for used in in_use]):
        if names and "mission" not in context.query:
            return RedirectResponse(context.link("/", mission=names[0]), 303)
        return await context.render(
            "welcome.html", others=names, refused=refused, held=await held_runs(context)
        )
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
        refused=refused,
        held=await held_runs(context),
        candidates=await candidates(context),
    )


def _refused_since(tx: Transaction, since: datetime) -> list[Delivery]:
    """Return up to three failed and three rejected deliveries that came after `since`, newest first."""
    refused = [*deliveries.newest(tx, State.FAILED, None, 3), *deliveries.newest(tx, State.REJECTED, None, 3)]
    recent = [delivery for delivery in refused if delivery.received_at > since]
    return sorted(recent, key=lambda delivery: -delivery.number)


def _strip(outlook: Json, axis: Axis) -> list[tuple[float, float, str]]:
    """Return each status of an outlook with where it starts and ends, in percent of the axis."""
    marks = [
        (0.0, outlook["status"]),
        *((axis.x(change["at"]), change["status"]) for change in outlook["changes"]),
    ]
    return [(x, end, status) for (x, status), (end, _) in pairwise([*marks, (100.0, "")]) if end > x]
