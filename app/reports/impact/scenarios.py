"""Build the states of the catalog that an impact report goes through, for a past or a proposed change."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from auxstage.baselines import activation
from auxstage.campaigns import management
from auxstage.campaigns.view import View, view_of
from auxstage.catalog import baselines, changes, lookup, removals, version_history
from auxstage.catalog.baselines import Baseline
from auxstage.catalog.database import Transaction
from auxstage.deployment.deployment import Deployment
from auxstage.errors import ConflictError, QueryError
from auxstage.lifecycle import withdrawal
from auxstage.missions.packs import Mission, Missions
from auxstage.reports.impact import processors
from auxstage.reports.impact.altered_finder import AlteredFinder
from auxstage.reports.impact.history import CatalogHistory
from auxstage.reports.impact.spans import Span
from auxstage.reports.impact.states import Scenario, in_force
from auxstage.reports.site_processors import rule_sets_in_use
from auxstage.selection.products import Product
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.times import format_time
from auxstage.selection.windows import OPEN_END, to_micros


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
    processor: str | None = None
    version: str | None = None
    type: Sequence[str] = ()
    campaign: str | None = None
    at: datetime | None = None


def scenario_of(deployment: Deployment, tx: Transaction, asked: ImpactQuery) -> Scenario:
    """Return the states around the change, for the processors and modes asked for. Nothing is changed.

    Raise `QueryError` unless the query names exactly one change.
    """
    rollback = asked.rollback or asked.rollback_to
    of_baselines = asked.activate, asked.pin, asked.remove, rollback, asked.baseline
    named = [change for change in (asked.withdraw, asked.reinstate, *of_baselines, asked.since) if change]
    if len(named) != 1 or (asked.until and not asked.since):
        raise QueryError(
            "Give one of withdraw, reinstate, activate, pin, remove, rollback, baseline, or from (and to)."
        )
    if asked.at and not (asked.activate or asked.pin or asked.remove):
        raise QueryError("Only activate, pin and remove can be scheduled. Leave out the time.", field="at")
    view = view_of(deployment, tx, asked.mission, asked.campaign, closed_too=True)
    # Without either, the mission is that of what is named.
    mission = view.mission.name if asked.mission or asked.campaign else None
    if name := asked.withdraw or asked.reinstate:
        view, scenario = _of_product(deployment, tx, view, mission, name, is_added=not asked.withdraw)
    elif asked.since:
        scenario = _between(deployment, tx, view, asked.since, asked.until or tx.at)
    elif asked.baseline:
        baseline = baselines.get(tx, asked.baseline)
        if view.campaign and view.campaign.name != baseline.campaign:
            raise QueryError(
                f"Campaign {view.campaign.name} did not make baseline {baseline.number}. Leave it out."
            )
        view = view_of(deployment, tx, baseline.mission, baseline.campaign, closed_too=True)
        scenario = _of_members(view, _members_around(tx, baseline))
    else:
        missions = deployment.packs.at(tx)
        with deployment.catalog.dry_run() as dry_run:
            baseline = _change_baseline(missions, dry_run, replace(asked, mission=mission))
            members = _members_around(dry_run, baseline)
        view = view_of(deployment, tx, baseline.mission, baseline.campaign)
        scenario = _of_members(view, members)
    return _narrowed(tx, view, scenario, asked)


def _narrowed(tx: Transaction, view: View, scenario: Scenario, asked: ImpactQuery) -> Scenario:
    """Return the scenario for just the modes, processors, versions and types of the query and the view."""
    mission, own_versions = scenario.mission, view.campaign.versions if view.campaign else {}
    modes = list(filter(None, map(view.mode_named, asked.mode))) or _modes(view, mission)
    wanted = processors.having(
        mission, [it for it in mission.modes if it in modes], asked.processor, asked.version
    )
    in_use = {(rules.processor, rules.mode) for rules in rule_sets_in_use(tx, mission)}
    idle = [
        (name, mode)
        for name, mode in wanted
        if mode in mission.processors[name].in_use_with and (name, mode) not in in_use
        if not asked.processor and name not in own_versions
    ]

    holes: dict[str, tuple[int, list[Span]]] = {}

    def with_holes(type_: str, since: int) -> list[Span]:
        if type_ not in mission.selectable or not (period := mission.selectable[type_].period):
            return []
        if type_ not in holes or since < holes[type_][0]:
            # Most reports are about recent times. One that goes further back reads all, and only once.
            since = -2 * OPEN_END if type_ in holes else since
            bridge = mission.conventions.step_interval(type_) if period == "steps" else 0
            owner = mission.owner_of(type_).name
            holes[type_] = since, version_history.with_holes(tx, owner, type_, bridge, since)
        return holes[type_][1]

    return replace(
        scenario,
        snapshots={mode: both for mode, both in scenario.snapshots.items() if mode in modes},
        processors={
            (name, mode): asked.version or own_versions.get(name)
            for name, mode in wanted
            if mode in scenario.snapshots and (name, mode) not in idle
        },
        types=set(map(mission.selectable_named, asked.type)),
        left_out=list(dict.fromkeys(name for name, _ in idle)),
        campaign=view.campaign_name,
        with_holes=with_holes,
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
        mission, "", "", list(dict.fromkeys(map(mission.mode_named, asked.mode))), asked.at
    )
    if asked.campaign:
        change = management.change_in(tx, asked.campaign, change)
    if asked.remove:
        return activation.remove(tx, change, asked.remove)
    if not versions:
        return activation.roll_back(tx, change, asked.rollback_to)
    try:
        return (activation.pin if asked.pin else activation.activate)(tx, change, versions)
    except ConflictError as error:
        raise ConflictError(f"{error} For the impact of a baseline that exists, give its number.") from None


def _of_product(
    deployment: Deployment, tx: Transaction, view: View, mission_name: str | None, name: str, is_added: bool
) -> tuple[View, Scenario]:
    """Return the scenario in which a product is reinstated (`is_added`) or withdrawn, with its view.

    A withdrawal that has been made is shown as it was.
    """
    version, product, removal = lookup.find_record(tx, name)
    moment = changes.end_of(tx, version) if removal and not is_added else None
    if not moment:
        product = (withdrawal.check_reinstatable if is_added else withdrawal.check_withdrawable)(tx, name)[1]
    then = changes.earlier(tx, moment)
    mission, others = _missions_taking(deployment.packs.at(then), product, mission_name)
    view = view if view.campaign else View(deployment, tx, mission)
    if moment:
        scenario = replace(
            _between(deployment, tx, view, moment - timedelta.resolution, moment), history=None
        )
    else:
        snapshots = {mode: view.snapshot(mode) for mode in _modes(view, view.mission)}
        scenario = Scenario(
            mission=view.mission,
            snapshots={mode: (it, _altered(it, product, is_added)) for mode, it in snapshots.items()},
            changed=lambda type_: [product.span] if type_ == product.type else [],
        )
    if view.campaign and view.campaign.frozen_at:
        warning = f"Campaign {view.campaign.name} is frozen, so this reaches it only when it is advanced."
        return view, replace(scenario, snapshots={}, warnings=[warning])
    return view, replace(scenario, others=[] if view.campaign else others)


def _altered(snapshot: CatalogSnapshot, product: Product, is_added: bool) -> CatalogSnapshot:
    """Return the snapshot with a product more or fewer. A withdrawn one also leaves a campaign's baseline."""
    held = (each for of_type in snapshot.baseline_products.values() for each in of_type)
    kept = snapshot.with_baseline(snapshot.baseline, (it for it in held if is_added or it.id != product.id))
    return replace(kept, finder=AlteredFinder(snapshot.finder, product, is_added))


