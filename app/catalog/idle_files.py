"""Stored files that may be needed no more, and the record of their purge."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from sqlalchemy import Select, or_, select, update

from auxstage.catalog import files, removals
from auxstage.catalog.database import Transaction
from auxstage.catalog.forecasts import Run
from auxstage.catalog.named_files import FileChange, NamedFile
from auxstage.catalog.tables import (
    baseline_members,
    baselines,
    deliveries,
    delivery_versions,
    forecast_parts,
    held_steps,
    shortened_files,
    spent_deliveries,
    version_files,
)
from auxstage.catalog.tables import files as table
from auxstage.catalog.tables import product_versions as versions
from auxstage.selection.products import File, Kind


@dataclass(frozen=True)
class IdleFile:
    """A stored file that retention has to decide on."""

    number: int
    file: File
    stored_at: datetime
    is_purged: bool
    details: Mapping[str, Any]


def since(tx: Transaction, horizon: datetime, among: Collection[int] | None = None) -> list[int]:
    """Return the numbers of the idle files that nothing has touched after the horizon."""
    query = select(table.c.number).where(table.c.idle_since <= horizon)
    query = query if among is None else query.where(table.c.number.in_(among))
    return sorted(tx.connection.execute(query).scalars())


def read(tx: Transaction, numbers: Collection[int]) -> list[IdleFile]:
    """Return the files with these numbers."""
    query = select(*table.c["number", "stored_at", "purged_at", "details"], *files.COLUMNS)
    return [
        IdleFile(row.number, files.from_row(row), row.stored_at, row.purged_at is not None, row.details)
        for row in tx.connection.execute(query.where(table.c.number.in_(numbers)))
    ]


def named_as_deleted(tx: Transaction, found: Sequence[IdleFile]) -> list[NamedFile]:
    """Name these files, each with the last product that held it, or else the delivery that brought it."""
    numbers = [idle.number for idle in found]
    holders = _with_versions(numbers).add_columns(versions.c.product_id).order_by(versions.c.number)
    product_of = {row[0]: row[1] for row in tx.connection.execute(holders)}
    senders = select(forecast_parts.c.file, deliveries.c.id).join_from(forecast_parts, deliveries)
    senders = senders.where(forecast_parts.c.file.in_(numbers)).order_by(deliveries.c.number)
    delivery_of = {row[0]: row[1] for row in tx.connection.execute(senders)}
    return [
        replace(
            NamedFile.of(FileChange.DELETED, idle.file, product_of.get(idle.number)),
            delivery=None if idle.number in product_of else delivery_of.get(idle.number),
        )
        for idle in found
    ]


def in_use(tx: Transaction, numbers: Collection[int]) -> set[int]:
    """Return those of these files that a current product holds. They become idle again when it ends."""
    return set(
        tx.connection.execute(_with_versions(numbers).where(versions.c.known_until.is_(None))).scalars()
    )


def restorable(tx: Transaction, numbers: Collection[int]) -> set[int]:
    """Return those of these files that a rollback in operations or a reinstatement can bring back."""
    in_baseline = (
        select(baseline_members)
        .join(baselines)
        .where(baseline_members.c.version == versions.c.number, baselines.c.cancelled_at.is_(None))
        .where(baselines.c.campaign.is_(None))
    )
    is_withdrawn = versions.c.number.in_(removals.withdrawn_versions(tx))
    return set(
        tx.connection.execute(
            _with_versions(numbers).where(or_(in_baseline.exists(), is_withdrawn))
        ).scalars()
    )


def displaced_since(tx: Transaction, numbers: Collection[int], moment: datetime) -> set[int]:
    """Return those of these files that came whole, were superseded after a moment, and have not expired."""
    whole = _with_versions(numbers).where(versions.c.kind != Kind.ASSEMBLED)
    superseded = whole.where(versions.c.ended_as == "superseded", versions.c.known_until > moment)
    return set(
        tx.connection.execute(superseded.except_(whole.where(versions.c.ended_as == "expired"))).scalars()
    )


def runs_of(tx: Transaction, numbers: Collection[int]) -> dict[int, Run]:
    """Return the run of each of these files that is a part of a forecast."""
    query = select(*forecast_parts.c["file", "mission", "analysis", "origin"])
    rows = tx.connection.execute(query.where(forecast_parts.c.file.in_(numbers)))
    return {number: Run(*run) for number, *run in rows}


def release_parts(tx: Transaction, run: Run, type_: str) -> None:
    """Mark a run's parts of one type as idle, unless they are idle or purged already."""
    parts = select(forecast_parts.c.file).filter_by(**vars(run), type=type_)
    unseen = table.c.number.in_(parts), table.c.purged_at.is_(None), table.c.idle_since.is_(None)
    tx.connection.execute(update(table).where(*unseen).values(idle_since=tx.at))


def mark_purged(tx: Transaction, numbers: Collection[int]) -> None:
    """Record that the bytes of these files count as gone. The caller then deletes them.

    Their shortened copies become idle, so that a later pass takes those too.
    """
    tx.connection.execute(update(table).where(table.c.number.in_(numbers)).values(purged_at=tx.at))
    copies = select(shortened_files.c.file).where(shortened_files.c.source.in_(numbers))
    tx.connection.execute(update(table).where(table.c.number.in_(copies)).values(idle_since=tx.at))


def stop_waiting(tx: Transaction, run: Run, file_class: str, type_: str, step: int | None) -> None:
    """Drop a step from those that are held back: nothing can complete it once its part is purged."""
    key = {"file_class": file_class, "type": type_, "step": step}
    waiting = update(held_steps).filter_by(**vars(run), **key, known_until=None)
    tx.connection.execute(waiting.values(known_until=tx.at))


def clear_idle(tx: Transaction, horizon: datetime, numbers: Collection[int]) -> None:
    """Record that these files need no further look, unless they were touched after the horizon."""
    untouched = table.c.number.in_(numbers), table.c.idle_since <= horizon
    tx.connection.execute(update(table).where(*untouched).values(idle_since=None))


def emptied_deliveries(tx: Transaction, numbers: Collection[int], gone: Collection[int]) -> list[int]:
    """Return the deliveries that brought one of these files whole, and have none left once `gone` are."""
    brought = _with_versions(numbers).join(delivery_versions).where(versions.c.kind != Kind.ASSEMBLED)
    concerned = set(tx.connection.execute(brought.with_only_columns(delivery_versions.c.delivery)).scalars())
    left = (
        select(delivery_versions.c.delivery, table.c.number)
        .join_from(delivery_versions, version_files, version_files.c.version == delivery_versions.c.version)
        .join(table)
        .where(delivery_versions.c.delivery.in_(concerned), table.c.purged_at.is_(None))
    )
    return sorted(
        concerned - {delivery for delivery, file in tx.connection.execute(left) if file not in gone}
    )


def still_purgeable(tx: Transaction, delivery_numbers: Collection[int]) -> set[int]:
    """Return those of these deliveries whose own bytes are still waiting to be deleted."""
    query = select(spent_deliveries.c.delivery).where(spent_deliveries.c.delivery.in_(delivery_numbers))
    return set(tx.connection.execute(query).scalars())


def _with_versions(numbers: Collection[int]) -> Select[Any]:
    """Return a query for these files, joined to each version that holds them."""
    query = select(version_files.c.file).join_from(version_files, versions)
    return query.where(version_files.c.file.in_(numbers))
