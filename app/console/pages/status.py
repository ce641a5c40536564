"""Show whether everything is there, and what breaks next."""

from datetime import timedelta

from fastapi import APIRouter, Response

from auxstage.catalog.database import Transaction
from auxstage.console import chart
from auxstage.console.axis import Axis
from auxstage.console.default_time import default_time
from auxstage.console.held_back import held_runs
from auxstage.console.page_context import PageRoute, ThePageContext
from auxstage.console.pages.products import candidates
from auxstage.console.pages.status_deliveries import recent_deliveries, welcome_page
from auxstage.console.readiness.shared_reports import shared
from auxstage.console.readiness.status_outlook import Overview, overview
from auxstage.reports import coverage

router = APIRouter(route_class=PageRoute)

_AHEAD = timedelta(days=3)


@router.get("/")
async def status(context: ThePageContext) -> Response:
    """Show each processor's outlook, and what is overdue, held back, refused or a candidate.

    A mission without data gets a welcome page, or if the URL names no mission, leads to one that has data.
    """
    if welcome := await welcome_page(context):
        return welcome
    mission, at = context.mission, await default_time(context)

    def read(tx: Transaction) -> tuple[list[chart.Absence], Overview]:
        scheduled = coverage.scheduled_series(context.deployment.cache, tx, mission)
        overdue = chart.missing_deliveries(mission, coverage.overdue(tx, mission, scheduled))
        # An overdue run leaves a gap for as long as it is waited for, from the last step before it.
        waited_for = (absence.run for absence in overdue if absence.can_be_declared_lost and absence.run)
        return overdue, shared(overview, context.deployment, tx, mission, at, min(waited_for, default=None))

    overdue, processors = await context.read(read)
    return await context.render(
        "status.html",
        has_ended=mission.ended is not None and mission.ended < context.now,
        axis=Axis.between(at, at + _AHEAD),
        overview=processors,
        overdue=overdue,
        recent=await recent_deliveries(context),
        held=await held_runs(context),
        candidates=await candidates(context),
    )
