"""Baselines, as they were known at a transaction's moment.

Operations have one line of baselines. A campaign's line has those of operations that were in effect at its
start, and then its own. A function that takes a `campaign`, by its name, is about operations without one.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Select, and_, insert, or_, select, tuple_, update

from auxstage.catalog import products
from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import baseline_members, baseline_modes, baselines, campaigns, product_versions
from auxstage.errors import NotFoundError
from auxstage.selection.baselines import Edit, Members
from auxstage.selection.products import Kind, Product


class Restoration(NamedTuple):
    """What a rollback did in one mode."""

    restores: int | None
    """The baseline whose products it brought back. None is the time before the first."""
    undoes: int | None
    """The baseline that it undid, if it was asked for without a number."""


@dataclass(frozen=True, kw_only=True)
class Baseline:
    """The record of one baseline: who changed what, and when it takes effect. `members` has its products."""

    number: int = 0
    mission: str
    action: str
    change: Mapping[str, Edit]
    """Its keys are the modes for which it is a baseline."""
    actor: str
    reason: str
    created_at: datetime
    effective_from: datetime
    cancelled_at: datetime | None = None
    replaces: int | None = None
    restorations: Mapping[str, Restoration] = field(default_factory=dict)
    """By mode, for a rollback. Release 0.1.0 did not record them."""
    campaign: str | None = None

    @property
    def undoes(self) -> int | None:
        """Return the baseline that this one undid, if it is a rollback that was given no number."""
        return next((restoration.undoes for restoration in self.restorations.values()), None)


def add(
    tx: Transaction,
    draft: Baseline,
    members_by_mode: Mapping[str, Members],
    previous: Mapping[str, int | None],
) -> int:
    """Record a baseline with all its members, and return its number.

    `previous` has, by mode, the baseline to which a rollback leads.
    """
    values = {key: value for key, value in vars(draft).items() if key not in ("number", "restorations")}
    values["change"] = {
        mode: [*edit, *draft.restorations.get(mode, ())] for mode, edit in draft.change.items()
    }
    number: int = tx.connection.execute(
        insert(baselines).values(values).returning(baselines.c.number)
    ).scalar_one()
    for mode, versions in members_by_mode.items():
        tx.connection.execute(
            insert(baseline_modes).values(baseline=number, mode=mode, previous=previous[mode])
        )
        for version in versions:
            tx.connection.execute(
                insert(baseline_members).values(baseline=number, mode=mode, version=version)
            )
    return number


def cancel(tx: Transaction, number: int) -> None:
    """Mark a baseline as cancelled. The caller checks that it has not taken effect."""
    tx.connection.execute(update(baselines).filter_by(number=number).values(cancelled_at=tx.at))


def get(tx: Transaction, number: int) -> Baseline:
    """Return the baseline with this number, or raise `NotFoundError`."""
    if found := _fetch(tx, _known(tx).where(baselines.c.number == number)):
        return found[0]
    raise NotFoundError(f"There is no baseline {number}. `auxstage baseline list` shows them.")


def newest(
    tx: Transaction, mission: str, before: int | None, limit: int, campaign: str | None = None
) -> list[Baseline]:
    """Return a mission's baselines with numbers below `before`, the newest first, cancelled ones too.

    A campaign's are its own, and the one from which it started.
    """
    is_listed = baselines.c.campaign == campaign
    if campaign is not None:
        is_listed |= baselines.c.number.in_(select(campaigns.c.baseline).filter_by(name=campaign))
    query = _known(tx).filter_by(mission=mission).where(is_listed)
    query = query.order_by(baselines.c.number.desc()).limit(limit)
    return _fetch(tx, query if before is None else query.where(baselines.c.number < before))


def scheduled_after(
    tx: Transaction, mission: str, moment: datetime, campaign: str | None = None
) -> list[Baseline]:
    """Return the baselines that take effect after a moment and are not cancelled, the earliest first."""
    query = _not_cancelled(tx, mission, campaign).where(baselines.c.effective_from > moment)
    return _fetch(tx, query.order_by(baselines.c.effective_from, baselines.c.number))


def active(
    tx: Transaction,
    mission: str,
    mode: str,
    at: datetime | None = None,
    up_to: int = 1 << 62,
    campaign: str | None = None,
) -> Baseline | None:
    """Return the baseline that is active in a mode at `at`, by default the transaction's moment.

    Of those that take effect exactly then, any with a number above `up_to` is ignored.
    """
    position = tuple_(baselines.c.effective_from, baselines.c.number)
    query = (
        _not_cancelled(tx, mission, campaign)
        .join(baseline_modes, baseline_modes.c.baseline == baselines.c.number)
        .where(baseline_modes.c.mode == mode, position <= (at or tx.at, up_to))
        .order_by(baselines.c.effective_from.desc(), baselines.c.number.desc())
    )
    return next(iter(_fetch(tx, query.limit(1))), None)


def schedule(
    tx: Transaction, mission: str, mode: str, campaign: str | None = None
) -> list[tuple[datetime, int]]:
    """Return when each of a mode's baselines takes effect, with its number, the latest first.

    The transaction's moment does not limit this. Cancelled baselines are left out.
    """
    position = baselines.c.effective_from, baselines.c.number
    query = (
        select(*position)
        .join(baseline_modes, baseline_modes.c.baseline == baselines.c.number)
        .where(baselines.c.mission == mission, baseline_modes.c.mode == mode, _in_line(campaign))
    )
    return sorted(((at, number) for at, number in tx.connection.execute(query)), reverse=True)


def of_mode(tx: Transaction, mission: str, mode: str, campaign: str | None = None) -> list[Baseline]:
    """Return a mode's past, active and scheduled baselines, in the order in which they take effect."""
    query = (
        _not_cancelled(tx, mission, campaign)
        .join(baseline_modes, baseline_modes.c.baseline == baselines.c.number)
        .where(baseline_modes.c.mode == mode)
    )
    return _fetch(tx, query.order_by(baselines.c.effective_from, baselines.c.number))


