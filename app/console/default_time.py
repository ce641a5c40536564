"""Choose the sensing time that pages open on."""

from datetime import datetime, timedelta

from auxstage.catalog.database import Transaction
from auxstage.console.page_context import PageContext
from auxstage.selection.policies import policy_named
from auxstage.selection.times import OPEN_START
from auxstage.selection.windows import Window

_LATEST = policy_named("LatestValidityBefore")


async def default_time(context: PageContext) -> datetime:
    """Return now, or for a mission that has ended, where its latest data starts: today would be empty."""
    mission, now = context.mission, context.now.replace(second=0, microsecond=0)
    if not (ended := mission.ended) or ended > now:
        return now

    def latest(tx: Transaction) -> datetime:
        classes = mission.file_classes
        finder = context.deployment.cache.snapshot(tx, mission, mission.modes[0], classes).finder
        found = (
            product
            for name in mission.types
            for product in finder.shortlist(name, classes, _LATEST, Window.around(now, now))
        )
        starts = {product.validity_start for product in found} - {OPEN_START}
        return max(starts, default=ended - timedelta(days=1))

    return await context.read(latest)
