"""Work out what a rollback does: it restores exactly what a mode once held, or it is refused."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

from auxstage.baselines import writing
from auxstage.baselines.history import History
from auxstage.catalog import baselines, products
from auxstage.catalog.baselines import Baseline, Restoration
from auxstage.catalog.database import Transaction
from auxstage.errors import ConflictError
from auxstage.selection.baselines import Edit, content_key
from auxstage.selection.times import format_time

_NOTHING = "There is nothing to roll back. `auxstage baseline list` shows what is active."


class Plan(NamedTuple):
    """What a rollback would do."""

    change: Mapping[str, Edit]
    """By mode, as are the restorations."""
    restorations: Mapping[str, Restoration]
    undone: Sequence[Baseline]
    """The baselines that it undoes, the latest first."""


def to(tx: Transaction, mission: str, modes: Sequence[str], number: int, campaign: str | None = None) -> Plan:
    """Plan the return to what these modes held when a baseline took effect."""
    then = baselines.get(tx, number)
    if then.mission != mission or then.cancelled_at or then.effective_from > tx.at:
        raise ConflictError(f"Baseline {number} has never been active for {mission}. Choose one that has.")
    histories = [History(tx, mission, mode, campaign) for mode in modes]
    if then.campaign != campaign and not (campaign and _started_from(histories[0]) == then):
        raise ConflictError(
            f"Baseline {number} belongs to {writing.owner(then.campaign)}, and has never been active in"
            f" {writing.owner(campaign)}. Choose one that has."
        )
    restorations = {}
    undone: dict[int, Baseline] = {}
    for history in histories:
        earlier = [
            baseline.number for baseline in history.in_effect if _position(baseline) <= _position(then)
        ]
        target = earlier[-1] if earlier else None
        if history.contents(target) != history.contents(history.active):
            restorations[history] = Restoration(target, None)
            undone |= {baseline.number: baseline for baseline in history.in_effect[len(earlier) :]}
    if not restorations:
        raise ConflictError(_NOTHING)
    return _plan(tx, restorations, sorted(undone.values(), key=_position, reverse=True))


def of_latest_change(
    tx: Transaction, mission: str, modes: Sequence[str], campaign: str | None = None
) -> Plan:
    """Plan the undoing of the latest change to any of these modes that is not undone yet.

    A rollback to a number is a change like any other. If it is unclear which is meant, raise `ConflictError`.
    """
    histories = [History(tx, mission, mode, campaign) for mode in modes]
    standing = {history: change for history in histories if (change := _latest_change(history))}
    latest = max(standing.values(), key=_position, default=None)
    _refuse_if_scheduled_since(tx, histories, latest)
    if latest is None:
        raise ConflictError(_NOTHING)
    if latest.campaign != campaign:
        raise ConflictError(
            f"Campaign {campaign} has no change of its own to undo. Activate or remove products by name."
        )
    if latest.action == writing.WITHDRAW and campaign:
        raise ConflictError(
            f"The latest change, baseline {latest.number}, came of a withdrawal, which only a reinstatement"
            " undoes. To go further back, give the number of a baseline."
        )
    if latest.action == writing.WITHDRAW:
        raise ConflictError(
            f"The latest change, baseline {latest.number}, came of withdrawing a delivery, which only"
            " `auxstage deliveries reinstate` undoes. To go further back, give the number of a baseline."
        )
    if _is_unrecorded_rollback(latest):
        raise ConflictError(
            f"Baseline {latest.number} is a rollback by release 0.1.0, which did not record what it undid."
            " Give the number of the baseline to go back to. `auxstage baseline list` shows them."
        )
    restorations = {
        history: Restoration(baselines.previous_of(tx, latest.number, history.mode), latest.number)
        for history, change in standing.items()
        if change.number == latest.number
    }
    for history, (target, _) in restorations.items():
        _refuse_if_reinstated_since(history, latest, target)
    return _plan(tx, restorations, [latest])


def _started_from(history: History) -> Baseline | None:
    """Return the last baseline of operations in a campaign's line."""
    return next((baseline for baseline in reversed(history.in_effect) if not baseline.campaign), None)


