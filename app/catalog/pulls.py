"""How far each source has been read, and what came of the things that it offered."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import Select, delete, func, insert, select, update

from auxstage.catalog.database import Transaction
from auxstage.catalog.named_files import FileChange, NamedFile
from auxstage.catalog.tables import deliveries, files, listing, pulls, sources
from auxstage.selection.products import File


class State(StrEnum):
    """Where a pull is, from its download to the end of its delivery."""

    FETCHING = "fetching"
    RECEIVED = "received"
    """Its delivery is durable."""
    DONE = "done"
    SET_ASIDE = "set aside"
    DROPPED = "dropped"
    """The source offers it no more, or an operator has dismissed it."""


@dataclass(frozen=True, kw_only=True)
class SourceStatus:
    """How far a source has been read, when it is next due, and whether it is failing."""

    name: str
    question: str
    since: datetime
    watermark: datetime
    """Everything that the source dates earlier has a pull."""
    next_at: datetime
    succeeded_at: datetime | None = None
    failures: int = 0
    error: str | None = None


@dataclass(frozen=True, kw_only=True)
class Pull:
    """One file that a source offered, and what came of it."""

    source: str
    key: str
    """Identifies its content."""
    name: str
    reference: str
    """What its source knows it by. Any lines after the first are the same for its corrections.

    It is empty if this is no file, but a decision of the source that could not be followed.
    """
    dated: datetime
    shape: str = ""
    modes: str = ""
    state: State = State.FETCHING
    delivery: str = ""
    attempts: int = 0
    reason: str | None = None
    retry_at: datetime | None = None
    joined: int | None = None
    number: int = 0


def named(change: FileChange, found: Iterable[Pull]) -> list[NamedFile]:
    """Name the files of these pulls. One that stands for a decision has none."""
    return [NamedFile(change, it.name, delivery=it.delivery or None) for it in found if it.reference]


def source_status(tx: Transaction, name: str) -> SourceStatus | None:
    """Return the status of a source, or None if it has none yet."""
    row = tx.connection.execute(select(sources).filter_by(name=name)).mappings().first()
    return SourceStatus(**row) if row else None


def reset_source(tx: Transaction, first: SourceStatus) -> None:
    """Record the first status of a source, in place of any that it had."""
    tx.connection.execute(delete(sources).filter_by(name=first.name))
    tx.connection.execute(insert(sources).values(asdict(first)))


def update_source(tx: Transaction, name: str, **values: Any) -> None:
    """Set these fields of a source's status."""
    tx.connection.execute(update(sources).filter_by(name=name).values(values))


def find(tx: Transaction, source: str, key: str) -> Pull | None:
    """Return a source's pull with this key, or None."""
    return next(iter(_fetch(tx, select(pulls).filter_by(source=source, key=key))), None)


def put_last(tx: Transaction, pull: Pull) -> Pull:
    """Record a pull at the end of the order, in place of any with its key. Return it with its number."""
    values = {key: value for key, value in asdict(pull).items() if key != "number"}
    tx.connection.execute(delete(pulls).filter_by(source=pull.source, key=pull.key))
    added = tx.connection.execute(insert(pulls).values(values).returning(pulls.c.number))
    return replace(pull, number=added.scalar_one())


def change(tx: Transaction, pull: Pull, **values: Any) -> None:
    """Set these fields of a pull."""
    tx.connection.execute(update(pulls).filter_by(number=pull.number).values(values))


def change_set_aside(tx: Transaction, source: str, **values: Any) -> int:
    """Set these fields of all of a source's pulls that are set aside, and return how many there were."""
    query = update(pulls).filter_by(source=source, state=State.SET_ASIDE)
    return tx.connection.execute(query.values(values)).rowcount


def forget_set_aside(tx: Transaction, keys: Iterable[str]) -> None:
    """Delete the pulls with these keys that are set aside."""
    tx.connection.execute(delete(pulls).filter_by(state=State.SET_ASIDE).where(pulls.c.key.in_(list(keys))))


def has_offered(tx: Transaction, source: str, mission: str, type_: str, file_class: str = "") -> bool:
    """Return whether another auxstage has ever offered a file of a type, in this class or in any."""
    return bool(_fetch(tx, _of_type(source, mission, type_, file_class).limit(1)))


