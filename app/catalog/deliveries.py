"""Deliveries and their fates."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import ColumnElement, Select, delete, func, insert, select, update

from auxstage.catalog import audit
from auxstage.catalog.database import Transaction
from auxstage.catalog.named_files import FileChange, NamedFile
from auxstage.catalog.tables import deliveries, delivery_versions, product_versions, spent_deliveries
from auxstage.errors import NotFoundError


class State(StrEnum):
    """Where a delivery is. All states but `queued` and `running` are final."""

    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    DUPLICATE = "duplicate"
    REJECTED = "rejected"
    FAILED = "failed"


REFUSED = (State.REJECTED, State.FAILED)
"""The states from which a delivery can be retried."""


@dataclass(frozen=True)
class Delivery:
    """The record of the bytes that a sender delivered once, and of their fate."""

    number: int
    """Its position in the order of receipt. `arrival_order` says where that is not the order of arrival."""
    id: str
    filename: str
    origin: str
    sender: str
    instructions: dict[str, Any]
    size: int
    sha256: str | None
    state: State
    reason: str | None
    warnings: list[str]
    duplicate_of: str | None
    received_at: datetime
    converted_at: datetime | None
    """When it was converted, certified, or found to be a duplicate."""
    ended_at: datetime | None
    is_urgent: int = 0
    inbox_time: int | None = None
    retry_of: str | None = None
    """The id of the refused delivery whose bytes it delivers anew."""

    @property
    def withdraw_command(self) -> str:
        """Return the command that withdraws it, quoted for a message."""
        return f"`auxstage deliveries withdraw {self.id}`"

    def named(self, change: FileChange) -> NamedFile:
        """Return its file, as a change names it."""
        return NamedFile(change, self.filename, self.sha256, self.size, delivery=self.id)


@dataclass(frozen=True)
class Arrival:
    """What is known of a delivery when it comes in."""

    id: str
    filename: str
    origin: str
    sender: str
    instructions: dict[str, Any] = field(default_factory=dict)
    sha256: str | None = None
    inbox_time: int | None = None
    """When it came into the inbox, in nanoseconds since 1970 by the inbox's own clock."""
    retry_of: str | None = None


@dataclass(frozen=True)
class Search:
    """Which deliveries to list or count. What is None does not restrict them."""

    states: Collection[State] | None = None
    since: datetime | None = None
    until: datetime | None = None
    """The first and the last time of receipt."""
    ids: Collection[str] | None = None

    def conditions(self) -> Iterator[ColumnElement[bool]]:
        """Yield what a delivery's row must meet."""
        if self.states is not None:
            yield deliveries.c.state.in_(self.states)
        if self.since is not None:
            yield deliveries.c.received_at >= self.since
        if self.until is not None:
            yield deliveries.c.received_at <= self.until
        if self.ids is not None:
            yield deliveries.c.id.in_(self.ids)


def add(tx: Transaction, arrival: Arrival, size: int, is_urgent: bool = False) -> None:
    """Record a new delivery as queued."""
    values = {"size": size, "state": State.QUEUED, "warnings": [], "received_at": tx.at}
    tx.connection.execute(insert(deliveries).values(**vars(arrival), **values, is_urgent=int(is_urgent)))


def start(tx: Transaction, delivery_id: str) -> None:
    """Mark a delivery as running, unless it has ended."""
    _change(tx, delivery_id, state=State.RUNNING)


def note_conversion(
    tx: Transaction, delivery_id: str, sha256: str, warnings: Sequence[str], duplicate_of: str | None
) -> None:
    """Record that a delivery is converted or certified, with its checksum, warnings and any original."""
    _change(
        tx, delivery_id, sha256=sha256, warnings=list(warnings), duplicate_of=duplicate_of, converted_at=tx.at
    )


def end(tx: Transaction, delivery: Delivery, state: State, reason: str | None = None) -> None:
    """Give a delivery its final state and an audit entry, unless it has ended already.

    The checksum, warnings and original are taken from `delivery`.
    """
    was_open = _change(
        tx,
        delivery.id,
        state=state,
        reason=reason,
        sha256=delivery.sha256,
        warnings=delivery.warnings,
        duplicate_of=delivery.duplicate_of,
        ended_at=tx.at,
    )
    details = {"id": delivery.id, "sha256": delivery.sha256}
    if was_open:
        files = [delivery.named(FileChange.DELIVERED)]
        audit.record(tx, delivery.sender, f"delivery.{state}", delivery.filename, reason, details, files)


def find(tx: Transaction, delivery_id: str) -> Delivery | None:
    """Return the delivery with this id, or None."""
    return next(iter(_fetch(tx, select(deliveries).where(deliveries.c.id == delivery_id))), None)


def require(tx: Transaction, delivery_id: str) -> Delivery:
    """Return the delivery with an id that a caller gave, or raise `NotFoundError`."""
    if delivery := find(tx, delivery_id):
        return delivery
    raise NotFoundError(f"No delivery has the id {delivery_id!r}. /api/v1/deliveries lists them.")


def get(tx: Transaction, delivery_id: str) -> Delivery:
    """Return the delivery with this id, which the caller knows to exist."""
    (delivery,) = _fetch(tx, select(deliveries).where(deliveries.c.id == delivery_id))
    return delivery


def by_number(tx: Transaction, number: int) -> Delivery:
    """Return the delivery with this number, which the caller knows to exist."""
    (delivery,) = _fetch(tx, select(deliveries).where(deliveries.c.number == number))
    return delivery


