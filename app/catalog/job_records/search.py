"""Find the answers that listed certain files. The cost follows the hits, not the number of records."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import orjson
from sqlalchemy import (
    ColumnElement,
    FromClause,
    Row,
    Select,
    String,
    cast,
    func,
    literal,
    select,
    union_all,
)

from auxstage.catalog.database import Transaction
from auxstage.catalog.job_records.given import Given
from auxstage.catalog.job_records.tables import file_set_members as members
from auxstage.catalog.job_records.tables import job_answers

_GRANULE = "start", "processor", "stop", "mode", "mission"
_HITS_PER_QUERY = 500
_FEW_SETS = 1000
# Made once, because an alias costs more to make than a query to run.
_LATER, _OTHER = job_answers.alias("later"), job_answers.alias("other")


class Line(NamedTuple):
    """The answers that one line of baselines serves in a mode. Operations have no campaign."""

    mission: str
    mode: str
    campaign: str | None


@dataclass(frozen=True)
class Scope:
    """Files to look for, in all answers or in those of one line. No two scopes of a search share a line."""

    files: Collection[Given]
    line: Line | None = None


class Hit(NamedTuple):
    """The answers that gave one job some of a scope's files, for one processor, mode and granule."""

    first: int
    """The number of the first, which is the hit's position in the list."""
    last: int
    scope: int
    file_sets: str
    """Their numbers, with commas between."""


@dataclass(frozen=True)
class RecalledJob:
    """A job that was given the files for a granule, described by the last answer that had them."""

    job: str
    mission: str
    processor: str
    mode: str
    start: datetime
    stop: datetime
    at: datetime
    first_at: datetime
    status: str
    version: str | None
    campaign: str | None
    trial: list[str]
    replay_of: datetime | None
    files: list[Given]
    resolved_again: bool
    resolved_again_at: datetime | None
    resolved_again_status: str | None
    redone_by: str | None
    redone_at: datetime | None


def count(tx: Transaction, scopes: Sequence[Scope]) -> int:
    """Return the number of hits."""
    return (
        tx.connection.execute(select(func.count()).select_from(_hits(tx, scopes))).scalar_one()
        if scopes
        else 0
    )


def hits(tx: Transaction, scopes: Sequence[Scope], after: int = 0, limit: int | None = None) -> list[Hit]:
    """Return the hits whose position is above `after`, the oldest first."""
    if not scopes:
        return []
    found = _hits(tx, scopes)
    query = select(found).where(found.c.first > after).order_by(found.c.first).limit(limit)
    return [Hit(*row) for row in tx.connection.execute(query)]


def describe(tx: Transaction, scopes: Sequence[Scope], found: Sequence[Hit]) -> Iterator[RecalledJob]:
    """Yield the job of each hit, with what it was given and what has been resolved since."""
    for start in range(0, len(found), _HITS_PER_QUERY):
        chunk, jobs = found[start : start + _HITS_PER_QUERY], dict[Hit, RecalledJob]()
        for number in {hit.scope for hit in chunk}:
            jobs |= _describe(tx, scopes[number], [hit for hit in chunk if hit.scope == number])
        yield from (jobs[hit] for hit in chunk)


def _hits(tx: Transaction, scopes: Sequence[Scope]) -> FromClause:
    """Return a subquery with the columns of `Hit`."""
    answers, queries = job_answers.c, []
    for number, scope in enumerate(scopes):
        query = select(
            func.min(answers.number).label("first"),
            func.max(answers.number).label("last"),
            literal(number).label("scope"),
            func.aggregate_strings(cast(answers.file_set, String), ",").label("file_sets"),
        )
        is_holder = answers.file_set.in_(_holders(tx, scope))
        # With the job first, no index tempts the planner to read all answers in this order.
        query = query.where(is_holder).group_by(answers.job, *answers[_GRANULE])
        if line := scope.line:
            # In this form the planner does not start from all the answers of the campaign.
            is_in_line = func.coalesce(answers.campaign, "") == (line.campaign or "")
            query = query.where(answers.mission == line.mission, answers.mode == line.mode, is_in_line)
        queries.append(query)
    return union_all(*queries).subquery()


def _holders(tx: Transaction, scope: Scope) -> Sequence[int] | Select[Any]:
    """Return the sets that have a file of the scope: their numbers if they are few, or else a subquery.

    Without the numbers PostgreSQL expects sets of average use, and may then read every answer.
    """
    query = select(members.c.file_set).where(members.c.file.in_(_numbers(scope)))
    numbers = tx.connection.execute(query.limit(_FEW_SETS)).scalars().all()
    return numbers if len(numbers) < _FEW_SETS else query


