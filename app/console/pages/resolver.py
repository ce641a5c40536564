"""Show what a processor would get for a granule, and why."""

from datetime import datetime, timedelta

from fastapi import APIRouter, HTTPException, Response

from auxstage.api.documents import Json
from auxstage.console.default_time import default_time
from auxstage.console.page_context import PageRoute, ThePageContext
from auxstage.errors import QueryError
from auxstage.missions.mission import Mission
from auxstage.selection.times import format_time
from auxstage.selection.windows import duration_to_micros, from_micros, to_micros

router = APIRouter(route_class=PageRoute)

_OPTIONAL = ("as_of", "origin", "version", "campaign")


@router.get("/resolve")
async def resolve(context: ThePageContext) -> Response:
    """Show the form, and once it names a processor, the resolution with its explanations."""
    mission, now = context.mission, await default_time(context)
    blank = dict.fromkeys(("processor", "mode", "stop", *_OPTIONAL), "")
    asked = blank | {"start": format_time(now)} | context.query
    tried = [name.strip() for name in context.request.query_params.getlist("with") if name.strip()]
    listed = await context.api_get("/campaigns", mission=mission.name, state="open", limit=1000)
    modes = {campaign["name"]: campaign["mode"] for campaign in listed["campaigns"]}
    # A campaign has one mode, whichever the form still shows.
    asked["mode"] = modes.get(asked["campaign"], asked["mode"])
    form: Json = {"asked": asked, "tried": tried, "campaigns": list(modes), "resolution": None, "error": None}
    if not asked["processor"]:
        return await context.render("resolve.html", **form)
    try:
        mode, start = mission.mode_named(asked["mode"] or mission.modes[0]), context.time("start", now)
        form["resolution"] = resolution = await context.api_get(
            "/resolve",
            mission=mission.name,
            processor=asked["processor"],
            mode=mode,
            start=start,
            stop=asked["stop"] or _granule_stop(mission, mode, start),
            explain="true",
            **{name: asked[name] or None for name in _OPTIONAL},
            **{"with": tried},
        )
    # The form stays, so that the mistake can be mended.
    except (HTTPException, QueryError) as error:
        form["error"] = getattr(error, "detail", str(error))
        return await context.render("resolve.html", 422, **form)
    asked |= {"processor": resolution["processor"], "mode": mode}
    return await context.render("resolve.html", **form)


def _granule_stop(mission: Mission, mode: str, start: datetime) -> datetime:
    """Return the end of a granule of the mode's usual length, or `start` if the pack gives no length."""
    return from_micros(to_micros(start) + duration_to_micros(mission.granules.get(mode, timedelta(0))))
