"""Add job records and delete old ones, in writes from `Catalog.write_unversioned`.

Every change begins with `count_change`, so changes never overlap, and each has a number.
"""

import hashlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import chain, islice
from typing import Any, NamedTuple

import orjson
from sqlalchemy import Table, delete, func, select

from auxstage.catalog.database import Transaction
from auxstage.catalog.job_records.tables import file_set_members as members
from auxstage.catalog.job_records.tables import file_sets, given_files, job_answers, job_record_changes
from auxstage.selection.windows import from_micros, to_micros

# So that a statement stays within the number of parameters that both databases take.
_ROWS_PER_STATEMENT = 1000

GivenFile = tuple[str, str, str, str | None, str | None]
"""A file in an answer: its product's id and name, its own name, its SHA-256, and its url if registered."""
Files = tuple[GivenFile, ...]

_FILE_COLUMNS = "product_id", "product", "name", "sha256", "url"


class JobAnswer(NamedTuple):
    """What one job was told about one granule. Times are in microseconds."""

    job: str
    mission: str
    processor: str
    mode: str
    start: int
    stop: int
    status: str
    version: str | None
    campaign: str | None
    trial: str | None
    """The names of a trial's candidates, as a JSON list."""
    as_of: int
    is_replay: bool
    files: Files


_ANSWER_COLUMNS = *JobAnswer._fields[:-3], "at", "as_of", "file_set"


def changes(tx: Transaction) -> int:
    """Return the number of the last change that a transaction sees."""
    count: int = tx.connection.execute(select(job_record_changes)).scalar_one()
    return count


def count_change(tx: Transaction, step: int = 1) -> int:
    """Wait until no other change is open, and return this one's number."""
    statement = f"UPDATE job_record_changes SET count = count + {step:d} RETURNING count"
    count: int = tx.connection.exec_driver_sql(statement).scalar_one()
    return count


@dataclass
class KnownRows:
    """The numbers of sets and files that a writer has seen. They hold until another changes the records."""

    sets: dict[Files, int] = field(default_factory=dict)
    files: dict[GivenFile, int] = field(default_factory=dict)


def add(tx: Transaction, answers: Sequence[JobAnswer], known: KnownRows) -> None:
    """Record answers, in their order. A replay counts as given at the transaction's moment."""
    if unknown := {answer.files for answer in answers if answer.files not in known.sets}:
        _find_or_add_sets(tx, unknown, known)
    now = to_micros(tx.at)
    rows = [
        (*each[:-3], *((now, each.as_of) if each.is_replay else (each.as_of, None)), known.sets[each.files])
        for each in answers
    ]
    _insert(tx, job_answers, _ANSWER_COLUMNS, rows)


def oldest(tx: Transaction) -> datetime | None:
    """Return the time of the first record that is still kept, or None if there is none."""
    return tx.connection.execute(select(job_answers.c.at).order_by(job_answers.c.number).limit(1)).scalar()


def older_than(tx: Transaction, age: timedelta, below: int | None = None) -> tuple[int, int]:
    """Return how many of the first records have reached an age, and a number that only they are below.

    With `below`, only the records below that number count.
    """
    number, limit = job_answers.c.number, from_micros(to_micros(tx.at) - age // timedelta.resolution)
    first_kept = select(number).where(job_answers.c.at > limit).order_by(number).limit(1)
    after_all = select(func.coalesce(func.max(number), 0) + 1)
    end: int = tx.connection.execute(
        select(func.coalesce(first_kept.scalar_subquery(), after_all.scalar_subquery()))
    ).scalar_one()
    end = end if below is None else min(end, below)
    return tx.connection.execute(select(func.count()).where(number < end)).scalar_one(), end


def delete_oldest(tx: Transaction, end: int, limit: int) -> int:
    """Delete at most `limit` records below the number `end`, with what only they used. Return how many."""
    run, number = tx.connection.execute, job_answers.c.number
    due = select(number).where(number < end).order_by(number).limit(limit)
    sets = run(delete(job_answers).where(number.in_(due)).returning(job_answers.c.file_set)).scalars().all()
    is_given = select(job_answers).where(job_answers.c.file_set == file_sets.c.number).exists()
    unused = run(select(file_sets.c.number).where(file_sets.c.number.in_(sets), ~is_given)).scalars().all()
    files = set(
        run(delete(members).where(members.c.file_set.in_(unused)).returning(members.c.file)).scalars()
    )
    run(delete(file_sets).where(file_sets.c.number.in_(unused)))
    is_member = select(members).where(members.c.file == given_files.c.number).exists()
    for chunk in _chunks(sorted(files)):
        run(delete(given_files).where(given_files.c.number.in_(chunk), ~is_member))
    return len(sets)


def _find_or_add_sets(tx: Transaction, sets: Collection[Files], known: KnownRows) -> None:
    new = {hashlib.sha256(orjson.dumps(files)).hexdigest()[:32]: files for files in sets}
    for number, digest in _select(tx, "SELECT number, digest FROM file_sets WHERE digest", list(new)):
        known.sets[new.pop(digest)] = number
    numbers = _append(tx, file_sets, ["digest"], [(digest,) for digest in new])
    known.sets.update(zip(new.values(), numbers, strict=True))
    _find_or_add_files(
        tx, {file for files in new.values() for file in files if file not in known.files}, known
    )
    links = (
        (n, known.files[file]) for n, files in zip(numbers, new.values(), strict=True) for file in set(files)
    )
    _insert(tx, members, ("file_set", "file"), links)


def _find_or_add_files(tx: Transaction, files: Collection[GivenFile], known: KnownRows) -> None:
    query = f"SELECT number, {', '.join(_FILE_COLUMNS)} FROM given_files WHERE name"
    known.files.update((row[1:], row[0]) for row in _select(tx, query, list({file[2] for file in files})))
    new = [file for file in files if file not in known.files]
    known.files.update(zip(new, _append(tx, given_files, _FILE_COLUMNS, new), strict=True))


def _select(tx: Transaction, query: str, values: Sequence[object]) -> Iterator[Any]:
    """Yield the rows of a query that ends in a column, where that has one of these values."""
    for chunk in _chunks(values):
        yield from tx.connection.exec_driver_sql(f"{query} IN {_marks(tx, len(chunk))}", tuple(chunk)).all()


def _append(tx: Transaction, table: Table, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> range:
    """Insert rows under the next numbers, and return those."""
    if not rows:
        return range(0)
    last = tx.connection.exec_driver_sql(f"SELECT max(number) FROM {table.name}").scalar() or 0
    _insert(tx, table, ["number", *columns], [(number, *row) for number, row in enumerate(rows, last + 1)])
    return range(last + 1, last + 1 + len(rows))


def _insert(tx: Transaction, table: Table, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Insert many rows with each statement.

    The driver lets go of the interpreter for each statement that it runs and each row that it fetches, and
    then waits for it behind the requests. So this module keeps both few.
    """
    for chunk in _chunks(rows):
        values = ", ".join([_marks(tx, len(columns))] * len(chunk))
        statement = f"INSERT INTO {table.name} ({', '.join(columns)}) VALUES {values}"
        tx.connection.exec_driver_sql(statement, tuple(chain(*chunk)))


def _marks(tx: Transaction, count: int) -> str:
    mark = "?" if tx.connection.dialect.paramstyle == "qmark" else "%s"
    return f"({', '.join([mark] * count)})"


def _chunks(items: Iterable[Any]) -> Iterator[list[Any]]:
    rest = iter(items)
    while chunk := list(islice(rest, _ROWS_PER_STATEMENT)):
        yield chunk
