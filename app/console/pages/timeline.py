"""Validity by type, over a period that can be zoomed and moved."""

from datetime import datetime, timedelta

from fastapi import APIRouter, Response

from auxstage.catalog.database import Transaction
from auxstage.console import chart
from auxstage.console.axis import Axis
from auxstage.console.present import present
from auxstage.console.visit import PageRoute, TheVisit, Visit
from auxstage.operations.coverage import TypeCoverage, coverage
from auxstage.selection.errors import QueryError
from auxstage.selection.times import parse_duration
from auxstage.selection.windows import DAY, HOUR, counted, margin, moment

router = APIRouter(route_class=PageRoute)

SHORTEST, LONGEST = HOUR, 732 * DAY
_MOST = 200


@router.get("/timeline")
async def timeline(visit: TheVisit) -> Response:
    axis, mission, memory = _axis(visit, await present(visit)), visit.mission, visit.deployment.memory

    def draw(tx: Transaction) -> tuple[list[TypeCoverage], list[chart.Track]]:
        found = coverage(memory, tx, mission, axis.start, axis.stop, most=_MOST).types
        shelves = memory.stock(tx, mission, mission.modes[0], mission.file_classes).shelves
        return found, chart.tracks(shelves, mission, found, axis)

    found, tracks = await visit.read(draw)

    def moved(factor: float, shift: float) -> str:
        length = axis.hi - axis.lo
        half = int(min(max(length * factor, SHORTEST), LONGEST)) // 2
        middle = (axis.lo + axis.hi) // 2 + int(length * shift)
        start, stop = (moment(end).replace(second=0, microsecond=0) for end in (middle - half, middle + half))
        return visit.link("/timeline", start=start, stop=stop)

    return await visit.show(
        "timeline.html",
        axis=axis,
        limits=(SHORTEST // 1_000000, LONGEST // 1_000000),
        moved=moved,
        tracks=tracks,
        missing=chart.missing_deliveries(mission, (it for of_type in found for it in of_type.missing)),
        gaps=chart.gaps(found),
        is_truncated=any(it.truncated for it in found),
    )


def _axis(visit: Visit, now: datetime) -> Axis:
    """Without a start, it follows `now`."""
    span = min(margin(parse_duration(visit.query.get("span", "7d"))), LONGEST)
    usual = counted(now) + min(span * 3 // 7, margin(timedelta(days=60))) - span
    lo = counted(visit.time("start", moment(usual)))
    hi = counted(visit.time("stop", moment(lo + span)))
    if hi <= lo:
        raise QueryError("The period ends before it starts. Give a later stop.")
    return Axis(lo, counted(moment(lo + min(max(hi - lo, SHORTEST), LONGEST))))