def _latest_change(history: History) -> Baseline | None:
    """Return the latest baseline in effect that changed the mode's products, and has not been undone."""
    places = {baseline.number: place for place, baseline in enumerate(history.in_effect)}
    place = len(places) - 1
    while place >= 0:
        baseline = history.in_effect[place]
        before = history.in_effect[place - 1].number if place else None
        restoration = baseline.restorations.get(history.mode)
        is_change = history.members(baseline.number) != history.members(before)
        if restoration and restoration.undoes:
            place = places[restoration.restores] if restoration.restores else -1
        elif is_change or _is_unrecorded_rollback(baseline):
            return baseline
        else:
            place -= 1
    return None


def _refuse_if_scheduled_since(
    tx: Transaction, histories: Sequence[History], latest: Baseline | None
) -> None:
    """Refuse if a change was scheduled after `latest` was asked for, as the caller may mean either."""
    since = _first_number(tx, latest) if latest else 0
    pending = {
        first: baseline
        for history in histories
        for baseline, before in zip(
            history.scheduled, [history.active, *(b.number for b in history.scheduled)], strict=False
        )
        if history.contents(baseline.number) != history.contents(before)
        and (first := _first_number(tx, baseline)) > since
    }
    if pending:
        last = pending[max(pending)]
        raise ConflictError(
            f"The latest change, baseline {last.number}, is scheduled for {format_time(last.effective_from)}."
            f" To call it off, run `auxstage baseline cancel {last.number}`. To keep it and change what is"
            " active, give the number of the baseline to go back to."
        )


def _refuse_if_reinstated_since(history: History, latest: Baseline, target: int | None) -> None:
    """Refuse if a product was reinstated behind `latest`, so that `target` may lack it for no reason now."""
    for before, baseline in pairwise(history.in_effect):
        is_behind = history.contents(before.number) == history.contents(baseline.number)
        if baseline.action == writing.REINSTATE and is_behind and _position(baseline) > _position(latest):
            for product in (history.products[version] for version in baseline.change[history.mode].added):
                if content_key(product) not in history.contents(target):
                    raise ConflictError(
                        f"The delivery of {product.name} was reinstated after the latest change, baseline"
                        f" {latest.number}, so it is unclear what should be active without that change. Give"
                        " the number of the baseline to go back to."
                    )


def _first_number(tx: Transaction, baseline: Baseline) -> int:
    """Return the number under which a change was asked for, before it was ever made anew."""
    while baseline.replaces:
        baseline = baselines.get(tx, baseline.replaces)
    return baseline.number


def _plan(tx: Transaction, restorations: Mapping[History, Restoration], undone: Sequence[Baseline]) -> Plan:
    change = {history.mode: _edit(tx, history, target) for history, (target, _) in restorations.items()}
    return Plan(change, {history.mode: restoration for history, restoration in restorations.items()}, undone)


def _edit(tx: Transaction, history: History, target: int | None) -> Edit:
    """Return the edit from the active baseline to `target`. Refuse one that brings back withdrawn bytes."""
    active, wanted = history.contents(history.active), history.contents(target)
    coming = {
        n: product for n, product in history.members(target).items() if content_key(product) not in active
    }
    current = writing.content_keys(products.by_id(tx, {product.id for product in coming.values()}))
    for product in coming.values():
        objection = writing.objection_to(tx, product)
        if not objection and content_key(product) in history.state.taken_out - current:
            objection = f"These bytes of {product.name} came with a delivery that is withdrawn."
        if objection:
            raise ConflictError(
                f"{objection} Baseline {target} holds it, so it cannot be restored. Go back to another"
                " baseline, or activate and remove products by name."
            )
    going = [
        n for n, product in history.members(history.active).items() if content_key(product) not in wanted
    ]
    return Edit(sorted(writing.as_current(tx, coming)), going)


def _is_unrecorded_rollback(baseline: Baseline) -> bool:
    return baseline.action == "rollback" and not baseline.restorations


def _position(baseline: Baseline) -> tuple[datetime, int]:
    return baseline.effective_from, baseline.number
