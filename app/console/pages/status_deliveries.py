"""Give the status page its part on deliveries, and the welcome page that comes before it."""

from dataclasses import replace
from datetime import timedelta
from functools import partial

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from auxstage.api.documents import Json
from auxstage.catalog import deliveries
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import REFUSED, Delivery, Search, State
from auxstage.console.held_back import held_runs
from auxstage.console.page_context import PageContext, PageRoute, ThePageContext
from auxstage.reports.in_use import is_in_use, missions_in_use

router = APIRouter(route_class=PageRoute)

_RECENT = timedelta(days=7)
_ANNOUNCED_FOR = timedelta(days=1)
_REFUSED_SHOWN = 4


@router.get("/welcome")
async def welcome(context: ThePageContext) -> Response:
    """Show how to make the first delivery, and then announce it.

    An open welcome page refreshes itself from here, so that it stays one when data has come.
    """
    return await _render_welcome(context, await _names_in_use(context))


async def welcome_page(context: PageContext) -> Response | None:
    """Return what a mission without data gets in place of a status, or None if it has data.

    If the URL names no mission, that leads to one that has data.
    """
    if context.mission.name in (names := await _names_in_use(context)):
        return None
    if names and "mission" not in context.query:
        return RedirectResponse(context.link("/", mission=names[0]), 303)
    return await _render_welcome(context, names)


async def recent_deliveries(context: PageContext) -> Json:
    """Return what status_deliveries.html shows: this week's refusals, and a new mission's first delivery."""

    def find_first(tx: Transaction) -> Delivery | None:
        is_new = not is_in_use(replace(tx, at=tx.at - _ANNOUNCED_FOR), context.mission)
        return deliveries.first_done(tx, context.mission.name) if is_new else None

    return {
        "refused": await _refused(context),
        "first": await _document(context, await context.read(find_first)),
    }


async def _render_welcome(context: PageContext, in_use: list[str]) -> Response:
    # A page that was opened on an empty service awaits any mission's data.
    awaits_any = not in_use or "any" in context.query
    mission = context.mission.name
    arrived = mission if mission in in_use else in_use[0] if in_use and awaits_any else None

    def read(tx: Transaction) -> tuple[Delivery | None, int]:
        first = deliveries.first_done(tx, arrived) if arrived or awaits_any else None
        return first, deliveries.count(tx, Search([State.QUEUED, State.RUNNING]))

    first, unfinished = await context.read(read)
    return await context.render(
        "welcome.html",
        awaits_any=awaits_any,
        arrived=arrived,
        others=in_use,
        first=await _document(context, first),
        unfinished=unfinished,
        refused=await _refused(context),
        held=await held_runs(context),
    )


async def _names_in_use(context: PageContext) -> list[str]:
    return [mission.name for mission in await context.read(partial(missions_in_use, context.deployment))]


async def _document(context: PageContext, delivery: Delivery | None) -> Json | None:
    return await context.api_get(f"/deliveries/{delivery.id}") if delivery else None


async def _refused(context: PageContext) -> Json:
    """Return the latest deliveries that were refused this week, their count, and the link to just those."""
    since, until = context.now - _RECENT, context.now
    if not (total := await context.read(lambda tx: deliveries.count(tx, Search(REFUSED, since, until)))):
        return {"latest": [], "total": 0}
    wanted = {"refused": "true", "since": since, "until": until}
    page = await context.api_get("/deliveries", limit=_REFUSED_SHOWN, **wanted)
    return {"latest": page["deliveries"], "total": total, "link": context.link("/deliveries", **wanted)}
