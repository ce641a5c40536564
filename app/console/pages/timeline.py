"""Show validity by type, over a period that can be zoomed and moved."""

import sys
from datetime import datetime, timedelta

from fastapi import APIRouter, Response

from auxstage.catalog.database import Transaction
from auxstage.console import chart
from auxstage.console.axis import Axis
from auxstage.console.default_time import default_time
from auxstage.console.page_context import PageContext, PageRoute, ThePageContext
from auxstage.console.readiness.processor_tracks import ProcessorTracks, processor_tracks
from auxstage.console.readiness.shared_reports import shared
from auxstage.errors import QueryError
from auxstage.reports.coverage import TypeCoverage, coverage
from auxstage.selection.times import parse_duration
from auxstage.selection.windows import DAY, HOUR, duration_to_micros, from_micros, to_micros

router = APIRouter(route_class=PageRoute)

SHORTEST, LONGEST = HOUR, 732 * DAY


@router.get("/timeline")
async def timeline(context: ThePageContext) -> Response:
    """Show tracks for the processors and the types, and list the gaps and the missing deliveries."""
    axis = _axis(context, await default_time(context))
    mission, cache = context.mission, context.deployment.cache

    def draw(tx: Transaction) -> tuple[list[TypeCoverage], list[chart.Track], ProcessorTracks]:
        # Uncut, so that the page can say how much it leaves out.
        found = coverage(cache, tx, mission, axis.start, axis.stop, most=sys.maxsize).types
        finder = cache.snapshot(tx, mission, mission.modes[0], mission.file_classes).finder
        processors = shared(processor_tracks, context.deployment, tx, mission, axis)
        return found, chart.tracks(finder, mission, found, axis), processors

    found, tracks, processors = await context.read(draw)

    def moved(factor: float, shift: float) -> str:
        """Return a link to a period `factor` times as long, and `shift` times its length later."""
        length = axis.hi - axis.lo
        half = int(min(max(length * factor, SHORTEST), LONGEST)) // 2
        middle = (axis.lo + axis.hi) // 2 + int(length * shift)
        start, stop = (
            from_micros(end).replace(second=0, microsecond=0) for end in (middle - half, middle + half)
        )
        return context.link("/timeline", start=start, stop=stop)

    def until(stop: int) -> str:
        """Return a link to the part of the period before a time."""
        return context.link("/timeline", start=axis.start, stop=from_micros(max(stop, axis.lo + SHORTEST)))

    return await context.render(
        "timeline.html",
        axis=axis,
        limits=(SHORTEST // 1_000000, LONGEST // 1_000000),
        moved=moved,
        until=until,
        tracks=tracks,
        missing=chart.missing_deliveries(
            mission, (delivery for of_type in found for delivery in of_type.missing)
        ),
        uncovered=chart.gaps(found),
        processors=processors,
    )


def _axis(context: PageContext, now: datetime) -> Axis:
    """Return the period that the URL asks for, within the limits. Without a start, it follows `now`."""
    span = min(duration_to_micros(parse_duration(context.query.get("span", "7d"))), LONGEST)
    default_start = to_micros(now) + min(span * 3 // 7, duration_to_micros(timedelta(days=60))) - span
    lo = to_micros(context.time("start", from_micros(default_start)))
    hi = to_micros(context.time("stop", from_micros(lo + span)))
    if hi <= lo:
        raise QueryError("The period ends before it starts. Give a later stop.", field="stop")
    return Axis(lo, to_micros(from_micros(lo + min(max(hi - lo, SHORTEST), LONGEST))))
