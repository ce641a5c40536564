"""Show deliveries as they come in, the forecast steps that are held back, and the upload form."""

from fastapi import APIRouter, Response

from auxstage.api.documents import Json
from auxstage.catalog.deliveries import State
from auxstage.console.page_context import PageContext, PageRoute, ThePageContext
from auxstage.console.rendering import quote_segment

router = APIRouter(route_class=PageRoute)

_PAGE_SIZE = 40


@router.get("/deliveries")
async def listing(context: ThePageContext) -> Response:
    """Show a page of deliveries, below the runs that are held back."""
    wanted = {name: context.query.get(name) for name in ("state", "cursor")}
    page = await context.api_get("/deliveries", limit=_PAGE_SIZE, **wanted)
    return await context.render(
        "deliveries.html", page=page, states=list(State), held=await held_runs(context)
    )


@router.get("/deliveries/{delivery_id}")
async def detail(delivery_id: str, context: ThePageContext) -> Response:
    """Show one delivery, with its fate and its products."""
    delivery = await context.api_get(f"/deliveries/{quote_segment(delivery_id)}")
    return await context.render("delivery.html", delivery=delivery)


@router.get("/upload")
async def upload(context: ThePageContext) -> Response:
    """Show the upload form, to providers and operators."""
    context.require(context.may_deliver, "provider")
    return await context.render("upload.html")


async def held_runs(context: PageContext) -> list[Json]:
    """Return the mission's held steps, grouped by run, class and what they wait for, newest run first."""
    joined: dict[tuple[str, ...], Json] = {}
    page = await context.api_get("/held-steps", limit=1000)
    steps = page["held_steps"]
    # The oldest come first, so the list must be read to its end.
    while page["next"]:
        page = await context.api_get("/held-steps", limit=1000, cursor=page["cursor"])
        steps += page["held_steps"]
    for step in steps:
        if step["mission"] == context.mission.name:
            step.setdefault("origin", "")
            key = step["analysis_time"], step["file_class"], step["origin"], step["waits_for"]
            group = joined.setdefault(key, {**step, "types": set(), "steps": set()})
            group["types"].add(step["type"])
            if step["step_hours"] is not None:
                group["steps"].add(step["step_hours"])
    return [joined[key] for key in sorted(joined, reverse=True)]