def member_versions(
    tx: Transaction, mission: str, mode: str, campaign: str | None = None
) -> dict[int, set[int]]:
    """Return the versions that each baseline holds in a mode, by its number. Empty ones are left out."""
    query = select(baseline_members.c.baseline, baseline_members.c.version).join(baselines)
    found: dict[int, set[int]] = {}
    for number, version in tx.connection.execute(
        query.where(baselines.c.mission == mission, baseline_members.c.mode == mode, _in_line(campaign))
    ):
        found.setdefault(number, set()).add(version)
    return found


def previous_of(tx: Transaction, number: int, mode: str) -> int | None:
    """Return the number of the baseline to which a rollback of this one leads in a mode, if any."""
    query = select(baseline_modes.c.previous).filter_by(baseline=number, mode=mode)
    previous: int | None = tx.connection.execute(query).scalar_one()
    return previous


def successor_of(tx: Transaction, baseline: Baseline) -> int | None:
    """Return the number under which a scheduled baseline was last made anew, if it was."""
    found = None
    while baseline.cancelled_at and (later := _fetch(tx, _known(tx).filter_by(replaces=baseline.number))):
        baseline = later[0]
        found = baseline.number
    return found


def members(tx: Transaction, baseline: Baseline | None, mode: str) -> dict[int, Product]:
    """Return a baseline's products in one mode, by version. No baseline has none."""
    return products.by_version(tx, versions_in(tx, baseline, mode))


def versions_in(tx: Transaction, baseline: Baseline | None, mode: str) -> set[int]:
    """Return the version numbers of `members`, without reading the products."""
    if baseline is None:
        return set()
    query = select(baseline_members.c.version).filter_by(baseline=baseline.number, mode=mode)
    return set(tx.connection.execute(query).scalars())


def active_members(
    tx: Transaction, mission: str, modes: Iterable[str], campaign: str | None = None
) -> dict[int, Product]:
    """Return the products of the active baselines of all these modes, by version."""
    of_modes = (members(tx, active(tx, mission, mode, campaign=campaign), mode) for mode in modes)
    return {version: product for of_mode in of_modes for version, product in of_mode.items()}


