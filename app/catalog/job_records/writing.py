"""Add job records and delete old ones, in writes from `Catalog.write_unversioned`.

Every change begins with `count_change`, so changes never overlap, and each has a number.
"""

import hashlib
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime, timedelta
from itertools import chain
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


def add(tx: Transaction, answers: Sequence[JobAnswer]) -> None:
    """Record answers, in their order. A replay counts as given at the transaction's moment."""
    sets = _set_numbers(tx, {answer.files for answer in answers})
    now = to_micros(tx.at)
    rows = [
        (*each[:-3], *((now, each.as_of) if each.is_replay else (each.as_of, None)), sets[each.files])
        for each in answers
    ]
    _insert(tx, job_answers, _ANSWER_COLUMNS, rows)


def oldest(tx: Transaction) -> datetime | None:
    """Return the time of the first record that is still kept, or None if there is none."""
    return tx.connection.execute(select(job_answers.c.at).order_by(job_answers.c.number).limit(1)).scalar()


def older_than(tx: Transaction, age: timedelta) -> tuple[int, int]:
    """Return how many of the first records have reached an age, and a number that only they are below."""
    number, limit = job_answers.c.number, from_micros(to_micros(tx.at) - age // timedelta.resolution)
    first_kept = select(number).where(job_answers.c.at > limit).order_by(number).limit(1)
    after_all = select(func.coalesce(func.max(number), 0) + 1)
    end: int = tx.connection.execute(
        select(func.coalesce(first_kept.scalar_subquery(), after_all.scalar_subquery()))
    ).scalar_one()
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


def _set_numbers(tx: Transaction, sets: Collection[Files]) -> dict[Files, int]:
    """Return the numbers of these sets of files, and add those that are new."""
    by_digest = {hashlib.sha256(orjson.dumps(files)).hexdigest()[:32]: files for files in sets}
    numbers = dict(_select(tx, "SELECT digest, number FROM file_sets WHERE digest", list(by_digest)))
    if new := {digest: files for digest, files in by_digest.items() if digest not in numbers}:
        rows = [(digest,) for digest in new]
        numbers.update(_insert(tx, file_sets, ["digest"], rows, "RETURNING digest, number"))
        of_file = _file_numbers(tx, set(chain(*new.values())))
        links = [(numbers[digest], of_file[file]) for digest, files in new.items() for file in set(files)]
        _insert(tx, members, ("file_set", "file"), links)
    return {files: numbers[digest] for digest, files in by_digest.items()}


def _file_numbers(tx: Transaction, files: Collection[GivenFile]) -> dict[GivenFile, int]:
    """Return the numbers of these files, and add those that are new."""
    columns = ", ".join([*_FILE_COLUMNS, "number"])
    rows = _select(tx, f"SELECT {columns} FROM given_files WHERE name", list({file[2] for file in files}))
    numbers = {row[:-1]: row[-1] for row in rows}
    new = [file for file in files if file not in numbers]
    rows = _insert(tx, given_files, _FILE_COLUMNS, new, f"RETURNING {columns}")
    return numbers | {row[:-1]: row[-1] for row in rows}


def _select(tx: Transaction, query: str, values: Sequence[object]) -> list[Any]:
    """Return the rows of a query that ends in a column, where that has one of these values."""
    return [
        row for chunk in _chunks(values) for row in _all(tx, f"{query} IN {_marks(tx, len(chunk))}", chunk)
    ]


def _insert(
    tx: Transaction, table: Table, columns: Sequence[str], rows: Sequence[Sequence[object]], ending: str = ""
) -> list[Any]:
    """Insert many rows with each statement, and return what the statements do.

    A statement for each row would let go of the interpreter each time, and wait for it behind the requests.
    """
    returned: list[Any] = []
    for chunk in _chunks(rows):
        values = ", ".join([_marks(tx, len(columns))] * len(chunk))
        statement = f"INSERT INTO {table.name} ({', '.join(columns)}) VALUES {values} {ending}"
        returned += _all(tx, statement, chain(*chunk))
    return returned


def _all(tx: Transaction, statement: str, parameters: Iterable[object]) -> Sequence[Any]:
    result = tx.connection.exec_driver_sql(statement, tuple(parameters))
    return result.all() if result.returns_rows else ()


def _marks(tx: Transaction, count: int) -> str:
    mark = "?" if tx.connection.dialect.paramstyle == "qmark" else "%s"
    return f"({', '.join([mark] * count)})"


def _chunks(items: Sequence[Any]) -> Iterable[Sequence[Any]]:
    return (items[at : at + _ROWS_PER_STATEMENT] for at in range(0, len(items), _ROWS_PER_STATEMENT))
