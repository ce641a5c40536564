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
from auxstage.console.pages.deliveries import held_runs
from auxstage.console.pages.products import candidates
from auxstage.console.present import present
from auxstage.console.visit import PageRoute, TheVisit
from auxstage.console.wording import instant
from auxstage.operations import coverage
from auxstage.operations.states import missions_in_use

router = APIRouter(route_class=PageRoute)

_AHEAD = timedelta(days=3)
_USUAL_LAG = timedelta(days=2)
_RECENT = timedelta(days=7)


@router.get("/")
async def status(visit: TheVisit) -> Response:
    mission, now = visit.mission, visit.now

    def trouble(tx: Transaction) -> tuple[list[chart.Finding], list[Delivery]]:
        lanes = coverage.scheduled_lanes(visit.deployment.memory, tx, mission)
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
        return await visit.show("welcome.html", others=names, refused=refused, held=await held_runs(visit))
    has_ended = mission.ended is not None and mission.ended < now
    at = await present(visit) if has_ended else now
    outlooks = (await visit.ask("/outlook", mission=mission.name, at=at if has_ended else None))["outlooks"]
    axis = Axis.between(at, at + _AHEAD)
    # The first mode works on what is sensed now. The others run later, so their inputs may lag.
    prompt = [it | {"strip": _strip(it, axis)} for it in outlooks if it["mode"] == mission.modes[0]]
    later = [
        it | {"lags": it["since"] and instant(it["since"]) > at - _USUAL_LAG}
        for it in outlooks
        if it["mode"] != mission.modes[0]
    ]
    return await visit.show(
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
