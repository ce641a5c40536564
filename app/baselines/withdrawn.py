"""Take the products of a withdrawn delivery out of the baselines, and put them back.

Either way the baselines' history is replayed, so later changes stay and earlier answers are untouched.
"""

from collections.abc import Callable, Collection
from datetime import datetime
from typing import NamedTuple

from auxstage.baselines import effects, writing
from auxstage.baselines.activation import all_modes
from auxstage.baselines.effects import Effect
from auxstage.baselines.history import History
from auxstage.catalog import baselines, files, removals
from auxstage.catalog.baselines import Baseline
from auxstage.catalog.campaigns import Campaign
from auxstage.catalog.database import Transaction
from auxstage.catalog.named_files import NamedFile
from auxstage.missions.packs import Missions
from auxstage.selection.baselines import Edit, Members, content_key
from auxstage.selection.products import Product


class _Change(NamedTuple):
    edit: Edit
    members: Members


def take_out(
    tx: Transaction,
    missions: Missions,
    product_ids: Collection[str],
    actor: str,
    reason: str,
    checksums: Collection[str] = (),
    campaign: Campaign | None = None,
) -> list[int]:
    """Make the baselines hold what they would had these products never existed. Return the new ones' numbers.

    Call it just before the products are withdrawn. `checksums` are those of files that leave a product which
    stays: a version that holds one of them is taken out too. The baselines are those of `campaign`, or else
    of operations.
    """

    def change(history: History) -> _Change | None:
        if not (named := _named(history, product_ids, checksums)):
            return None
        state = history.state
        if not (out := {n: p for n, p in named.items() if content_key(p) not in state.taken_out}):
            return None
        while True:
            members = history.outcome(state.choices, state.taken_out | writing.content_keys(out))
            coming = _coming(history, members)
            if not (unusable := {n: p for n, p in coming.items() if not _is_usable(tx, p)}):
                break
            out |= unusable
        is_same = writing.content_keys(members) == history.contents(history.active)
        if is_same and not _needs_record(history, out, product_ids):
            return None
        members = _in_current_versions(tx, history, members)
        return _Change(Edit(sorted(_coming(history, members)), sorted(out)), members)

    return _commit(tx, missions, writing.WITHDRAW, change, actor, reason, campaign)


def put_back(
    tx: Transaction,
    missions: Missions,
    product_ids: Collection[str],
    actor: str,
    reason: str,
    checksums: Collection[str] = (),
    campaign: Campaign | None = None,
) -> list[int]:
    """Make the baselines hold what they would had `take_out` never been called. Return the new ones' numbers.

    Call it once the products are published again. One that has been replaced meanwhile stays replaced.
    """

    def change(history: History) -> _Change | None:
        back = {
            version: product
            for version, product in _named(history, product_ids, checksums).items()
            if content_key(product) in history.state.taken_out and _is_usable(tx, product)
        }
        if not back:
            return None
        members = history.outcome(history.state.choices, history.state.taken_out - writing.content_keys(back))
        members = _in_current_versions(tx, history, members)
        going = history.members(history.active).keys() - members.keys()
        return _Change(Edit(sorted(writing.as_current(tx, back)), sorted(going)), members)

    return _commit(tx, missions, writing.REINSTATE, change, actor, reason, campaign)


def files_to_put_back(tx: Transaction, missions: Missions, checksums: Collection[str]) -> list[NamedFile]:
    """Name what `put_back` will change in operations, once the products with these files are published."""
    named = []
    for mission, modes in _of_operations(tx, missions).items():
        before, after = {}, {}
        for history in (History(tx, mission, mode) for mode in modes):
            back = {n: p for n, p in _named(history, (), checksums).items() if not _stays_out(tx, p)}
            still_out = history.state.taken_out - writing.content_keys(back)
            before[history.mode] = history.members(history.active)
            after[history.mode] = history.outcome(history.state.choices, still_out)
        named += Effect(before, after).files()
    return named


def scheduled_of(tx: Transaction, product_ids: Collection[str]) -> set[tuple[datetime, str]]:
    """Return the time and the name for each of these products that operations have scheduled to come in."""
    return {
        (later.effective_from, new.name)
        for mission in baselines.modes_by_mission(tx)
        for later in baselines.scheduled_after(tx, mission, tx.at)
        for _, new in effects.changes_of(tx, later).differences()
        if new and new.id in product_ids
    }


def _commit(
    tx: Transaction,
    missions: Missions,
    action: str,
    change_of: Callable[[History], _Change | None],
    actor: str,
    reason: str,
    campaign: Campaign | None,
) -> list[int]:
    """Make a baseline for each mission in which a mode changes. Scheduled ones are made anew on top of it."""
    made, line = [], campaign.name if campaign else None
    by_mission = {campaign.mission: [campaign.mode]} if campaign else _of_operations(tx, missions)
    for mission, modes in by_mission.items():
        changes = {mode: change for mode in modes if (change := change_of(History(tx, mission, mode, line)))}
        if changes:
            draft = Baseline(
                mission=mission,
                action=action,
                change={mode: change.edit for mode, change in changes.items()},
                actor=actor,
                reason=reason,
                created_at=tx.at,
                effective_from=tx.at,
                campaign=line,
            )
            members = {mode: change.members for mode, change in changes.items()}
            made.append(writing.commit(tx, draft, members).number)
    return made


def _of_operations(tx: Transaction, missions: Missions) -> dict[str, list[str]]:
    """Return each mission's modes. Those that the packs have dropped count: an edit may bring them back."""
    names = dict.fromkeys([*missions.by_name, *baselines.modes_by_mission(tx)])
    return {name: all_modes(tx, missions.mission_of(name)) for name in names}


def _named(history: History, product_ids: Collection[str], checksums: Collection[str]) -> Members:
    return {
        version: product
        for version, product in history.products.items()
        if product.id in product_ids or any(checksum in checksums for checksum in product.checksums)
    }


def _needs_record(history: History, out: Members, product_ids: Collection[str]) -> bool:
    """Return whether taking these out can matter later, though what is active stays as it is.

    The withdrawal itself keeps a replaced product from coming back. It does not alter a scheduled baseline,
    void a removal, or cover the bytes of a product that stays.
    """
    removals = [baseline for baseline in history.in_effect if baseline.action in ("remove", writing.PROMOTE)]
    edits = [baseline.change[history.mode] for baseline in (*removals, *history.scheduled)]
    is_edited = any(version in out for edit in edits for version in (*edit.added, *edit.removed))
    return is_edited or any(product.id not in product_ids for product in out.values())


def _coming(history: History, members: Members) -> Members:
    """Return those of `members` that are not active."""
    active = history.contents(history.active)
    return {version: product for version, product in members.items() if content_key(product) not in active}


def _in_current_versions(tx: Transaction, history: History, members: Members) -> dict[int, Product]:
    """Return `members`, those that are active in their active versions, and the others in current ones."""
    wanted = writing.content_keys(members)
    staying = {n: p for n, p in history.members(history.active).items() if content_key(p) in wanted}
    return staying | writing.as_current(tx, _coming(history, members))


def _stays_out(tx: Transaction, product: Product) -> bool:
    """Return whether a product is removed for another cause than a delivery's withdrawal."""
    removal = removals.of(tx, product.id)
    return bool(removal and not removal.delivery)


def _is_usable(tx: Transaction, product: Product) -> bool:
    return not writing.objection_to(tx, product) and not files.purged(tx, product.files)
