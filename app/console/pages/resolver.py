"""Show what a processor would get for a granule, and why."""

from datetime import datetime, timedelta

from fastapi import APIRouter, HTTPException, Response

from auxstage.console.default_time import default_time
from auxstage.console.page_context import PageRoute, ThePageContext
from auxstage.errors import QueryError
from auxstage.missions.mission import Mission
from auxstage.selection.times import format_time
from auxstage.selection.windows import duration_to_micros, from_micros, to_micros

router = APIRouter(route_class=PageRoute)


@router.get("/resolve")
async def resolve(context: ThePageContext) -> Response:
    """Show the form, and once it names a processor, the resolution with its explanations."""
    mission, now = context.mission, await default_time(context)
    blank = dict.fromkeys(("processor", "mode", "stop", "as_of", "origin"), "")
    asked = blank | {"start": format_time(now)} | context.query
    if not asked["processor"]:
        return await context.render("resolve.html", asked=asked, resolution=None, error=None)
    try:
        mode, start = mission.mode_named(asked["mode"] or mission.modes[0]), context.time("start", now)
        resolution = await context.api_get(
            "/resolve",
            mission=mission.name,
            processor=asked["processor"],
            mode=mode,
            start=start,
            stop=asked["stop"] or _granule_stop(mission, mode, start),
            as_of=asked["as_of"] or None,
            origin=asked["origin"] or None,
            explain="true",
        )
    # The form stays, so that the mistake can be mended.
    except (HTTPException, QueryError) as error:
        detail = getattr(error, "detail", str(error))
        return await context.render("resolve.html", 422, asked=asked, resolution=None, error=detail)
    asked |= {"processor": resolution["processor"], "mode": mode}
    return await context.render("resolve.html", asked=asked, resolution=resolution, error=None)


def _granule_stop(mission: Mission, mode: str, start: datetime) -> datetime:
    """Return the end of a granule of the mode's usual length, or `start` if the pack gives no length."""
    return from_micros(to_micros(start) + duration_to_micros(mission.granules.get(mode, timedelta(0))))