def holds_or_will_hold(tx: Transaction, version: int) -> bool:
    """Return whether a baseline of operations or an open campaign has this table, had it or will.

    Any version of it counts, as an edit of the packs and its undoing leave it with a new one.
    """
    its_id = select(product_versions.c.product_id).filter_by(number=version).scalar_subquery().correlate(None)
    tables = select(product_versions.c.number).filter_by(product_id=its_id, kind=Kind.SEMI_STATIC)
    open_ones = select(campaigns.c.name).where(campaigns.c.closed_at.is_(None))
    counts = or_(baselines.c.campaign.is_(None), baselines.c.campaign.in_(open_ones))
    query = select(baseline_members).join(baselines).where(baseline_members.c.version.in_(tables), counts)
    return tx.connection.execute(query.where(baselines.c.cancelled_at.is_(None)).limit(1)).first() is not None


def tables_ever_held(tx: Transaction, mission: str, type_: str) -> dict[int, Product]:
    """Return the versions of a type that any baseline has held or will hold as tables."""
    held = select(baseline_members.c.version).distinct()
    query = select(product_versions.c.number).filter_by(mission=mission, type=type_, kind=Kind.SEMI_STATIC)
    found = tx.connection.execute(query.where(product_versions.c.number.in_(held)))
    return products.by_version(tx, found.scalars().all())


def modes_by_mission(tx: Transaction) -> dict[str, list[str]]:
    """Return the modes that have a baseline in operations, even if the packs no longer declare them."""
    query = select(baselines.c.mission, baseline_modes.c.mode).distinct()
    query = query.join(baseline_modes, baseline_modes.c.baseline == baselines.c.number)
    found: dict[str, list[str]] = {}
    for mission, mode in sorted(map(tuple, tx.connection.execute(query.where(_in_line(None))))):
        found.setdefault(mission, []).append(mode)
    return found


def holders(tx: Transaction, product_id: str) -> list[tuple[int, str]]:
    """Return each baseline and mode of operations that held, holds or will hold any version of a product."""
    query = (
        select(baseline_members.c.baseline, baseline_members.c.mode)
        .join(baselines)
        .join(product_versions)
        .where(product_versions.c.product_id == product_id, _in_line(None))
    )
    return sorted((number, mode) for number, mode in tx.connection.execute(query))


def _known(tx: Transaction) -> Select[Any]:
    return select(baselines).where(baselines.c.created_at <= tx.at)


def _not_cancelled(tx: Transaction, mission: str, campaign: str | None) -> Select[Any]:
    """Return a query for a mission's known baselines, without those that were ever cancelled.

    One is cancelled only before it takes effect, so no answer ever relied on it.
    """
    return _known(tx).where(baselines.c.mission == mission, _in_line(campaign))


def _in_line(campaign: str | None) -> ColumnElement[bool]:
    """Return the condition that a baseline is in a campaign's line or in that of operations, uncancelled."""
    in_line: ColumnElement[bool] = baselines.c.campaign.is_(None)
    if campaign is not None:
        start = select(campaigns.c.created_at).filter_by(name=campaign).scalar_subquery()
        in_line = or_(baselines.c.campaign == campaign, and_(in_line, baselines.c.effective_from <= start))
    return and_(in_line, baselines.c.cancelled_at.is_(None))


def _fetch(tx: Transaction, query: Select[Any]) -> list[Baseline]:
    return [Baseline(**{**row, **_unpack(row["change"])}) for row in tx.connection.execute(query).mappings()]


def _unpack(stored: Mapping[str, list[Any]]) -> dict[str, Any]:
    """Split the column `change`, where each mode has its edit and then any restoration."""
    return {
        "change": {mode: Edit(*items[:2]) for mode, items in stored.items()},
        "restorations": {mode: Restoration(*items[2:]) for mode, items in stored.items() if items[2:]},
    }
