"""Bring a catalog's time back from the future, by rewriting the time stamps that are there.

They become a row of moments just after the present, in their old order. So the catalog goes through the same
states as before, and no earlier moment is touched. Times are in microseconds.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from sqlalchemy import (
    BigInteger,
    Column,
    ColumnElement,
    Connection,
    MetaData,
    Table,
    delete,
    func,
    insert,
    select,
    type_coerce,
    update,
)

from auxstage.catalog import changes, journal_mark, listing, products, tables
from auxstage.catalog.clock import state as stored
from auxstage.catalog.clock.timekeeper import TOLERANCE, own_wall
from auxstage.catalog.database import CatalogError, Transaction
from auxstage.catalog.dump import direct
from auxstage.catalog.job_records import tables as _job_tables  # noqa: F401 (adds them to the metadata)
from auxstage.catalog.pulls import State as PullState
from auxstage.catalog.tables import Instant, baselines, leases, product_versions, pulls, removals, sources
from auxstage.selection.products import Kind
from auxstage.selection.times import format_time
from auxstage.selection.windows import from_micros, to_micros

STAMPS = frozenset(
    {
        *("at", "as_of", "moment", "since", "known_from", "known_until", "idle_since", "purged_at"),
        *("received_at", "converted_at", "ended_at", "stored_at", "published_at", "gone_at", "touched_at"),
        *("created_at", "cancelled_at", "closed_at", "revoked_at", "succeeded_at", "noted_at"),
        *("last_used_at", "asked_at", "decided_at"),
    }
)
"""The names of the columns that hold the catalog's own time. Most other times are data."""
DUE_TIMES = frozenset({"next_at", "retry_at"})
"""The names of the columns that say when something is next tried."""

_MILLISECOND = 1000


@dataclass(frozen=True)
class Rewound:
    """What a rewind does, and what the wrong time did that it cannot undo."""

    was_at: datetime
    now: datetime
    stamps: int
    scheduled_again: list[int]
    """The baselines that took effect early, and wait for their time again."""
    still_in_effect: list[int]
    """The baselines that took effect early, and on which later changes rest."""
    expired: list[str]
    """The names of the products that expired in the wrong time."""
    misdated: list[str]
    """The names of the products that came in the wrong time, and are generated in the future."""


@contextmanager
def rewinding(where: direct.Where, *, dry_run: bool) -> Iterator[tuple[Transaction, Rewound]]:
    """Rewind a catalog that no service uses, and yield the write. If the block raises, nothing has changed.

    Raises `CatalogError` if the catalog is in use or not in the future, or if the present is uncertain.
    """
    location = direct.location_of(where)
    with direct.connected(where, "BEGIN IMMEDIATE", "BEGIN; SET LOCAL lock_timeout = '30s'") as connection:
        now = own_wall() if isinstance(where, Path) else _time_of_unused_server(connection, location)
        last_write = connection.execute(select(_micros(tables.last_write.c.at))).scalar_one()
        was_at = max(last_write, stored.read(connection).seen_at)
        if was_at <= now + TOLERANCE:
            raise CatalogError(
                f"{location} ends at {format_time(from_micros(was_at))}, which is not in the future, so there"
                " is nothing to rewind. If the clock is still ahead, set it first."
            )
        yield _rewind(connection, from_micros(was_at), from_micros(now))
        if dry_run:
            connection.rollback()


def _time_of_unused_server(connection: Connection, location: str) -> int:
    """Return PostgreSQL's time, unless a service uses the catalog or this machine's clock disagrees."""
    now = direct.server_time(connection)
    if abs(own_wall() - now) > TOLERANCE:
        raise CatalogError(
            f"{location} has the time {format_time(from_micros(now))}, and this machine has"
            f" {format_time(from_micros(own_wall()))}. Set the wrong clock first."
        )
    direct.check_unused(connection, location)
    return now


