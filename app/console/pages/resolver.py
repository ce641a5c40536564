"""Show what a processor would get for a granule, and why."""

from datetime import datetime, timedelta

from fastapi import APIRouter, HTTPException, Response

from auxstage.api.documents import Json
from auxstage.console.default_time import default_time
from auxstage.console.page_context import PageContext, PageRoute, ThePageContext, encode_query
from auxstage.console.past_products import downloads
from auxstage.console.readiness.claims import Claim, Question, granule_of
from auxstage.missions.mission import Mission
from auxstage.selection.resolution import Readiness
from auxstage.selection.times import format_time, parse_time
from auxstage.selection.windows import duration_to_micros, from_micros, to_micros

router = APIRouter(route_class=PageRoute)

_OPTIONAL = ("as_of", "origin", "version", "campaign", "scheduled")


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
    form: Json = {"asked": asked, "tried": tried, "campaigns": list(modes), "resolution": None}
    if not asked["processor"]:
        return await context.render("resolve.html", **form)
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
    asked |= {"processor": resolution["processor"], "mode": mode}
    question = _question_of(resolution, resolution["baseline"] if asked["scheduled"] else None)
    return await context.render(
        "resolve.html",
        **form,
        question=question,
        # A frozen campaign's files are those of an earlier moment too.
        known_at=resolution["as_of"] if asked["as_of"] or asked["campaign"] else None,
        downloads=await downloads(context, [file for _, file in _files_of(resolution)]),
        today=await _today(context, question, resolution) if asked["as_of"] else None,
    )


def _question_of(resolution: Json, scheduled: int | None = None) -> Question:
    """Return the question that has exactly this answer for good, with nothing left to a default."""
    return Question(
        resolution["mission"],
        resolution["processor"],
        resolution["mode"],
        granule_of(resolution),
        parse_time(resolution["as_of"]),
        version=resolution.get("version"),
        campaign=resolution.get("campaign"),
        trial=tuple(table["id"] for table in resolution.get("trial", ())),
        origin=resolution.get("origin"),
        scheduled=scheduled,
    )


async def _today(context: PageContext, question: Question, replayed: Json) -> Json | None:
    """Return how a replayed question is answered now, or None if it can no longer be asked."""
    try:
        answer = await context.api_get("/resolve", **question.parameters | {"as_of": None})
    except HTTPException:
        return None
    old, new = (
        {(type_, file["url"], file["sha256"]) for type_, file in _files_of(it)} for it in (replayed, answer)
    )
    return {
        "claim": Claim(Readiness(answer["status"]), _question_of(answer, question.scheduled)),
        "other_files": sorted({type_ for type_, *_ in old ^ new}),
        "link": f"/resolve?{encode_query(question.parameters | {'as_of': None})}",
    }


def _files_of(resolution: Json) -> list[tuple[str, Json]]:
    """Return the files of an answer, each with its input's type."""
    products = ((it["type"], product) for it in resolution["inputs"] for product in it["products"])
    return [(type_, file) for type_, product in products for file in product["files"]]


def _granule_stop(mission: Mission, mode: str, start: datetime) -> datetime:
    """Return the end of a granule of the mode's usual length, or `start` if the pack gives no length."""
    return from_micros(to_micros(start) + duration_to_micros(mission.granules.get(mode, timedelta(0))))
