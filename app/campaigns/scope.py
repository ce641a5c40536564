"""Tell which products a campaign can be given, by its mission, its period and its mode's rules."""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta

from auxstage.catalog import campaign_versions
from auxstage.catalog.campaigns import Campaign
from auxstage.catalog.changes import earlier
from auxstage.catalog.database import Transaction
from auxstage.deployment.deployment import Deployment
from auxstage.missions.packs import Mission
from auxstage.selection.baselines import Members
from auxstage.selection.products import Product
from auxstage.selection.rules import Alternative
from auxstage.selection.times import OPEN_START, OPEN_STOP
from auxstage.selection.windows import OPEN_END, duration_to_micros, to_micros

# More than an orbit, for a pack that gives no length of a granule.
_LEAST_OVERHANG = timedelta(hours=3)


class _Scope:
    """The dynamic products that a campaign's processors can take for a granule of its period.

    It errs on the side of too many: it has every class, and a type's widest margins.
    """

    def __init__(self, campaign: Campaign, mission: Mission) -> None:
        self._mission, (self._lo, self._hi) = mission, _period(campaign, mission)
        self._margins: dict[str, int] = {}
        self._unbounded: set[tuple[str, str]] = set()
        for alternative in _alternatives(mission, campaign.mode):
            for type_ in alternative.types:
                self._margins[type_] = max(self._margins.get(type_, 0), *map(abs, alternative.margins))
                if not (alternative.policy.otherwise or alternative.policy).is_local:
                    self._unbounded.add((type_, alternative.file_class or mission.file_classes[0]))

    def has(self, product: Product) -> bool:
        """Return whether a product is in it. For a rule that picks at any distance, all of a class are."""
        mission, type_ = self._mission, product.type
        declared = mission.selectable.get(type_)
        if not declared or declared.semi_static or mission.owner_of(type_).name != product.mission:
            return False
        if (type_, product.file_class) in self._unbounded:
            return True
        # A granule takes the steps on either side of it.
        step = mission.conventions.step_interval(type_) if declared.period == "steps" else 0
        margin = self._margins.get(type_, 0) + step
        return product.span[1] >= self._lo - margin and product.span[0] <= self._hi + margin


def is_in_period(campaign: Campaign, mission: Mission, start: datetime, stop: datetime) -> bool:
    """Return whether a granule lies in a campaign's period, or overhangs it no more than a granule may."""
    if (campaign.start or start) <= start and stop <= (campaign.stop or stop):
        return True
    lo, hi = _period(campaign, mission)
    return lo <= to_micros(start) and to_micros(stop) <= hi


def _period(campaign: Campaign, mission: Mission) -> tuple[int, int]:
    """Return the period in microseconds, with room for the granules that lie across its ends."""
    overhang = duration_to_micros(max(mission.granules.get(campaign.mode, _LEAST_OVERHANG), _LEAST_OVERHANG))
    return (
        to_micros(campaign.start) - overhang if campaign.start else -OPEN_END,
        to_micros(campaign.stop) + overhang if campaign.stop else OPEN_END,
    )


def _alternatives(mission: Mission, mode: str) -> Iterator[Alternative]:
    """Yield the alternatives of every rule of a mode, in all versions, as a query may name any."""
    rule_sets = (each for processor in mission.processors.values() for each in processor.all_rule_sets)
    for input_ in (input_ for each in rule_sets if each.mode == mode for input_ in each.inputs):
        yield from input_.rule.alternatives if input_.rule else ()


def scope_at(
    deployment: Deployment, tx: Transaction, campaign: Campaign, moment: datetime | None
) -> Callable[[Product], bool]:
    """Return the test of a campaign's scope, by the packs of a moment or else by those in force."""
    mission = deployment.packs.at(earlier(tx, moment)).by_name.get(campaign.mission)
    return _Scope(campaign, mission).has if mission else lambda product: False


def given_among(
    deployment: Deployment, tx: Transaction, campaign: Campaign, among: Members, since: datetime = OPEN_START
) -> set[int]:
    """Return those of these versions that a campaign can be given, or could be at some time after `since`."""
    found = campaign_versions.in_baselines(tx, campaign) & among.keys()
    lifetimes = campaign_versions.lifetimes(tx, among.keys())
    if not campaign.freezes:
        has, since = scope_at(deployment, tx, campaign, None), max(since, campaign.created_at)
        return found | {n for n, product in among.items() if lifetimes[n].until > since and has(product)}
    ends = [*(each.known_from for each in campaign.freezes[1:]), OPEN_STOP]
    for moment in (each.moment for each, end in zip(campaign.freezes, ends, strict=True) if end > since):
        has = scope_at(deployment, tx, campaign, moment)
        found |= {n for n, product in among.items() if lifetimes[n].includes(moment) and has(product)}
    return found
