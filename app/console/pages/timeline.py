"""Validity by type, over a period that can be zoomed and moved."""

from datetime import datetime, timedelta

from fastapi import APIRouter, Response

from auxstage.catalog.database import Transaction
from auxstage.console import chart
from auxstage.console.axis import Axis
from auxstage.console.default_time import default_time
from auxstage.console.page_context import PageContext, PageRoute, ThePageContext
from auxstage.errors import QueryError
from auxstage.reports.coverage import TypeCoverage, coverage
from auxstage.selection.times import parse_duration
from auxstage.selection.windows import DAY, HOUR, duration_to_micros, from_micros, to_micros

router = APIRouter(route_class=PageRoute)

SHORTEST, LONGEST = HOUR, 732 * DAY
_MOST = 200


@router.get("/timeline")
async def timeline(visit: ThePageContext) -> Response:
    axis, mission, memory = _axis(visit, await default_time(visit)), visit.mission, visit.deployment.cache

    def draw(tx: Transaction) -> tuple[list[TypeCoverage], list[chart.Track]]:
        found = coverage(memory, tx, mission, axis.start, axis.stop, most=_MOST).types
        shelves = memory.snapshot(tx, mission, mission.modes[0], mission.file_classes).finder
        return found, chart.tracks(shelves, mission, found, axis)

    found, tracks = await visit.read(draw)

    def moved(factor: float, shift: float) -> str:
        length = axis.hi - axis.lo
        half = int(min(max(length * factor, SHORTEST), LONGEST)) // 2
        middle = (axis.lo + axis.hi) // 2 + int(length * shift)
        start, stop = (
            from_micros(end).replace(second=0, microsecond=0) for end in (middle - half, middle + half)
        )
        return visit.link("/timeline", start=start, stop=stop)

    return await visit.render(
        "timeline.html",
        axis=axis,
        limits=(SHORTEST // 1_000000, LONGEST // 1_000000),
        moved=moved,
        tracks=tracks,
        missing=chart.missing_deliveries(mission, (it for of_type in found for it in of_type.missing)),
        gaps=chart.gaps(found),
        is_truncated=any(it.truncated for it in found),
    )


def _axis(visit: PageContext, now: datetime) -> Axis:
    """Without a start, it follows `now`."""
    span = min(duration_to_micros(parse_duration(visit.query.get("span", "7d"))), LONGEST)
    usual = to_micros(now) + min(span * 3 // 7, duration_to_micros(timedelta(days=60))) - span
    lo = to_micros(visit.time("start", from_micros(usual)))
    hi = to_micros(visit.time("stop", from_micros(lo + span)))
    if hi <= lo:
        raise QueryError("The period ends before it starts. Give a later stop.")
    return Axis(lo, to_micros(from_micros(lo + min(max(hi - lo, SHORTEST), LONGEST))))
