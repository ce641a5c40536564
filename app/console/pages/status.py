"""Is everything there, and what breaks next?"""

from datetime import timedelta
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
async def status(visit: ThePageContext) -> Response:
    mission, now = visit.mission, visit.now

    def trouble(tx: Transaction) -> tuple[list[chart.Absence], list[Delivery]]:
        lanes = coverage.scheduled_series(visit.deployment.cache, tx, mission)
        refused = [
            d for state in (State.FAILED, State.REJECTED) for d in deliveries.newest(tx, state, None, 3)
        ]
        return (
            chart.missing_deliveries(mission, coverage.overdue(tx, mission, lanes)),
            sorted((d for d in refused if d.received_at > now - _RECENT), key=lambda d: -d.number),
        )

    overdue, refused = await visit.read(trouble)
    in_use = await visit.read(partial(missions_in_use, visit.deployment))
    if mission.name not in (names := [it.name for it in in_use]):
        if names and "mission" not in visit.query:
            return RedirectResponse(visit.link("/", mission=names[0]), 303)
        return await visit.render("welcome.html", others=names, refused=refused, held=await held_runs(visit))
    has_ended = mission.ended is not None and mission.ended < now
    at = await default_time(visit) if has_ended else now
    outlooks = (await visit.api_get("/outlook", mission=mission.name, at=at if has_ended else None))[
        "outlooks"
    ]
    axis = Axis.between(at, at + _AHEAD)
    # The first mode works on what is sensed now. The others run later, so their inputs may lag.
    prompt = [it | {"strip": _strip(it, axis)} for it in outlooks if it["mode"] == mission.modes[0]]
    later = [
        it | {"lags": it["since"] and to_datetime(it["since"]) > at - _USUAL_LAG}
        for it in outlooks
        if it["mode"] != mission.modes[0]
    ]
    return await visit.render(
        "status.html",
        has_ended=has_ended,
        axis=axis,
        prompt=prompt,
        later=later,
        overdue=overdue,
        refused=refused,
        held=await held_runs(visit),
        candidates=await candidates(visit),
    )


def _strip(outlook: Json, axis: Axis) -> list[tuple[float, float, str]]:
    """Each status, with where it starts and ends."""
    marks = [(0.0, outlook["status"]), *((axis.x(it["at"]), it["status"]) for it in outlook["changes"])]
    return [(x, end, status) for (x, status), (end, _) in pairwise([*marks, (100.0, "")]) if end > x]