def offered(tx: Transaction, source: str, mission: str, type_: str, file_class: str) -> list[Pull]:
    """Return the pulls of a type and class from another auxstage, the one that it listed last first."""
    return _fetch(tx, _of_type(source, mission, type_, file_class).order_by(pulls.c.dated.desc()))


def _of_type(source: str, mission: str, type_: str, file_class: str) -> Select[Any]:
    ending = f"\n{mission}\n{type_}\n{file_class}"
    is_such = pulls.c.reference.endswith if file_class else pulls.c.reference.contains
    return select(pulls).filter_by(source=source).where(is_such(ending, autoescape=True))


def was_listed_here(
    tx: Transaction, checksums: Mapping[str, str], claims: Mapping[str, object], name: str
) -> bool:
    """Return whether this site's own AUXIP has ever listed all these files, as the file or archive `name`.

    `checksums` are by the files' names, and `claims` give the mission and the class.
    """
    same = {key: claims[key] for key in ("mission", "file_class") if key in claims}
    stored = select(files.c.number).filter_by(url=None).where(files.c.sha256.in_(list(checksums.values())))
    query = select(*listing.c["name", "sha256"]).filter_by(**same, archive="" if name in checksums else name)
    listed = {
        (row.name, row.sha256) for row in tx.connection.execute(query.where(listing.c.file.in_(stored)))
    }
    return listed >= checksums.items()


def in_state(
    tx: Transaction, state: State, source: str | None = None, after: int = 0, limit: int | None = None
) -> list[Pull]:
    """Return the pulls in a state with numbers above `after`, in order, of one source or of all."""
    query = select(pulls).where(pulls.c.state == state, pulls.c.number > after).limit(limit)
    return _fetch(tx, query if source is None else query.filter_by(source=source))


def in_progress(tx: Transaction) -> set[int]:
    """Return the numbers of the received pulls whose delivery has not ended."""
    query = select(pulls.c.number).join(deliveries, deliveries.c.id == pulls.c.delivery)
    is_open = pulls.c.state == State.RECEIVED, deliveries.c.ended_at.is_(None)
    return set(tx.connection.execute(query.where(*is_open)).scalars())


def is_outdated(tx: Transaction, pull: Pull) -> bool:
    """Return whether a later file of this name was fetched, so that this would pass for its correction."""
    later = select(pulls).filter_by(source=pull.source, name=pull.name).where(pulls.c.dated > pull.dated)
    fetched = _fetch(tx, later.where(pulls.c.state.in_([State.RECEIVED, State.DONE])))
    return any(other.reference.partition("\n")[2] == pull.reference.partition("\n")[2] for other in fetched)


def is_under_way(tx: Transaction, source: str, name: str) -> bool:
    """Return whether a pull of this name is received, but not yet done."""
    return bool(_fetch(tx, select(pulls).filter_by(source=source, name=name, state=State.RECEIVED)))


def has_joined(tx: Transaction, version: int) -> bool:
    """Return whether a version is a pulled step that lives on in its run."""
    return tx.connection.execute(select(pulls).filter_by(joined=version).limit(1)).first() is not None


def shape_of(tx: Transaction, step: File) -> str:
    """Return the shape that the source gave for a pulled forecast step, or "" if there is none."""
    query = select(pulls.c.shape).join(deliveries, deliveries.c.id == pulls.c.delivery)
    is_this_step = pulls.c.name == step.name, deliveries.c.sha256 == step.sha256
    return tx.connection.execute(query.where(*is_this_step).order_by(pulls.c.number).limit(1)).scalar() or ""


def tally(tx: Transaction, source: str) -> dict[State, int]:
    """Return how many of a source's pulls are in each state."""
    query = select(pulls.c.state, func.count()).where(
        pulls.c.state.in_(list(State)), pulls.c.source == source
    )
    rows = tx.connection.execute(query.group_by(pulls.c.state))
    return dict.fromkeys(State, 0) | {State(state): count for state, count in rows}


def _fetch(tx: Transaction, query: Select[Any]) -> list[Pull]:
    rows = tx.connection.execute(query.order_by(pulls.c.number)).mappings()
    return [Pull(**{**row, "state": State(row["state"])}) for row in rows]