def _describe(tx: Transaction, scope: Scope, found: Sequence[Hit]) -> dict[Hit, RecalledJob]:
    rows, contents = _last_answers(tx, scope, found), _contents(tx, scope, found)
    # One search for each granule, from the oldest of its hits, however many jobs had that granule.
    oldest = {_redo_key(rows[number]): number for number in sorted(rows, reverse=True)}
    redone = _redone(tx, scope, oldest.values())
    jobs = {}
    for hit in found:
        row = rows[hit.last]
        other = redone.get(oldest[_redo_key(row)])
        if other and (other.number < hit.last or other.job == row.job):
            other = None
        files = {file for number in set(hit.file_sets.split(",")) for file in contents[int(number)]}
        jobs[hit] = RecalledJob(
            *(row.job, row.mission, row.processor, row.mode, row.start, row.stop, row.at),
            first_at=row.at if hit.first == hit.last else rows[hit.first].at,
            status=row.status,
            version=row.version,
            campaign=row.campaign,
            trial=orjson.loads(row.trial or "[]"),
            replay_of=row.as_of,
            files=sorted(files),
            resolved_again=bool(row.is_without),
            resolved_again_at=row.latest_at if row.is_without else None,
            resolved_again_status=row.latest_status if row.is_without else None,
            redone_by=other and other.job,
            redone_at=other and other.at,
        )
    return jobs


def _last_answers(tx: Transaction, scope: Scope, found: Sequence[Hit]) -> dict[int, Row[Any]]:
    """Return the first and last answers of the hits by number, each with its job's latest for the granule."""
    latest = _latest_for_granule(_OTHER.c.job == job_answers.c.job)
    query = select(
        job_answers,
        _LATER.c.at.label("latest_at"),
        _LATER.c.status.label("latest_status"),
        _lacks(_LATER, scope).label("is_without"),
    ).join_from(job_answers, _LATER, _LATER.c.number == latest)
    numbers = {number for hit in found for number in (hit.first, hit.last)}
    return {row.number: row for row in tx.connection.execute(query.where(job_answers.c.number.in_(numbers)))}


def _redo_key(row: Row[Any]) -> tuple[object, ...]:
    return row.mission, row.processor, row.mode, row.start, row.stop, row.campaign


def _redone(tx: Transaction, scope: Scope, numbers: Collection[int]) -> dict[int, Row[Any]]:
    """Return, for each of these answers, the latest one since with which its granule could run without."""
    latest = _latest_for_granule(
        _OTHER.c.number > job_answers.c.number,
        _OTHER.c.campaign.is_not_distinct_from(job_answers.c.campaign),
        _OTHER.c.trial.is_(None),
        _OTHER.c.as_of.is_(None),
        _OTHER.c.status != "blocked",
        _lacks(_OTHER, scope),
    )
    query = select(job_answers.c.number.label("of"), *_LATER.c["number", "job", "at"])
    query = query.join_from(job_answers, _LATER, _LATER.c.number == latest)
    return {row.of: row for row in tx.connection.execute(query.where(job_answers.c.number.in_(numbers)))}


def _latest_for_granule(*conditions: ColumnElement[bool]) -> ColumnElement[int]:
    """Return a subquery for the number of the latest answer for the granule of the outer one."""
    is_same = (_OTHER.c[name] == job_answers.c[name] for name in _GRANULE)
    query = select(_OTHER.c.number).where(*is_same, *conditions).order_by(_OTHER.c.number.desc()).limit(1)
    return query.correlate(job_answers).scalar_subquery()


def _lacks(answers: FromClause, scope: Scope) -> ColumnElement[bool]:
    held = select(members.c.file).where(members.c.file_set == answers.c.file_set, _is_wanted(scope))
    return ~held.correlate(answers).exists()


def _contents(tx: Transaction, scope: Scope, found: Sequence[Hit]) -> dict[int, list[Given]]:
    """Return the scope's files in each set of the hits."""
    sets = {int(number) for hit in found for number in hit.file_sets.split(",")}
    by_number, contents = {file.number: file for file in scope.files}, defaultdict(list)
    query = select(members).where(members.c.file_set.in_(sets), _is_wanted(scope))
    for file_set, file in tx.connection.execute(query):
        contents[file_set].append(by_number[file])
    return contents


def _is_wanted(scope: Scope) -> ColumnElement[bool]:
    # In this form the planner reads a set's few members, and does not probe for each of the scope's files.
    return (members.c.file + 0).in_(_numbers(scope))


def _numbers(scope: Scope) -> list[int]:
    return [file.number for file in scope.files]
