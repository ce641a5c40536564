"""Ask what a processor would get for a granule, and why."""

from datetime import timedelta

from fastapi import APIRouter, HTTPException, Response

from auxstage.console.present import present
from auxstage.console.visit import PageRoute, TheVisit
from auxstage.selection.errors import QueryError
from auxstage.selection.times import format_time
from auxstage.selection.windows import counted, margin, moment

router = APIRouter(route_class=PageRoute)


@router.get("/resolve")
async def resolve(visit: TheVisit) -> Response:
    mission, now = visit.mission, await present(visit)
    asked = {"processor": "", "mode": "", "start": format_time(now), "stop": "", "as_of": ""} | visit.query
    if not asked["processor"]:
        return await visit.show("resolve.html", asked=asked, resolution=None, error=None)
    try:
        mode, start = mission.mode_named(asked["mode"] or mission.modes[0]), visit.time("start", now)
        resolution = await visit.ask(
            "/resolve",
            mission=mission.name,
            processor=asked["processor"],
            mode=mode,
            start=start,
            stop=asked["stop"] or moment(counted(start) + margin(mission.granules.get(mode, timedelta(0)))),
            as_of=asked["as_of"] or None,
            explain="true",
        )
    # The form stays, so that the mistake can be mended.
    except (HTTPException, QueryError) as error:
        detail = getattr(error, "detail", str(error))
        return await visit.show("resolve.html", 422, asked=asked, resolution=None, error=detail)
    asked |= {"processor": resolution["processor"], "mode": mode}
    return await visit.show("resolve.html", asked=asked, resolution=resolution, error=None)
