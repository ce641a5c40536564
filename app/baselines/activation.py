"""Change what is active. Each change is one transaction on the latest state, so that none is lost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from auxstage.catalog import audit, baselines, products, removals
from auxstage.catalog.baselines import Baseline
from auxstage.catalog.database import Transaction
from auxstage.catalog.lookup import removal_message
from auxstage.errors import ConflictError, QueryError
from auxstage.missions.packs import Mission
from auxstage.selection.baselines import Edit, Members, apply_edit, baseline_key
from auxstage.selection.products import Kind, Product
from auxstage.selection.times import format_time

# A caller's "now" is a little old when it gets here.
_JUST_NOW = timedelta(minutes=1)


@dataclass(frozen=True)
class BaselineChange:
    mission: Mission
    actor: str
    reason: str
    modes: Sequence[str] = ()
    """Empty: all that it can apply to."""
    at: datetime | None = None


def activate(tx: Transaction, order: BaselineChange, versions: Members) -> Baseline:
    for product in versions.values():
        if product.kind is not Kind.SEMI_STATIC:
            raise QueryError(f"{product.name} is chosen by time, and needs no activation. It can be pinned.")
    served = {n: order.mission.modes_served(product.file_class) for n, product in versions.items()}
    return _add(tx, order, "activate", versions, served)


def pin(tx: Transaction, order: BaselineChange, versions: Members) -> Baseline:
    for product in versions.values():
        if product.kind is Kind.SEMI_STATIC:
            raise QueryError(f"{product.name} is semi-static. Activate it instead.")
    mission = order.mission
    served = {n: mission.pin_modes if mission.modes_served(p.file_class) else () for n, p in versions.items()}
    return _add(tx, order, "pin", versions, served)


def remove(tx: Transaction, order: BaselineChange, names: Sequence[str]) -> Baseline:
    """Take products out without a successor, or unpin them."""
    change, unknown = {}, set(names)
    for mode in order.modes or order.mission.modes:
        held = baselines.members(tx, baselines.active(tx, order.mission.name, mode, _moment(tx, order)), mode)
        found = {
            n: keys
            for n, p in held.items()
            if (keys := {p.name, p.name.partition(".")[0], p.id} & set(names))
        }
        unknown.difference_update(*found.values())
        if found:
            change[mode] = Edit(removed=list(found))
    if unknown:
        raise ConflictError(f"{min(unknown)} is not active. `auxstage baseline show` lists what is.")
    return _commit(tx, order, "remove", change)


def roll_back(tx: Transaction, order: BaselineChange, to: int | None, seen: int | None = None) -> Baseline:
    """To how things stood at baseline `to`; by default, to before the latest change that still stands."""
    mission, modes = order.mission.name, order.modes or order.mission.modes
    for newest in baselines.newest(tx, mission, None, 1) if seen is not None else ():
        if newest.number != seen:
            raise ConflictError(
                f"{newest.actor} has made baseline {newest.number} meanwhile. Look again first."
            )
    now = {mode: active for mode in modes if (active := baselines.active(tx, mission, mode))}
    if to is None:
        undoable = {
            m: b
            for m, b in now.items()
            if baselines.previous_of(tx, b.number, m) or baselines.members(tx, b, m)
        }
        latest = max(undoable.values(), key=lambda b: (b.effective_from, b.number), default=None)
        numbers = {m: baselines.previous_of(tx, b.number, m) for m, b in undoable.items() if b == latest}
        targets = {mode: baselines.get(tx, number) if number else None for mode, number in numbers.items()}
    else:
        then = baselines.get(tx, to)
        if then.mission != mission or then.cancelled_at or then.effective_from > tx.at:
            raise ConflictError(f"Baseline {to} has never been active for {mission}. Choose one that has.")
        targets = {mode: in_force_at(tx, then, mode) for mode in now}
    change, previous = {}, {}
    for mode, target in targets.items():
        held, wanted = (set(baselines.members(tx, baseline, mode)) for baseline in (now[mode], target))
        if held != wanted or to is None:
            change[mode] = Edit(sorted(wanted - held), sorted(held - wanted))
            previous[mode] = baselines.previous_of(tx, target.number, mode) if target else None
    if not change:
        raise ConflictError("There is nothing to roll back. `auxstage baseline list` shows what is active.")
    return _commit(tx, order, "rollback", change, previous)


def cancel(tx: Transaction, order: BaselineChange, number: int) -> Baseline:
    baseline = baselines.get(tx, number)
    if baseline.cancelled_at or baseline.effective_from <= tx.at:
        raise ConflictError(f"Baseline {number} is not waiting to take effect. Roll back instead.")
    baselines.cancel(tx, number)
    audit.record(tx, order.actor, "baseline.cancel", str(number), order.reason, {})
    _carry_forward(tx, order, baseline)
    return baselines.get(tx, number)


def in_force_at(tx: Transaction, baseline: Baseline, mode: str) -> Baseline | None:
    """The baseline itself, or for a mode that it leaves alone, the one that goes on."""
    if mode in baseline.change:
        return baseline
    return baselines.active(tx, baseline.mission, mode, baseline.effective_from, baseline.number)


def _add(
    tx: Transaction,
    order: BaselineChange,
    action: str,
    versions: Members,
    served: Mapping[int, Sequence[str]],
) -> Baseline:
    if len(set(map(baseline_key, versions.values()))) < len(versions):
        raise QueryError("Two of these have one type, class and validity start. Name only one of them.")
    for version, product in versions.items():
        if product.mission != order.mission.name or not served[version]:
            raise QueryError(
                f"{product.name} serves no mode of {order.mission.name}. Deliver it as another class."
            )
        if not set(order.modes) <= set(served[version]):
            raise QueryError(
                f"{product.name} can serve only {', '.join(served[version])}. Leave out the other modes."
            )
    change = {}
    for mode in order.modes or order.mission.modes:
        held = baselines.members(tx, baselines.active(tx, order.mission.name, mode, _moment(tx, order)), mode)
        if added := [version for version in versions if mode in served[version] and version not in held]:
            change[mode] = Edit(added)
    if not change:
        raise ConflictError("That is active already, or will be by then, so no baseline is made.")
    return _commit(tx, order, action, change)


def _moment(tx: Transaction, order: BaselineChange) -> datetime:
    if order.at and order.at < tx.at - _JUST_NOW:
        raise QueryError(
            f"{format_time(order.at)} is past, and answers were given. Give a later time, or none."
        )
    return max(order.at or tx.at, tx.at)


def _commit(
    tx: Transaction,
    order: BaselineChange,
    action: str,
    change: Mapping[str, Edit],
    previous: Mapping[str, int | None] | None = None,
) -> Baseline:
    for product in products.by_version(tx, {n for edit in change.values() for n in edit.added}).values():
        _refuse_removed(tx, product)
    draft = Baseline(
        mission=order.mission.name,
        action=action,
        change=change,
        actor=order.actor,
        reason=order.reason,
        created_at=tx.at,
        effective_from=_moment(tx, order),
    )
    made = _make(tx, draft, previous)
    details = {"modes": list(change), "effective_from": format_time(made.effective_from)}
    for key in Edit._fields:
        touched = products.by_version(tx, {n for edit in change.values() for n in getattr(edit, key)})
        details[key] = [product.name for product in touched.values()]
    audit.record(tx, order.actor, f"baseline.{action}", str(made.number), order.reason, details)
    _carry_forward(tx, order, made)
    return made


def _refuse_removed(tx: Transaction, product: Product) -> None:
    """An earlier baseline may hold what was taken out since."""
    if removal := removals.of(tx, product.id):
        raise ConflictError(removal_message(removal))
    alike = [
        n for n, version in products.versions_of(tx, product.id).items() if version.files == product.files
    ]
    if removals.history(tx, alike[-1:]):
        raise ConflictError(
            f"These bytes of {product.name} were withdrawn, and corrected since. Pin the correction."
        )


def _make(tx: Transaction, draft: Baseline, previous: Mapping[str, int | None] | None = None) -> Baseline:
    before = {mode: baselines.active(tx, draft.mission, mode, draft.effective_from) for mode in draft.change}
    held = {
        mode: apply_edit(baselines.members(tx, before[mode], mode), products.by_version(tx, added), removed)
        for mode, (added, removed) in draft.change.items()
    }
    previous = previous or {mode: baseline.number if baseline else None for mode, baseline in before.items()}
    return replace(draft, number=baselines.add(tx, draft, held, previous))


def _carry_forward(tx: Transaction, order: BaselineChange, changed: Baseline) -> None:
    """A baseline that is scheduled for later would undo this change, so it is made anew on top of it."""
    later = [
        baseline
        for baseline in baselines.scheduled_after(
            tx, changed.mission, changed.effective_from - timedelta.resolution
        )
        if (baseline.effective_from, baseline.number) > (changed.effective_from, changed.number)
    ]
    if not any(baseline.change.keys() & changed.change.keys() for baseline in later):
        return
    for baseline in later:
        baselines.cancel(tx, baseline.number)
    for baseline in later:
        anew = _make(tx, replace(baseline, created_at=tx.at, replaces=baseline.number))
        reason = f"It replaces baseline {baseline.number}, which was made before {changed.number} changed."
        audit.record(tx, order.actor, "baseline.carry-forward", str(anew.number), reason, {})
