"""Look ahead to the baselines that are scheduled, as if they were active."""

from collections.abc import Sequence
from datetime import datetime

from auxstage.campaigns.view import View
from auxstage.catalog import baselines
from auxstage.catalog.database import Transaction
from auxstage.deployment.deployment import Deployment
from auxstage.errors import QueryError
from auxstage.missions.packs import Mission
from auxstage.selection.snapshot import CatalogSnapshot


def scheduled_snapshots(
    tx: Transaction, mission: str, present: CatalogSnapshot
) -> list[tuple[datetime, CatalogSnapshot]]:
    """Return a snapshot for each baseline that is scheduled for the mode, with when it takes effect."""
    return [
        (it.effective_from, present.with_baseline(it.number, baselines.members(tx, it, mode).values()))
        for it in baselines.scheduled_after(tx, mission, tx.at)
        if (mode := present.mode) is not None and mode in it.change
    ]


class ScheduledView(View):
    """What operations see at the moment of a read, but with a scheduled baseline for the active one."""

    def __init__(self, deployment: Deployment, tx: Transaction, mission: Mission, baseline: int) -> None:
        super().__init__(deployment, tx, mission)
        self._baseline = baseline

    def snapshot(self, mode: str | None = None, classes: Sequence[str] | None = None) -> CatalogSnapshot:
        """Return what there will be to choose from, if nothing more arrives."""
        present = super().snapshot(mode, classes)
        later = {it.baseline: it for _, it in scheduled_snapshots(self._tx, self.mission.name, present)}
        if self._baseline not in later:
            advice = f"Use one of {', '.join(map(str, later))}." if later else "None is, so leave it out."
            raise QueryError(
                f"Baseline {self._baseline} is not scheduled for {present.mode}. {advice}", field="scheduled"
            )
        return later[self._baseline]
