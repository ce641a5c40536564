"""Show the sources that the service pulls from, and their files that are set aside."""

from fastapi import APIRouter, Response

from auxstage.api.documents import Json
from auxstage.console.page_context import PageRoute, ThePageContext
from auxstage.console.rendering import quote_segment
from auxstage.selection.times import parse_time

router = APIRouter(route_class=PageRoute)

_SHOWN, _LONGEST_PAGE = 5, 1000


@router.get("/sources")
async def listing(context: ThePageContext) -> Response:
    """Show how each source fares, with forms to pull now and to dismiss what is set aside."""
    sources = (await context.api_get("/sources"))["sources"]
    aside = {source["name"]: await _set_aside(context, source["name"]) for source in sources}
    due = {it["name"] for it in sources if it["next_at"] and parse_time(it["next_at"]) <= context.now}
    return await context.render("sources.html", sources=sources, aside=aside, due=due, shown=_SHOWN)


async def _set_aside(context: ThePageContext, name: str) -> Json:
    """Return the first of a source's files that are set aside, or all if the address opens that list."""
    path, is_open = f"/sources/{quote_segment(name)}/set-aside", context.query.get("list") == f"aside-{name}"
    first = page = await context.api_get(path, limit=_LONGEST_PAGE if is_open else _SHOWN)
    while is_open and page["next"]:
        page = await context.api_get(path, limit=_LONGEST_PAGE, cursor=page["cursor"])
        first["set_aside"] += page["set_aside"]
    return first
