"""Reprocessing campaigns, the moments at which they were frozen, and the withdrawals reported to them."""

import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple, Self

from sqlalchemy import Select, insert, or_, select, update

from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import campaign_moments, campaign_notices, campaigns
from auxstage.selection.products import File

FileKey = tuple[str, str]
"""A file's name with its checksum, or with its URL if it is registered without one."""


class Freeze(NamedTuple):
    """The moment as of which a frozen campaign sees the dynamic products, from `known_from` on."""

    moment: datetime
    actor: str
    reason: str
    known_from: datetime


@dataclass(frozen=True, kw_only=True)
class Campaign:
    """The record of a campaign. An open end of its period is None."""

    number: int = 0
    name: str
    mission: str
    mode: str
    start: datetime | None
    stop: datetime | None
    versions: Mapping[str, str]
    """By processor."""
    baseline: int | None
    """The baseline of operations from which it started."""
    actor: str
    reason: str
    created_at: datetime
    closed_at: datetime | None = None
    closed_by: str | None = None
    closed_because: str | None = None
    freezes: tuple[Freeze, ...] = ()
    """The first is from its start, and each advance adds one. A campaign that is not frozen has none."""

    @property
    def frozen_at(self) -> datetime | None:
        """Return the moment as of which it sees the dynamic products, or None if it is not frozen."""
        return self.freezes[-1].moment if self.freezes else None

    def as_of(self, at: datetime) -> Self:
        """Return the record as it was at a time after its start."""
        then = self
        if self.closed_at and at < self.closed_at:
            then = replace(then, closed_at=None, closed_by=None, closed_because=None)
        if self.freezes and at < self.freezes[-1].known_from:
            then = replace(then, freezes=tuple(each for each in self.freezes if each.known_from <= at))
        return then


@dataclass(frozen=True, kw_only=True)
class Notice:
    """The report to a campaign that files of a product, which it could be given, are withdrawn."""

    number: int = 0
    product_id: str
    product_name: str
    files: frozenset[FileKey]
    """With their shortened copies."""
    delivery: str | None
    """The id of the delivery with which they went, if they did."""
    actor: str
    reason: str
    at: datetime
    """When they were withdrawn."""
    known_from: datetime
    known_until: datetime | None = None
    """When they were reinstated."""

    def is_in_force_at(self, moment: datetime) -> bool:
        """Return whether it had been reported by this moment, and its files not yet reinstated."""
        return self.known_from <= moment and (self.known_until is None or moment < self.known_until)


def file_key(file: File) -> FileKey:
    """Return what a notice knows a file by."""
    return file.name, file.sha256 or file.url or ""


def key_of(name: str) -> str:
    """Return the form in which names are compared, so that letter case and outer spaces do not matter."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def add(tx: Transaction, draft: Campaign) -> Campaign:
    """Record a campaign, and return it with its number."""
    values = {key: value for key, value in vars(draft).items() if key not in ("number", "freezes")}
    statement = insert(campaigns).values(**values, key=key_of(draft.name)).returning(campaigns.c.number)
    return replace(draft, number=tx.connection.execute(statement).scalar_one())


def freeze(tx: Transaction, campaign: Campaign, moment: datetime, actor: str, reason: str) -> Campaign:
    """Let a campaign see the dynamic products as of a moment from now on, and return it."""
    new = Freeze(moment, actor, reason, tx.at)
    tx.connection.execute(insert(campaign_moments).values(campaign=campaign.number, **new._asdict()))
    return replace(campaign, freezes=(*campaign.freezes, new))


def close(tx: Transaction, campaign: Campaign, actor: str, reason: str) -> Campaign:
    """Mark a campaign as closed, and return it."""
    values: dict[str, Any] = {"closed_at": tx.at, "closed_by": actor, "closed_because": reason}
    tx.connection.execute(update(campaigns).filter_by(number=campaign.number).values(values))
    return replace(campaign, **values)


def named(tx: Transaction, name: str) -> Campaign | None:
    """Return the campaign of this name with all its history, whatever the transaction's moment."""
    return next(iter(_fetch(tx, select(campaigns).filter_by(key=key_of(name)))), None)


def names(tx: Transaction) -> list[str]:
    """Return the names of all campaigns, the newest first."""
    query = select(campaigns.c.name).where(campaigns.c.created_at <= tx.at)
    return list(tx.connection.execute(query.order_by(campaigns.c.number.desc())).scalars())


def newest(
    tx: Transaction, mission: str | None, is_open: bool | None, before: int | None, limit: int
) -> list[Campaign]:
    """Return the campaigns with numbers below `before`, the newest first. None does not narrow the list."""
    query = select(campaigns).order_by(campaigns.c.number.desc()).limit(limit)
    if mission is not None:
        query = query.filter_by(mission=mission)
    if is_open is not None:
        query = query.where(
            campaigns.c.closed_at.is_(None) if is_open else campaigns.c.closed_at.is_not(None)
        )
    return _fetch(tx, query if before is None else query.where(campaigns.c.number < before))


def open_after(tx: Transaction, moment: datetime) -> list[Campaign]:
    """Return the campaigns that are open, or were closed after a moment, the oldest first."""
    is_open = or_(campaigns.c.closed_at.is_(None), campaigns.c.closed_at > moment)
    return _fetch(tx, select(campaigns).where(is_open).order_by(campaigns.c.number))


def notices(tx: Transaction, campaign: Campaign) -> list[Notice]:
    """Return all reports to a campaign, the oldest first, whatever the transaction's moment."""
    columns = campaign_notices.c[tuple(Notice.__dataclass_fields__)]
    query = select(*columns).filter_by(campaign=campaign.number).order_by(campaign_notices.c.number)
    return [
        Notice(**{**row, "files": frozenset((name, mark) for name, mark in row["files"])})
        for row in tx.connection.execute(query).mappings()
    ]


def add_notice(tx: Transaction, campaign: Campaign, notice: Notice) -> None:
    """Record a report to a campaign."""
    values = {key: value for key, value in vars(notice).items() if key != "number"}
    values |= {"campaign": campaign.number, "files": sorted(notice.files)}
    tx.connection.execute(insert(campaign_notices).values(values))


def end_notices(tx: Transaction, numbers: Collection[int]) -> None:
    """Record that the files of these notices are reinstated. Earlier moments still see them."""
    ending = update(campaign_notices).where(campaign_notices.c.number.in_(numbers))
    tx.connection.execute(ending.values(known_until=tx.at))


def _fetch(tx: Transaction, query: Select[Any]) -> list[Campaign]:
    rows = tx.connection.execute(query).mappings().all()
    if not rows:
        return []
    freezes: dict[int, list[Freeze]] = {row["number"]: [] for row in rows}
    moments = select(*campaign_moments.c["campaign", *Freeze._fields]).order_by(campaign_moments.c.number)
    for number, *values in tx.connection.execute(moments.where(campaign_moments.c.campaign.in_(freezes))):
        freezes[number].append(Freeze(*values))
    return [
        Campaign(**{k: v for k, v in row.items() if k != "key"}, freezes=tuple(freezes[row["number"]]))
        for row in rows
    ]
