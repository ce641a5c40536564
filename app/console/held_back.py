"""Give the pages the forecast runs that are held back."""

from auxstage.api.documents import Json
from auxstage.console.page_context import PageContext

_AT_FIRST, _PAGE_SIZE = 8, 1000


class HeldRuns(list[Json]):
    """The newest runs that are held back."""

    total = 0
    """How many there are in all."""


async def held_runs(context: PageContext) -> HeldRuns:
    """Return the newest held runs of the mission's forecasts, or all if the page shows their list uncut."""
    is_uncut = context.query.get("list") == "held"
    asked = {"mission": context.mission.name, "limit": _PAGE_SIZE if is_uncut else _AT_FIRST}
    page = await context.api_get("/held-runs", **asked)
    found = HeldRuns(page["held_runs"])
    while is_uncut and page["next"]:
        page = await context.api_get("/held-runs", **asked, cursor=page["cursor"])
        found += page["held_runs"]
    found.total = page["count"]
    return found
