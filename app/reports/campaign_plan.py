"""Work out a campaign's plan, in short reads that are all as of one moment."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from auxstage.campaigns.view import CampaignView, campaign_view
from auxstage.catalog.campaigns import file_key
from auxstage.catalog.database import Transaction
from auxstage.catalog.job_records.progress import campaign_periods
from auxstage.deployment.deployment import Deployment
from auxstage.errors import QueryError
from auxstage.reports.orbits import Orbits
from auxstage.reports.plan import Plan
from auxstage.reports.site_processors import rule_sets_in_use
from auxstage.selection.rules import RuleSet
from auxstage.selection.windows import Window, to_micros

MAX_ROWS = 500_000
"""Of orbits times processors."""

_ORBITS_PER_READ = 200


class CampaignPlanner:
    """The plan of a campaign. Making one checks what is asked, and `work` then fills in `plan`."""

    def __init__(
        self,
        deployment: Deployment,
        name: str,
        *,
        processors: Sequence[str] = (),
        start: datetime | None = None,
        stop: datetime | None = None,
        granule: timedelta | None = None,
        as_of: datetime | None = None,
    ) -> None:
        self._deployment = deployment
        with deployment.catalog.read(as_of) as tx:
            view = campaign_view(deployment, tx, name)
            self.as_of, self.campaign, self.baseline = tx.at, view.campaign, view.snapshot().baseline
            start, stop = start or view.campaign.start, stop or view.campaign.stop
            if start is None or stop is None:
                raise QueryError(
                    f"Campaign {self.campaign.name} has no period with two ends. Give start and stop."
                )
            self.start, self.stop, period = start, stop, Window.around(start, stop)
            rule_sets, self.left_out = _rule_sets(tx, view, processors)
            orbits = Orbits.of(view.mission, self.campaign.mode, start, granule)
            self._indexes = orbits.meeting(period.start, period.stop)
            self.total = len(self._indexes)
            if self.total * len(rule_sets) > MAX_ROWS:
                raise QueryError(
                    f"A plan has at most {MAX_ROWS:,} rows, and this one has {self.total:,} for each of its"
                    " processors. Give a shorter period with start and stop, or fewer with processor."
                )
            jobs = campaign_periods(tx, self.campaign.name)
            withdrawn = {(notice.product_id, key) for notice in view.notices() for key in notice.files}
        started: dict[str, set[int]] = {}
        for processor, *ends in jobs:
            own = orbits.worked_on(*map(to_micros, ends))
            planned = range(max(own.start, self._indexes.start), min(own.stop, self._indexes.stop))
            started.setdefault(processor, set()).update(planned)
        self.plan = Plan(rule_sets, orbits, started, lambda p, file: (p.id, file_key(file)) in withdrawn)
        self.warnings = view.period_warnings(start, stop)

    def work(self) -> Iterator[int]:
        """Resolve the orbits, and yield how many of `total` are done. No read is open at a yield."""
        for first in range(0, self.total, _ORBITS_PER_READ):
            indexes = self._indexes[first : first + _ORBITS_PER_READ]
            with self._deployment.catalog.read(self.as_of) as tx:
                view = campaign_view(self._deployment, tx, self.campaign.name)
                self.plan.add(view.snapshot(), indexes)
                if (done := first + len(indexes)) == self.total:
                    self.warnings += view.warnings(product for product, _ in self.plan.files.values())
            yield done


def _rule_sets(tx: Transaction, view: CampaignView, asked: Sequence[str]) -> tuple[list[RuleSet], list[str]]:
    """Return the rules of the processors to plan for, and the processors that are left out as unused."""
    mission, mode = view.mission, view.campaign.mode
    if named := asked or view.campaign.versions:
        return [view.rule_set(name) for name in dict.fromkeys(map(mission.processor_named, named))], []
    in_use = [rules.processor for rules in rule_sets_in_use(tx, mission) if rules.mode == mode]
    if not in_use:
        raise QueryError(f"No processor of {mission.name} is in use in {mode}. Name one with processor.")
    others = [name for name, it in mission.processors.items() if mode in it.modes and name not in in_use]
    return list(map(view.rule_set, in_use)), others
