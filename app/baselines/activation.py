"""Make a new baseline: activate, pin, remove, roll back or cancel.

Each change is one transaction on the latest state, so that no operator's change is lost to another's.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from auxstage.baselines import rollback, writing
from auxstage.catalog import baselines, products
from auxstage.catalog.baselines import Baseline
from auxstage.catalog.database import Transaction
from auxstage.errors import ConflictError, QueryError
from auxstage.missions.packs import Mission
from auxstage.selection.baselines import Edit, Members, baseline_key, content_key
from auxstage.selection.products import Kind, Product
from auxstage.selection.times import format_time

# A caller's "now" is a little old when it gets here.
_JUST_NOW = timedelta(minutes=1)


@dataclass(frozen=True)
class BaselineChange:
    """Who asks for a change to a mission's baselines, why, for which modes and from when."""

    mission: Mission
    actor: str
    reason: str
    modes: Sequence[str] = ()
    """If empty, every mode that the change can apply to."""
    at: datetime | None = None
    """If None, at once."""
    campaign: str | None = None
    """The name of the campaign whose baselines change. Its mode must be the only one of `modes`."""


def activate(tx: Transaction, request: BaselineChange, versions: Members) -> Baseline:
    """Make a baseline in which these semi-static products replace those of their type, class and start."""
    return writing.commit(tx, plan_activation(tx, request, versions))


def plan_activation(tx: Transaction, request: BaselineChange, versions: Members) -> Baseline:
    """Return the draft of what `activate` would make, or raise what it would raise."""
    versions = as_declared(tx, request.mission, versions)
    return _add(tx, request, "activate", versions, check_tables(request.mission, versions))


def as_declared(tx: Transaction, mission: Mission, versions: Members) -> Members:
    """Return these products, each in a version of the kind that its type has in this mission's packs.

    That is another version only for a campaign that is frozen before an edit of the type.
    """
    found = {}
    for version, product in versions.items():
        if product.type in mission.types and not _has_declared_kind(mission, product):
            version, product = max(
                (
                    (number, other)
                    for number, other in products.versions_of(tx, product.id).items()
                    if other.files == product.files and _has_declared_kind(mission, other)
                ),
                key=lambda item: item[0],
                default=(version, product),
            )
        found[version] = product
    return found


def _has_declared_kind(mission: Mission, product: Product) -> bool:
    return (product.kind is Kind.SEMI_STATIC) == mission.types[product.type].semi_static


def check_types(mission: Mission, versions: Members) -> Members:
    """Return the products that somebody has named for a baseline. Refuse one whose type the packs dropped."""
    for product in versions.values():
        if product.mission == mission.name and product.type not in mission.types:
            raise QueryError(
                f"{product.name} is of the type {product.type}, which no pack of {mission.name} declares."
                " Declare it again, or deliver the file as another type."
            )
    return versions


def _check_kind(mission: Mission, product: Product) -> None:
    """Refuse a product that a baseline would ignore, because it is not of its type's kind."""
    if product.mission != mission.name or (declared := mission.types.get(product.type)) is None:
        return
    if product.kind is Kind.ASSEMBLED and declared.semi_static:
        raise QueryError(
            f"{product.name} was assembled from forecast steps, so it cannot be a table. Make"
            f" {product.type} dynamic in its pack."
        )
    if not _has_declared_kind(mission, product):
        raise QueryError(
            f"{product.name} came after an edit of {product.type} that is not in force here. If this is a"
            " frozen campaign, run `auxstage campaign advance`."
        )


def check_tables(mission: Mission, versions: Members) -> dict[int, Sequence[str]]:
    """Return the modes that each table can serve. Refuse tables that cannot be activated together."""
    for product in versions.values():
        _check_kind(mission, product)
        if product.kind is not Kind.SEMI_STATIC:
            raise QueryError(f"{product.name} is chosen by time, and needs no activation. It can be pinned.")
    served: dict[int, Sequence[str]] = {
        version: mission.modes_served(product.file_class) for version, product in versions.items()
    }
    _check_together(mission, versions, served)
    return served