def _rewind(connection: Connection, was_at: datetime, now: datetime) -> tuple[Transaction, Rewound]:
    # A scheduled baseline can wait for its time again, unless anything was decided while it was in effect.
    decided = max(now, *_last_decisions(connection))
    early = select(baselines.c.number).where(
        baselines.c.effective_from > baselines.c.created_at,
        baselines.c.effective_from.between(now, was_at),
        baselines.c.cancelled_at.is_(None),
    )
    again, in_effect = (
        sorted(connection.execute(early.where(condition)).scalars())
        for condition in (baselines.c.effective_from > decided, baselines.c.effective_from <= decided)
    )
    names = select(product_versions.c.name).distinct()
    expired = names.join(removals).where(removals.c.how == "expired", removals.c.at > now)
    misdated = names.where(
        product_versions.c.known_from > now,
        product_versions.c.generated_at > now,
        product_versions.c.known_until.is_(None),
    )
    harmed = [sorted(connection.execute(query).scalars()) for query in (expired, misdated)]

    _reset_sources(connection, now)
    in_future = [(column, column > now) for column in _columns(STAMPS) if column is not sources.c.since]
    in_future.append((baselines.c.effective_from, baselines.c.effective_from.between(now, decided)))
    count, last = _move(connection, in_future, to_micros(now))
    for column in _columns(DUE_TIMES):
        connection.execute(update(column.table).where(column > now).values({column: now}))

    tx = Transaction(connection, from_micros(last + 1))
    changes.set_last_write_time(tx, tx.at)
    _reset_listing(tx, again)
    # Those of processes have ended, and the clock's state is outdated. What was signed out stays so.
    connection.execute(delete(leases).where(~leases.c.name.startswith("spent ")))
    connection.execute(delete(tables.notes).filter_by(name=journal_mark.NOTE))
    return tx, Rewound(was_at, now, count, again, in_effect, *harmed)


def _last_decisions(connection: Connection) -> Iterator[datetime]:
    """Yield the time of the last change of each kind that rests on the baselines that were in effect."""
    for query in (
        select(func.max(baselines.c.created_at)),
        select(func.max(tables.campaigns.c.created_at)),
        select(func.max(tables.delivery_withdrawals.c.known_from)),
        select(func.max(removals.c.at)).filter_by(how="withdrawn"),
    ):
        if latest := connection.execute(query).scalar():
            yield latest


def _reset_sources(connection: Connection, now: datetime) -> None:
    """Have the sources read again that were asked for dates which had not come, and gave those up."""
    connection.execute(delete(sources).where(sources.c.since > now))
    received_at = tables.deliveries.c.received_at
    last_sound = select(func.max(received_at)).where(received_at <= now)
    connection.execute(
        delete(pulls).where(
            pulls.c.source.in_(select(sources.c.name).where(sources.c.watermark > now)),
            pulls.c.state.in_([PullState.SET_ASIDE.value, PullState.DROPPED.value]),
            pulls.c.dated > func.coalesce(last_sound.scalar_subquery(), 0),
        )
    )
    connection.execute(update(sources).where(sources.c.watermark > now).values(watermark=sources.c.since))


def _reset_listing(tx: Transaction, scheduled_again: list[int]) -> None:
    """Take the tables that are candidates again off AUXIP, and have the others' modes worked out anew."""
    members = select(product_versions.c.product_id).join(tables.baseline_members).distinct()
    members = members.where(
        tables.baseline_members.c.baseline.in_(scheduled_again), product_versions.c.kind == Kind.SEMI_STATIC
    )
    for product_id in tx.connection.execute(members).scalars().all():
        if not products.was_activated(tx, product_id):
            entries = update(tables.listing).filter_by(product_id=product_id, gone_at=None)
            tx.connection.execute(entries.values(gone_at=tx.at))
    listing.note_progress(tx, listing.progress(tx)._replace(moment=listing.Progress().moment))


def _move(
    connection: Connection, chosen: list[tuple[Column[Any], ColumnElement[bool]]], start: int
) -> tuple[int, int]:
    """Give the chosen values new times after `start`, in their order. Return their number, and the last."""
    values = {
        column: set(connection.execute(select(_micros(column)).where(condition).distinct()).scalars())
        for column, condition in chosen
    }
    # AUXIP's dates are whole milliseconds, and each publication has its own.
    coarse = values[tables.listing.c.published_at] | values[tables.listing.c.stored_at]
    rows, new = [], start
    for old in sorted(set().union(*values.values())):
        new = (new // _MILLISECOND + 1) * _MILLISECOND if old in coarse else new + 1
        rows.append({"old": old, "new": new})
    moves = Table(
        "moves",
        MetaData(),
        Column("old", BigInteger, primary_key=True, autoincrement=False),
        Column("new", BigInteger),
        prefixes=["TEMPORARY"],
    )
    moves.create(connection)
    if rows:
        connection.execute(insert(moves), rows)
    for column, condition in chosen:
        if values[column]:
            moved = select(moves.c.new).where(moves.c.old == _micros(column)).scalar_subquery()
            connection.execute(update(column.table).where(condition).values({column: moved}))
    moves.drop(connection)
    return len(rows), new


def _columns(names: frozenset[str]) -> list[Column[Any]]:
    every = (column for table in tables.metadata.tables.values() for column in table.columns)
    return [column for column in every if isinstance(column.type, Instant) and column.name in names]


def _micros(column: Column[Any]) -> ColumnElement[int]:
    return type_coerce(column, BigInteger)
