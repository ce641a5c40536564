"""Tell where the baselines hold a product, whether it is selected there, and what is scheduled for it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime

from auxstage.baselines.activation import all_modes
from auxstage.catalog import baselines
from auxstage.catalog.database import Transaction
from auxstage.deployment.deployment import Deployment
from auxstage.missions.mission import Mission
from auxstage.selection import standing
from auxstage.selection.baselines import Members, content_key
from auxstage.selection.products import Product
from auxstage.selection.standing import Outranked


@dataclass(frozen=True)
class Turn:
    """A scheduled baseline that brings a product in, or takes it out."""

    baseline: int
    at: datetime
    comes: bool


@dataclass
class Standing:
    """How one product stands in operations. Each list is of modes."""

    held: list[str] = field(default_factory=list)
    """Where the active baseline has it, and it counts."""
    ignored: list[str] = field(default_factory=list)
    """Where the active baseline has it, but an edit of the packs has it ignored."""
    earlier_bytes: list[str] = field(default_factory=list)
    """Where the active baseline has it as it was before it was corrected or grew."""
    outranked: dict[Outranked, list[str]] = field(default_factory=dict)
    turns: dict[Turn, list[str]] = field(default_factory=dict)


def outranked_in(
    deployment: Deployment,
    tx: Transaction,
    mission: Mission,
    members: Mapping[str, Members],
    types: Collection[tuple[str, str]] | None = None,
) -> dict[Outranked, list[str]]:
    """Return the periods in which tables of these modes' baselines are not selected, with their modes.

    `types` are the pairs of a mode and a type to look at, by default all. `tx` must be a read.
    """
    found: dict[Outranked, list[str]] = {}
    for mode in filter(members.__contains__, mission.modes):
        snapshot = deployment.cache.snapshot(tx, mission, mode, mission.file_classes[:1])
        snapshot = snapshot.with_baseline(None, members[mode].values())
        rule_sets = (processor.rule_sets.get(mode) for processor in mission.processors.values())
        inputs = [wanted for rules in rule_sets if rules for wanted in rules.inputs]
        for type_ in sorted(snapshot.baseline_products):
            if types is None or (mode, type_) in types:
                for period in standing.outranked(snapshot, inputs, type_):
                    found.setdefault(period, []).append(mode)
    return found


def of_product(deployment: Deployment, tx: Transaction, mission: Mission, product: Product) -> Standing:
    """Return how a product stands in the active and the scheduled baselines of operations."""
    found, holding = Standing(), {}
    scheduled = baselines.scheduled_after(tx, mission.name, tx.at)
    for mode in all_modes(tx, mission):
        members = baselines.active_members(tx, mission.name, [mode])
        held = [member for member in members.values() if member.id == product.id]
        counting = [member for member in held if mode in mission.modes and mission.conventions.counts(member)]
        if content_key(product) in map(content_key, counting):
            found.held.append(mode)
            holding[mode] = members
        elif held:
            (found.earlier_bytes if counting else found.ignored).append(mode)
        is_in = bool(held)
        for later in (baseline for baseline in scheduled if mode in baseline.change):
            if is_in != any(it.id == product.id for it in baselines.members(tx, later, mode).values()):
                is_in = not is_in
                found.turns.setdefault(Turn(later.number, later.effective_from, is_in), []).append(mode)
    periods = outranked_in(deployment, tx, mission, holding, {(mode, product.type) for mode in holding})
    found.outranked = {period: modes for period, modes in periods.items() if period.table.id == product.id}
    return found