def pin(tx: Transaction, request: BaselineChange, versions: Members) -> Baseline:
    """Make a baseline that prefers these dynamic products to all others, where they are valid."""
    return writing.commit(tx, plan_pin(tx, request, versions))


def plan_pin(tx: Transaction, request: BaselineChange, versions: Members) -> Baseline:
    """Return the draft of what `pin` would make, or raise what it would raise."""
    mission = request.mission
    versions = as_declared(tx, mission, versions)
    for product in versions.values():
        _check_kind(mission, product)
        if product.kind is Kind.SEMI_STATIC:
            raise QueryError(f"{product.name} is semi-static. Activate it instead.")
    # A campaign reprocesses, whatever its mode is called.
    modes = request.modes if request.campaign else mission.pin_modes
    served = {
        version: modes if mission.modes_served(product.file_class) else ()
        for version, product in versions.items()
    }
    _check_together(mission, versions, served)
    return _add(tx, request, "pin", versions, served)


def remove(tx: Transaction, request: BaselineChange, names: Sequence[str]) -> Baseline:
    """Make a baseline without these products: a table goes without a successor, and a pin is undone."""
    return writing.commit(tx, plan_removal(tx, request, names))


def plan_removal(tx: Transaction, request: BaselineChange, names: Sequence[str]) -> Baseline:
    """Return the draft of what `remove` would make, or raise what it would raise."""
    change, wanted, unknown = {}, set(names), set(names)
    for mode in request.modes or all_modes(tx, request.mission):
        matches = {
            version: matched
            for version, product in members_by_then(tx, request, mode).items()
            if (matched := wanted & {product.name, product.name.partition(".")[0], product.id})
        }
        unknown.difference_update(*matches.values())
        if matches:
            change[mode] = Edit(removed=list(matches))
    if unknown:
        remedy = "`auxstage baseline show` lists what is."
        raise ConflictError(f"{min(unknown)} is not active. {remedy}", field="products")
    return draft_of(tx, request, "remove", change)


def all_modes(tx: Transaction, mission: Mission) -> list[str]:
    """Return a mission's modes, and then those that have baselines although no pack declares them."""
    return list(dict.fromkeys([*mission.modes, *baselines.modes_by_mission(tx).get(mission.name, ())]))


def roll_back(
    tx: Transaction,
    request: BaselineChange,
    to: int | None,
    seen: int | None = None,
    undoes: int | None = None,
) -> Baseline:
    """Make a baseline with the products of baseline `to`, or without `to`, undo the latest change."""
    plan = plan_rollback(tx, request, to, seen, undoes)
    return writing.commit(tx, draft_of_rollback(tx, request, plan))


def draft_of_rollback(tx: Transaction, request: BaselineChange, plan: rollback.Plan) -> Baseline:
    """Return the baseline that a planned rollback would make, for `writing.commit`."""
    return replace(draft_of(tx, request, "rollback", plan.change), restorations=plan.restorations)


def plan_rollback(
    tx: Transaction, request: BaselineChange, to: int | None, seen: int | None, undoes: int | None
) -> rollback.Plan:
    """Return what `roll_back` would do, or raise what it would raise.

    `seen` is the newest baseline that the caller knows, and `undoes` the latest that it expects to be undone.
    If either is out of date, the rollback is refused.
    """
    mission, modes = request.mission.name, request.modes or request.mission.modes
    if seen is not None:
        _refuse_if_newer_than(tx, request, seen)
    if to is None:
        plan = rollback.of_latest_change(tx, mission, modes, request.campaign)
    else:
        plan = rollback.to(tx, mission, modes, to, request.campaign)
    if undoes not in (None, latest := plan.undone[0].number):
        raise ConflictError(f"This would undo baseline {latest} by now, not {undoes}. Look again first.")
    return plan


def cancel(tx: Transaction, request: BaselineChange, number: int) -> Baseline:
    """Call off a scheduled baseline before it takes effect."""
    baseline = check_cancellable(tx, request, number)
    baselines.cancel(tx, number)
    cancelled = baselines.get(tx, number)
    writing.audit_change(tx, request.actor, "cancel", cancelled, request.reason, {})
    writing.carry_forward(tx, request.actor, baseline)
    return cancelled


