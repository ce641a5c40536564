"""Search the AUXIP listing. A condition is a tree of the classes here, and its values are always bound."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, and_, delete, false, func, insert, literal, or_, select, true

from auxstage.catalog.database import Transaction
from auxstage.catalog.listing import ENTRIES, IS_LIVE, ListingEntry, fetch
from auxstage.catalog.tables import bookmarks, listing

_BOOKMARK_LIFE = timedelta(hours=1)
_COMPARISONS = {name: getattr(operator, name) for name in ("eq", "ne", "gt", "ge", "lt", "le")}

Value = str | int | datetime


@dataclass(frozen=True)
class Constant:
    """A field that is the same in all entries."""

    value: Value


@dataclass(frozen=True)
class Comparison:
    """A condition that compares a field with a value."""

    field: str | Constant
    """The name of a field of `ListingEntry`, or a constant."""
    operator: str
    """eq, ne, gt, ge, lt, le, or for text, startswith, endswith or contains."""
    value: Value


@dataclass(frozen=True)
class Junction:
    """A condition that joins others by `and` or `or`, or negates one."""

    kind: Literal["and", "or", "not"]
    parts: Sequence["Condition"]


Condition = bool | Comparison | Junction


class SortKey(NamedTuple):
    """A field of `ListingEntry` to sort by, and the direction."""

    field: str
    descending: bool = False


def page(
    tx: Transaction,
    condition: Condition,
    orders: Sequence[SortKey],
    limit: int,
    *,
    skip: int,
    after: int | None,
) -> list[ListingEntry]:
    """Return a page of the live entries that match. The publication date breaks ties.

    It starts behind the entry numbered `after`, or else at position `skip`.
    """
    # No two entries share that date, so it is the last key that can matter.
    orders = [*orders, SortKey("published_at")]
    orders = orders[: [order.field for order in orders].index("published_at") + 1]
    keys = (listing.c[field].desc() if descending else listing.c[field] for field, descending in orders)
    query = ENTRIES.order_by(*keys).limit(limit)
    if after is None:
        query = query.offset(skip)
    else:
        query = query.where(_behind(fetch(tx, ENTRIES.where(listing.c.number == after))[0], *orders))
    return fetch(tx, query.where(IS_LIVE, _sql(tx, condition)))


def count(tx: Transaction, condition: Condition) -> int:
    """Return how many live entries match."""
    query = select(func.count()).select_from(listing).where(IS_LIVE, _sql(tx, condition))
    return tx.connection.execute(query).scalar_one()


def bookmarks_of(tx: Transaction, question: str) -> dict[int, int]:
    """Return a query's recent bookmarks: the number of each page's last entry, by the next position."""
    query = select(*bookmarks.c["skip", "entry"]).filter_by(question=question).order_by(bookmarks.c.number)
    rows = tx.connection.execute(query.where(bookmarks.c.at > tx.at - _BOOKMARK_LIFE))
    return {row.skip: row.entry for row in rows}


def save_bookmark(tx: Transaction, question: str, start: int, end: tuple[int, int] | None) -> None:
    """Record where a page ended, and drop expired bookmarks and this query's beyond `start`.

    `start` is the position at which the page began. `end` is the next position and the number of the page's
    last entry, or None for no bookmark.
    """
    is_replaced = and_(bookmarks.c.question == question, bookmarks.c.skip > start)
    tx.connection.execute(delete(bookmarks).where(or_(is_replaced, bookmarks.c.at <= tx.at - _BOOKMARK_LIFE)))
    if end:
        tx.connection.execute(
            insert(bookmarks).values(question=question, skip=end[0], entry=end[1], at=tx.at)
        )


def _behind(last: ListingEntry, order: SortKey, *further: SortKey) -> ColumnElement[bool]:
    """Return the condition that an entry sorts after `last`."""
    column, value = listing.c[order.field], getattr(last, order.field)
    is_beyond: ColumnElement[bool] = column < value if order.descending else column > value
    return or_(is_beyond, and_(column == value, _behind(last, *further))) if further else is_beyond


def _depth(condition: Condition) -> int:
    return 1 + max(map(_depth, condition.parts)) if isinstance(condition, Junction) else 0


def _sql(tx: Transaction, condition: Condition) -> ColumnElement[bool]:
    """Translate a condition into SQL for the transaction's database."""
    if isinstance(condition, bool):
        return true() if condition else false()
    if isinstance(condition, Junction):
        # The deepest first, or SQLite's parser runs out of stack.
        parts = [_sql(tx, part) for part in sorted(condition.parts, key=_depth, reverse=True)]
        if condition.kind == "not":
            return ~parts[0]
        return or_(*parts) if condition.kind == "or" else and_(*parts)
    field, value = condition.field, condition.value
    column: ColumnElement[Any]
    if isinstance(field, Constant):
        column = literal(
            field.value, listing.c["published_at" if isinstance(value, datetime) else "name"].type
        )
    else:
        column = listing.c[field]
    if compare := _COMPARISONS.get(condition.operator):
        result: ColumnElement[bool] = compare(column, value)
        return result
    # PostgreSQL plans well only for LIKE, and SQLite's LIKE ignores letter case.
    if tx.connection.dialect.name == "postgresql":
        is_like: ColumnElement[bool] = getattr(column, condition.operator)(value, autoescape=True)
        return is_like
    if not (length := len(str(value))):
        return true()
    if condition.operator == "contains":
        return func.replace(column, value, "") != column
    start = 1 if condition.operator == "startswith" else func.length(column) - (length - 1)
    return func.substr(column, start, length) == value