def original_of(tx: Transaction, sha256: str, after: int = 0) -> Delivery | None:
    """Return the first delivery, numbered above `after`, through which these bytes were taken in, or None."""
    query = select(deliveries).where(
        deliveries.c.number > after,
        deliveries.c.sha256 == sha256,
        deliveries.c.converted_at.is_not(None),
        deliveries.c.duplicate_of.is_(None),
        deliveries.c.state != State.FAILED,
    )
    return next(iter(_fetch(tx, query.order_by(deliveries.c.number).limit(1))), None)


def ids_with(tx: Transaction, sha256: str) -> list[str]:
    """Return the ids of the deliveries with this checksum whose bytes may be kept."""
    may_be_kept = deliveries.c.state.not_in([State.DUPLICATE, State.REJECTED])
    query = select(deliveries.c.id).where(deliveries.c.sha256 == sha256, may_be_kept)
    return list(tx.connection.execute(query).scalars())


def duplicates_of(tx: Transaction, original: Delivery) -> list[Delivery]:
    """Return the deliveries that were found to be duplicates of this one."""
    return _fetch(tx, select(deliveries).where(deliveries.c.duplicate_of == original.id))


def that_brought(tx: Transaction, versions: Iterable[int]) -> list[Delivery]:
    """Return the deliveries that are linked to any of these versions of products."""
    linked = select(delivery_versions.c.delivery).where(delivery_versions.c.version.in_(versions))
    return _fetch(tx, select(deliveries).where(deliveries.c.number.in_(linked)))


def unfinished(
    tx: Transaction, after: int = 0, *, is_urgent: bool | None = None, limit: int | None = None
) -> list[Delivery]:
    """Return the first queued and running deliveries with numbers above `after`, in order of arrival."""
    query = select(deliveries).where(deliveries.c.state.in_([State.QUEUED, State.RUNNING])).limit(limit)
    if is_urgent is not None:
        query = query.where(deliveries.c.is_urgent == int(is_urgent))
    return _fetch(tx, query.where(deliveries.c.number > after).order_by(deliveries.c.number))


def newest(tx: Transaction, state: State | None, before: int | None, limit: int) -> list[Delivery]:
    """Return the deliveries with numbers below `before`, the newest first, in one state or in any."""
    return search(tx, Search(None if state is None else [state]), before, limit)


def search(tx: Transaction, wanted: Search, before: int | None, limit: int | None) -> list[Delivery]:
    """Return the wanted deliveries with numbers below `before`, the newest first."""
    query = select(deliveries).where(*wanted.conditions()).order_by(deliveries.c.number.desc()).limit(limit)
    if before is not None:
        query = query.where(deliveries.c.number < before)
    return _fetch(tx, query)


def count(tx: Transaction, wanted: Search) -> int:
    """Return how many of the wanted deliveries there are."""
    query = select(func.count()).select_from(deliveries).where(*wanted.conditions())
    return tx.connection.execute(query).scalar_one()


def first_done(tx: Transaction, mission: str | None = None) -> Delivery | None:
    """Return the first delivery that is done, or the first such that is linked to a product of a mission."""
    query = select(deliveries).where(deliveries.c.state == State.DONE).order_by(deliveries.c.number).limit(1)
    if mission is not None:
        # From each link to its product, since a join may begin with all products of the mission.
        is_linked = product_versions.c.number == delivery_versions.c.version
        its_mission = select(product_versions.c.mission).where(is_linked).scalar_subquery()
        links = select(delivery_versions).where(delivery_versions.c.delivery == deliveries.c.number)
        query = query.where(links.where(its_mission == mission).exists())
    return next(iter(_fetch(tx, query)), None)


def retries_of(tx: Transaction, ids: Collection[str]) -> list[Delivery]:
    """Return the deliveries that were made by retrying any of these."""
    return _fetch(tx, select(deliveries).where(deliveries.c.retry_of.in_(ids)))


def mark_purgeable(tx: Transaction, number: int, since: datetime) -> None:
    """Record since when a delivery's own bytes are not needed, so that retention may delete them."""
    unmark_purgeable(tx, [number])
    tx.connection.execute(insert(spent_deliveries).values(delivery=number, since=since))


def purgeable(tx: Transaction, moment: datetime) -> list[Delivery]:
    """Return the deliveries whose own bytes have not been needed since `moment` or earlier."""
    due = select(spent_deliveries.c.delivery).where(spent_deliveries.c.since <= moment)
    return _fetch(tx, select(deliveries).where(deliveries.c.number.in_(due)))


def unmark_purgeable(tx: Transaction, numbers: Sequence[int]) -> None:
    """Take these deliveries off the list of those whose bytes retention may delete."""
    tx.connection.execute(delete(spent_deliveries).where(spent_deliveries.c.delivery.in_(numbers)))


def _change(tx: Transaction, delivery_id: str, **values: Any) -> bool:
    """Update a delivery unless it has ended, because an end is final. Return whether it was updated."""
    still_open = (deliveries.c.id == delivery_id, deliveries.c.ended_at.is_(None))
    return bool(tx.connection.execute(update(deliveries).where(*still_open).values(**values)).rowcount)


def _fetch(tx: Transaction, query: Select[Any]) -> list[Delivery]:
    rows = tx.connection.execute(query).mappings()
    return [Delivery(**{**row, "state": State(row["state"])}) for row in rows]