def check_cancellable(tx: Transaction, request: BaselineChange, number: int) -> Baseline:
    """Return the baseline that `cancel` would call off, or raise what it would raise."""
    baseline = baselines.get(tx, number)
    if baseline.campaign != request.campaign:
        raise ConflictError(
            f"Baseline {number} belongs to {writing.owner(baseline.campaign)}, not to"
            f" {writing.owner(request.campaign)}. Check its number."
        )
    if successor := baselines.successor_of(tx, baseline):
        raise ConflictError(
            f"Baseline {number} is not waiting to take effect: after another change, it was made anew as"
            f" baseline {successor}. Look at that one."
        )
    if baseline.cancelled_at:
        raise ConflictError(f"Baseline {number} is not waiting to take effect. It is cancelled already.")
    if baseline.effective_from <= tx.at:
        raise ConflictError(f"Baseline {number} is not waiting to take effect. Roll back instead.")
    return baseline


def in_force_at(tx: Transaction, baseline: Baseline, mode: str) -> Baseline | None:
    """Return the baseline of a mode once `baseline` takes effect: an earlier one if the mode is untouched."""
    if mode in baseline.change:
        return baseline
    return baselines.active(
        tx, baseline.mission, mode, baseline.effective_from, baseline.number, baseline.campaign
    )


def _refuse_if_newer_than(tx: Transaction, request: BaselineChange, seen: int) -> None:
    newest = next(iter(baselines.newest(tx, request.mission.name, None, 1, request.campaign)), None)
    if newest and newest.number != seen:
        raise ConflictError(f"{newest.actor} has made baseline {newest.number} meanwhile. Look again first.")


def _check_together(mission: Mission, versions: Members, served: Mapping[int, Sequence[str]]) -> None:
    if len(set(map(baseline_key, versions.values()))) < len(versions):
        raise QueryError("Two of these have one type, class and validity start. Name only one of them.")
    for version, product in versions.items():
        if product.mission != mission.name or not served[version]:
            raise QueryError(f"{product.name} serves no mode of {mission.name}. Deliver it as another class.")


def _add(
    tx: Transaction,
    request: BaselineChange,
    action: str,
    versions: Members,
    served: Mapping[int, Sequence[str]],
) -> Baseline:
    """Return a draft that adds each version to the modes that it can serve and the request names."""
    for version, product in versions.items():
        if not set(request.modes) <= set(served[version]):
            remedy = "Deliver it as another class." if request.campaign else "Leave out the other modes."
            raise QueryError(
                f"{product.name} can serve only {', '.join(served[version])}. {remedy}", field="modes"
            )
    change = {}
    for mode in request.modes or request.mission.modes:
        held = writing.content_keys(members_by_then(tx, request, mode))
        if added := [n for n, new in versions.items() if mode in served[n] and content_key(new) not in held]:
            change[mode] = Edit(added)
    if not change:
        raise ConflictError("That is active already, or will be by then, so no baseline is made.")
    for version in sorted({version for edit in change.values() for version in edit.added}):
        if objection := writing.objection_to(tx, versions[version]):
            raise ConflictError(objection)
    return draft_of(tx, request, action, change)


def members_by_then(tx: Transaction, request: BaselineChange, mode: str) -> Members:
    """Return what a mode will hold just before the requested change takes effect."""
    at = _effective_time(tx, request)
    baseline = baselines.active(tx, request.mission.name, mode, at, campaign=request.campaign)
    return baselines.members(tx, baseline, mode)


def _effective_time(tx: Transaction, request: BaselineChange) -> datetime:
    if request.at and request.at < tx.at - _JUST_NOW:
        raise QueryError(
            f"{format_time(request.at)} is past, and answers were given. Give a later time, or none.",
            field="at",
        )
    return max(request.at or tx.at, tx.at)


def draft_of(tx: Transaction, request: BaselineChange, action: str, change: Mapping[str, Edit]) -> Baseline:
    """Return the baseline that a request would make with these edits, for `writing.commit`."""
    return Baseline(
        mission=request.mission.name,
        action=action,
        change=change,
        actor=request.actor,
        reason=request.reason,
        created_at=tx.at,
        effective_from=_effective_time(tx, request),
        campaign=request.campaign,
    )
