"""Search the listing. A condition is a tree of our own words, and its values are always bound."""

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
    field: str | Constant
    """Of `Entry`."""
    operator: str
    """eq, ne, gt, ge, lt, le, or for text, startswith, endswith or contains."""
    value: Value


@dataclass(frozen=True)
class Junction:
    kind: Literal["and", "or", "not"]
    parts: Sequence["Condition"]


Condition = bool | Comparison | Junction


class SortKey(NamedTuple):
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
    """From behind the entry numbered `after`, or else from position `skip`. Publication settles ties."""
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
    query = select(func.count()).select_from(listing).where(IS_LIVE, _sql(tx, condition))
    return tx.connection.execute(query).scalar_one()


def bookmarks_of(tx: Transaction, question: str) -> dict[int, int]:
    """The numbers of entries, by the position that follows each."""
    query = select(*bookmarks.c["skip", "entry"]).filter_by(question=question).order_by(bookmarks.c.number)
    rows = tx.connection.execute(query.where(bookmarks.c.at > tx.at - _BOOKMARK_LIFE))
    return {row.skip: row.entry for row in rows}


def save_bookmark(tx: Transaction, question: str, start: int, end: tuple[int, int] | None) -> None:
    """A page began at position `start`, and so replaces the later ones. `end` is a position and an entry."""
    is_replaced = and_(bookmarks.c.question == question, bookmarks.c.skip > start)
    tx.connection.execute(delete(bookmarks).where(or_(is_replaced, bookmarks.c.at <= tx.at - _BOOKMARK_LIFE)))
    if end:
        tx.connection.execute(
            insert(bookmarks).values(question=question, skip=end[0], entry=end[1], at=tx.at)
        )


def _behind(last: ListingEntry, order: SortKey, *further: SortKey) -> ColumnElement[bool]:
    column, value = listing.c[order.field], getattr(last, order.field)
    is_beyond: ColumnElement[bool] = column < value if order.descending else column > value
    return or_(is_beyond, and_(column == value, _behind(last, *further))) if further else is_beyond


def _depth(condition: Condition) -> int:
    return 1 + max(map(_depth, condition.parts)) if isinstance(condition, Junction) else 0


def _sql(tx: Transaction, condition: Condition) -> ColumnElement[bool]:
    if isinstance(condition, bool):
        return true() if condition else false()
    if isinstance(condition, Junction):
        # The deepest first, or SQLite's parser runs out of stack.
        parts = [_sql(tx, part) for part in sorted(condition.parts, key=_depth, reverse=True)]
        return (
            or_(*parts) if condition.kind == "or" else ~parts[0] if condition.kind == "not" else and_(*parts)
        )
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
