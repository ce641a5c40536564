"""Deliveries as they come in, and what waits for what."""

from fastapi import APIRouter, Response

from auxstage.api.documents import Json
from auxstage.catalog.deliveries import State
from auxstage.console.page_context import PageContext, PageRoute, ThePageContext
from auxstage.console.rendering import quote_segment

router = APIRouter(route_class=PageRoute)

_PAGE = 40


@router.get("/deliveries")
async def listing(visit: ThePageContext) -> Response:
    wanted = {name: visit.query.get(name) for name in ("state", "cursor")}
    page = await visit.api_get("/deliveries", limit=_PAGE, **wanted)
    return await visit.render("deliveries.html", page=page, states=list(State), held=await held_runs(visit))


@router.get("/deliveries/{delivery_id}")
async def detail(delivery_id: str, visit: ThePageContext) -> Response:
    delivery = await visit.api_get(f"/deliveries/{quote_segment(delivery_id)}")
    return await visit.render("delivery.html", delivery=delivery)


@router.get("/upload")
async def upload(visit: ThePageContext) -> Response:
    visit.require(visit.may_deliver, "provider")
    return await visit.render("upload.html")


async def held_runs(visit: PageContext) -> list[Json]:
    """Held steps, joined where those of a run and class wait for the same. The newest run is first."""
    joined: dict[tuple[str, str, str], Json] = {}
    page = await visit.api_get("/held-steps", limit=1000)
    steps = page["held_steps"]
    # The oldest come first, so the list must be read to its end.
    while page["next"]:
        page = await visit.api_get("/held-steps", limit=1000, cursor=page["cursor"])
        steps += page["held_steps"]
    for step in steps:
        if step["mission"] == visit.mission.name:
            key = step["analysis_time"], step["file_class"], step["waits_for"]
            group = joined.setdefault(key, {**step, "types": set(), "steps": set()})
            group["types"].add(step["type"])
            group["steps"] |= {step["step_hours"]} - {None}
    return [joined[key] for key in sorted(joined, reverse=True)]
