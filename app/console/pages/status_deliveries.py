"""Give the status page its part on deliveries, and the welcome page that comes before it."""

from datetime import datetime, timedelta
from functools import partial

from fastapi import Response
from fastapi.responses import RedirectResponse

from auxstage.api.documents import Json
from auxstage.catalog import deliveries
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery, State
from auxstage.console.held_back import held_runs
from auxstage.console.page_context import PageContext
from auxstage.reports.in_use import missions_in_use

_RECENT = timedelta(days=7)


async def welcome_page(context: PageContext) -> Response | None:
    """Return what a mission without data gets in place of a status, or None if it has data.

    If the URL names no mission, that leads to one that has data.
    """
    in_use = await context.read(partial(missions_in_use, context.deployment))
    if context.mission.name in (names := [used.name for used in in_use]):
        return None
    if names and "mission" not in context.query:
        return RedirectResponse(context.link("/", mission=names[0]), 303)
    recent = await recent_deliveries(context)
    return await context.render("welcome.html", others=names, held=await held_runs(context), **recent)


async def recent_deliveries(context: PageContext) -> Json:
    """Return what status_deliveries.html shows."""
    return {"refused": await context.read(lambda tx: _refused_since(tx, context.now - _RECENT))}


def _refused_since(tx: Transaction, since: datetime) -> list[Delivery]:
    """Return up to three failed and three rejected deliveries that came after `since`, newest first."""
    refused = [*deliveries.newest(tx, State.FAILED, None, 3), *deliveries.newest(tx, State.REJECTED, None, 3)]
    recent = [delivery for delivery in refused if delivery.received_at > since]
    return sorted(recent, key=lambda delivery: -delivery.number)
