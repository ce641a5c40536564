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
from auxstage.selection.products import File, Product
from auxstage.selection.snapshot import CatalogSnapshot, Classes, ProductFinder, RemovedProduct, WaitingStep
from auxstage.selection.times import format_time
from auxstage.selection.windows import Window

_MAX_CHANGES = 50_000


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
    rollback = asked.rollback or asked.rollback_to
    of_baselines = asked.activate, asked.pin, asked.remove, rollback, asked.baseline
    named = [change for change in (asked.withdraw, asked.reinstate, *of_baselines, asked.since) if change]
    if len(named) != 1 or (asked.until and not asked.since):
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
        with deployment.catalog.dry_run() as dry_run:
            baseline = _change_baseline(missions, dry_run, asked)
            members = _members_around(dry_run, baseline)
        scenario = _of_members(deployment, tx, baseline.mission, members)
    modes = set(map(scenario.mission.mode_named, asked.mode)) or scenario.snapshots
    return replace(
        scenario, snapshots={mode: both for mode, both in scenario.snapshots.items() if mode in modes}
    )


def _change_baseline(missions: Missions, tx: Transaction, asked: ImpactQuery) -> Baseline:
    """Make the change to the baseline that the query proposes. `tx` must be that of a dry run."""
    versions = dict(lookup.find_unambiguous(tx, name) for name in (*asked.activate, *asked.pin))
    named = [
        *versions.values(),
        *(removal.product for name in asked.remove for removal in removals.named(tx, name)),
    ]
    mission = missions.named(asked.mission or next((product.mission for product in named), None))
    change = activation.BaselineChange(
        mission, "", "", list(dict.fromkeys(map(mission.mode_named, asked.mode)))
    )
    if asked.remove:
        return activation.remove(tx, change, asked.remove)
    if not versions:
        return activation.roll_back(tx, change, asked.rollback_to)
    try:
        return (activation.pin if asked.pin else activation.activate)(tx, change, versions)
    except ConflictError as error:
        raise ConflictError(f"{error} For the impact of a baseline that exists, give its number.") from None


def _of_withdrawal(deployment: Deployment, tx: Transaction, name: str, mission_name: str | None) -> Scenario:
    """Return the scenario of a withdrawal as it would be, or as it was if it has been made."""
    version, product, removal = lookup.find_record(tx, name)
    if removal is None:
        return _of_product(
            deployment, tx, withdrawal.check_withdrawable(tx, name)[1], mission_name, is_added=False
        )
    moment = changes.end_of(tx, version)
    mission, others = _missions_taking(deployment.packs.at(replace(tx, at=moment)), product, mission_name)
    scenario = _between(deployment, tx, mission.name, moment - timedelta.resolution, moment)
    return replace(scenario, others=others)


def _missions_taking(
    missions: Missions, product: Product, mission_name: str | None
) -> tuple[Mission, list[Mission]]:
    """Return the mission asked about (by default the product's), and the others that take its type."""
    owner, mission = missions.named(product.mission), missions.named(mission_name or product.mission)
    taking = [other for other in missions.by_name.values() if other.owner_of(product.type).name == owner.name]
    if mission not in taking:
        raise QueryError(f"{mission.name} takes no {product.type} of {owner.name}. Leave the mission out.")
    return mission, [other for other in taking if other is not mission]


def _between(deployment: Deployment, tx: Transaction, name: str, one: datetime, other: datetime) -> Scenario:
    """Return the scenario that compares the catalog at two times.

    Each time is read under the packs then in force. If those lack the mission, the other time's are used.
    """
    if max(one, other) > tx.at:
        raise QueryError(f"That time is in the future. Give one up to {format_time(tx.at)}.")
    then = [replace(tx, at=moment) for moment in (one, other)]
    first, second = (deployment.packs.at(past_tx).by_name.get(name) for past_tx in then)
    mission = second or first or deployment.packs.at(tx).named(name)
    earlier = first or mission

    @cache
    def changed(type_: str) -> list[Span]:
        owner = mission.owner_of(type_).name
        spans = changes.validities(tx, owner, type_, min(one, other), max(one, other), _MAX_CHANGES)
        if len(spans) >= _MAX_CHANGES:
            raise too_many_differences()
        return spans

    old, new = _snapshots(deployment, then[0], earlier), _snapshots(deployment, then[1], mission)
    snapshots = {mode: (old[mode], new[mode]) for mode in new if mode in old}
    return Scenario(mission=mission, earlier=earlier, snapshots=snapshots, changed=changed)


def _of_product(
    deployment: Deployment, tx: Transaction, product: Product, mission_name: str | None, is_added: bool
) -> Scenario:
    """Return the scenario in which a product is reinstated (`is_added`) or withdrawn."""
    mission, others = _missions_taking(deployment.packs.at(tx), product, mission_name)
    snapshots = {
        mode: (snapshot, replace(snapshot, finder=_AlteredFinder(snapshot.finder, product, is_added)))
        for mode, snapshot in _snapshots(deployment, tx, mission).items()
    }
    return Scenario(
        mission=mission,
        others=others,
        snapshots=snapshots,
        changed=lambda type_: [product.span] if type_ == product.type else [],
    )


_Members = dict[str, tuple[Sequence[Product], Sequence[Product]]]
"""For each mode, the products of its baseline before and after a change."""


def _members_around(tx: Transaction, baseline: Baseline) -> _Members:
    """Return the products before and after a baseline, for each mode that it changes."""

    def members(mode: str, by: Baseline | None) -> list[Product]:
        # Otherwise a table would differ from itself merely because it has been activated since.
        return [replace(product, is_candidate=False) for product in baselines.members(tx, by, mode).values()]

    moment, number = baseline.effective_from, baseline.number
    return {
        mode: (
            members(mode, baselines.active(tx, baseline.mission, mode, moment, number - 1)),
            members(mode, baseline),
        )
        for mode in baseline.change
    }


def _of_members(deployment: Deployment, tx: Transaction, mission_name: str, members: _Members) -> Scenario:
    """Return the scenario in which only the baselines' products differ."""
    mission = deployment.packs.at(tx).named(mission_name)
    snapshots = _snapshots(deployment, tx, mission)
    return Scenario(
        mission=mission,
        snapshots={
            mode: (snapshots[mode].with_baseline(None, old), snapshots[mode].with_baseline(None, new))
            for mode, (old, new) in members.items()
        },
    )


def _snapshots(deployment: Deployment, tx: Transaction, mission: Mission) -> dict[str, CatalogSnapshot]:
    return {mode: deployment.cache.processor_snapshot(tx, mission, mode) for mode in mission.modes}


@dataclass(frozen=True)
class _AlteredFinder:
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
            product
            for product in self.real.shortlist(type_, classes, policy, window, depth + 1)
            if product.id != self.product.id
        ]
        return [*others, self.product] if self.is_added else others

    def removed(self, type_: str, classes: Classes, policy: Policy, window: Window) -> list[RemovedProduct]:
        others = [
            removal
            for removal in self.real.removed(type_, classes, policy, window)
            if removal.product.id != self.product.id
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

    def waiting_steps(self, type_: str, lo: int, hi: int) -> list[WaitingStep]:
        return self.real.waiting_steps(type_, lo, hi)

    def shortened(self, file: File, stop: datetime) -> File | None:
        return self.real.shortened(file, stop)
