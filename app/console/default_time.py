"""The sensing time that pages open on."""

from datetime import datetime, timedelta

from auxstage.catalog.database import Transaction
from auxstage.console.page_context import PageContext
from auxstage.selection.policies import policy_named
from auxstage.selection.times import OPEN_START
from auxstage.selection.windows import Window

_LATEST = policy_named("LatestValidityBefore")


async def default_time(visit: PageContext) -> datetime:
    """Now, or for a mission that has ended, where its latest data starts. Today would show it nothing."""
    mission, now = visit.mission, visit.now.replace(second=0, microsecond=0)
    if not (ended := mission.ended) or ended > now:
        return now

    def latest(tx: Transaction) -> datetime:
        classes = mission.file_classes
        shelves = visit.deployment.cache.snapshot(tx, mission, mission.modes[0], classes).finder
        found = (
            p
            for name in mission.types
            for p in shelves.shortlist(name, classes, _LATEST, Window.around(now, now))
        )
        starts = {product.validity_start for product in found} - {OPEN_START}
        return max(starts, default=ended - timedelta(days=1))

    return await visit.read(latest)
