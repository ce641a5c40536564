"""Build the two states of the catalog that an impact report compares, for a past or a proposed change."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cache

from auxstage.baselines import activation
from auxstage.catalog import baselines, changes, lookup, removals
from auxstage.catalog.baselines import Baseline
from auxstage.catalog.database import Transaction
from auxstage.deployment.deployment import Deployment
from auxstage.errors import ConflictError, QueryError
from auxstage.lifecycle import withdrawal
from auxstage.missions.packs import Mission, Missions
from auxstage.reports.impact import Scenario, Span, too_many_differences
from auxstage.selection.index import Numbers
from auxstage.selection.policies import Policy
from auxstage.selection.products import Product
from auxstage.selection.snapshot import CatalogSnapshot, Classes, ProductFinder, RemovedProduct
from auxstage.selection.times import format_time
from auxstage.selection.windows import Window

_MOST_CHANGES = 50_000


@dataclass(frozen=True, kw_only=True)
class ImpactQuery:
    """The change whose impact is asked for.

    Exactly one of the fields before `until` names the change. `rollback` and `rollback_to` count as one.
    """

    withdraw: str | None = None
    reinstate: str | None = None
    activate: Sequence[str] = ()
    pin: Sequence[str] = ()
    remove: Sequence[str] = ()
    rollback: bool = False
    rollback_to: int | None = None
    baseline: int | None = None
    since: datetime | None = None
    until: datetime | None = None
    mission: str | None = None
    mode: Sequence[str] = ()


def scenario_of(deployment: Deployment, tx: Transaction, asked: ImpactQuery) -> Scenario:
    """Return the states before and after the change, for the modes asked for. Nothing is changed.

    Raise `QueryError` unless the query names exactly one change.
    """
    missions = deployment.packs.at(tx)
    orders = asked.activate, asked.pin, asked.remove, asked.rollback or asked.rollback_to
    if sum(map(bool, (asked.withdraw, asked.reinstate, *orders, asked.baseline, asked.since))) != 1 or (
        asked.until and not asked.since
    ):
        raise QueryError(
            "Give one of withdraw, reinstate, activate, pin, remove, rollback, baseline, or from (and to)."
        )
    if asked.withdraw:
        scenario = _of_withdrawal(deployment, tx, asked.withdraw, asked.mission)
    elif asked.reinstate:
        product = withdrawal.check_reinstatable(tx, asked.reinstate)[1]
        scenario = _of_product(deployment, tx, product, asked.mission, is_added=True)
    elif asked.baseline:
        baseline = baselines.get(tx, asked.baseline)
        scenario = _of_members(deployment, tx, baseline.mission, _members_around(tx, baseline))
    elif asked.since:
        scenario = _between(
            deployment, tx, missions.named(asked.mission).name, asked.since, asked.until or tx.at
        )
    else:
        with deployment.catalog.dry_run() as rehearsal:
            baseline = _order(missions, rehearsal, asked)
            members = _members_around(rehearsal, baseline)
        scenario = _of_members(deployment, tx, baseline.mission, members)
    modes = set(map(scenario.mission.mode_named, asked.mode)) or scenario.snapshots
    return replace(
        scenario, snapshots={mode: both for mode, both in scenario.snapshots.items() if mode in modes}
    )


def _order(missions: Missions, tx: Transaction, asked: ImpactQuery) -> Baseline:
    """Make the change to the baseline that the query proposes. `tx` must be that of a dry run."""
    versions = dict(lookup.find_unambiguous(tx, name) for name in (*asked.activate, *asked.pin))
    named = [*versions.values(), *(it.product for name in asked.remove for it in removals.named(tx, name))]
    mission = missions.named(asked.mission or next((product.mission for product in named), None))
    order = activation.BaselineChange(
        mission, "", "", list(dict.fromkeys(map(mission.mode_named, asked.mode)))
    )
    if asked.remove:
        return activation.remove(tx, order, asked.remove)
    if not versions:
        return activation.roll_back(tx, order, asked.rollback_to)
    try:
        return (activation.pin if asked.pin else activation.activate)(tx, order, versions)
    except ConflictError as error:
        raise ConflictError(f"{error} For the impact of a baseline that exists, give its number.") from None


def _of_withdrawal(deployment: Deployment, tx: Transaction, name: str, asked: str | None) -> Scenario:
    """Return the scenario of a withdrawal as it would be, or as it was if it has been made."""
    version, product, removal = lookup.find_record(tx, name)
    if removal is None:
        return _of_product(deployment, tx, withdrawal.check_withdrawable(tx, name)[1], asked, is_added=False)
    moment = changes.end_of(tx, version)
    mission, others = _takers(deployment.packs.at(replace(tx, at=moment)), product, asked)
    scenario = _between(deployment, tx, mission.name, moment - timedelta.resolution, moment)
    return replace(scenario, others=others)


def _takers(missions: Missions, product: Product, asked: str | None) -> tuple[Mission, list[Mission]]:
    """Return the mission asked about (by default the product's), and the others that take its type."""
    owner, mission = missions.named(product.mission), missions.named(asked or product.mission)
    takers = [it for it in missions.by_name.values() if it.owner_of(product.type).name == owner.name]
    if mission not in takers:
        raise QueryError(f"{mission.name} takes no {product.type} of {owner.name}. Leave the mission out.")
    return mission, [it for it in takers if it is not mission]


def _between(deployment: Deployment, tx: Transaction, name: str, one: datetime, other: datetime) -> Scenario:
    """Return the scenario that compares the catalog at two times.

    Each time is read under the packs then in force. If those lack the mission, the other time's are used.
    """
    if max(one, other) > tx.at:
        raise QueryError(f"That time is in the future. Give one up to {format_time(tx.at)}.")
    then = [replace(tx, at=moment) for moment in (one, other)]
    first, second = (deployment.packs.at(it).by_name.get(name) for it in then)
    mission = second or first or deployment.packs.at(tx).named(name)
    earlier = first or mission

    @cache
    def changed(type_: str) -> list[Span]:
        owner = mission.owner_of(type_).name
        spans = changes.validities(tx, owner, type_, min(one, other), max(one, other), _MOST_CHANGES)
        if len(spans) >= _MOST_CHANGES:
            raise too_many_differences()
        return spans

    old, new = _stocks(deployment, then[0], earlier), _stocks(deployment, then[1], mission)
    stocks = {mode: (old[mode], new[mode]) for mode in new if mode in old}
    return Scenario(mission=mission, earlier=earlier, snapshots=stocks, changed=changed)


def _of_product(
    deployment: Deployment, tx: Transaction, product: Product, asked: str | None, is_added: bool
) -> Scenario:
    """Return the scenario in which a product is reinstated (`is_added`) or withdrawn."""
    mission, others = _takers(deployment.packs.at(tx), product, asked)
    stocks = {
        mode: (stock, replace(stock, finder=_Altered(stock.finder, product, is_added)))
        for mode, stock in _stocks(deployment, tx, mission).items()
    }
    return Scenario(
        mission=mission,
        others=others,
        snapshots=stocks,
        changed=lambda type_: [product.span] if type_ == product.type else [],
    )


_Members = dict[str, tuple[Sequence[Product], Sequence[Product]]]
"""For each mode, the products of its baseline before and after a change."""


def _members_around(tx: Transaction, baseline: Baseline) -> _Members:
    """Return the products before and after a baseline, for each mode that it changes."""
    def held(mode: str, by: Baseline | None) -> list[Product]:
        # A table is no other for having been active.
        return [replace(product, is_candidate=False) for product in baselines.members(tx, by, mode).values()]

    moment, number = baseline.effective_from, baseline.number
    return {
        mode: (
            held(mode, baselines.active(tx, baseline.mission, mode, moment, number - 1)),
            held(mode, baseline),
        )
        for mode in baseline.change
    }


def _of_members(deployment: Deployment, tx: Transaction, mission_name: str, members: _Members) -> Scenario:
    """Return the scenario in which only the baselines' products differ."""
    mission = deployment.packs.at(tx).named(mission_name)
    stocks = _stocks(deployment, tx, mission)
    return Scenario(
        mission=mission,
        snapshots={
            m: (stocks[m].with_baseline(None, old), stocks[m].with_baseline(None, new))
            for m, (old, new) in members.items()
        },
    )


def _stocks(deployment: Deployment, tx: Transaction, mission: Mission) -> dict[str, CatalogSnapshot]:
    return {mode: deployment.cache.processor_snapshot(tx, mission, mode) for mode in mission.modes}


@dataclass(frozen=True)
class _Altered:
    """A `ProductFinder` that finds one product more, or one fewer, than the real one."""

    real: ProductFinder
    product: Product
    is_added: bool

    def shortlist(
        self, type_: str, classes: Classes, policy: Policy, window: Window, depth: int = 1
    ) -> list[Product]:
        if type_ != self.product.type or self.product.file_class not in classes:
            return self.real.shortlist(type_, classes, policy, window, depth)
        others = [
            p
            for p in self.real.shortlist(type_, classes, policy, window, depth + 1)
            if p.id != self.product.id
        ]
        return [*others, self.product] if self.is_added else others

    def removed(self, type_: str, classes: Classes, policy: Policy, window: Window) -> list[RemovedProduct]:
        others = [
            it for it in self.real.removed(type_, classes, policy, window) if it.product.id != self.product.id
        ]
        is_among = type_ == self.product.type and self.product.file_class in classes
        if self.is_added or not is_among or not policy.admits(self.product, window):
            return others
        return [*others, RemovedProduct(self.product, "withdrawn", self.product.generated_at)]

    def touching(self, type_: str, classes: Classes, lo: int, hi: int) -> Numbers:
        return self.real.touching(type_, classes, lo, hi)

    def by_number(self, numbers: Sequence[int]) -> list[Product]:
        return self.real.by_number(numbers)

    def tables(self, type_: str) -> list[Product]:
        return self.real.tables(type_)