def _missions_taking(
    missions: Missions, product: Product, mission_name: str | None
) -> tuple[Mission, list[Mission]]:
    """Return the mission asked about (by default the product's), and the others that take its type."""
    owner, mission = missions.named(product.mission), missions.named(mission_name or product.mission)
    taking = [other for other in missions.by_name.values() if other.owner_of(product.type).name == owner.name]
    if mission not in taking:
        raise QueryError(f"{mission.name} takes no {product.type} of {owner.name}. Leave the mission out.")
    return mission, [other for other in taking if other is not mission]


def _between(deployment: Deployment, tx: Transaction, view: View, one: datetime, other: datetime) -> Scenario:
    """Return the scenario of all that a view had from one time to another, since any campaign's start."""
    if max(one, other) > tx.at:
        field = "from" if one > tx.at else "to"
        raise QueryError(f"That time is in the future. Give one up to {format_time(tx.at)}.", field=field)
    if view.campaign:
        one, other = (max(moment, view.campaign.created_at) for moment in (one, other))
    history = CatalogHistory(deployment, tx, view, min(one, other), max(one, other))
    ends = to_micros(one), to_micros(other)
    earlier, mission = (in_force(history.missions, state) for state in ends)
    return Scenario(
        mission=mission,
        earlier=earlier,
        snapshots={
            mode: (history.snapshot(mode, ends[0]), history.snapshot(mode, ends[1]))
            for mode in _modes(view, mission)
        },
        changed=lambda type_: [change.span for change in history.changes(type_)],
        history=history,
        is_backward=other < one,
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
            members(
                mode, baselines.active(tx, baseline.mission, mode, moment, number - 1, baseline.campaign)
            ),
            members(mode, baseline),
        )
        for mode in baseline.change
    }


def _of_members(view: View, members: _Members) -> Scenario:
    """Return the scenario in which only the baselines' products differ."""
    snapshots = {mode: view.snapshot(mode) for mode in members}
    return Scenario(
        mission=view.mission,
        snapshots={
            mode: (snapshots[mode].with_baseline(None, old), snapshots[mode].with_baseline(None, new))
            for mode, (old, new) in members.items()
        },
    )


def _modes(view: View, mission: Mission) -> Sequence[str]:
    return [view.campaign.mode] if view.campaign else mission.modes
