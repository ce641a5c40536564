"""Find products and deliveries by a name, an id or a checksum, in any letter case.

Whole texts and their starts are found by index. A part from the middle cannot be, so that is looked for only
among the latest rows.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

from sqlalchemy import Column, ColumnElement, and_, func, literal_column, or_, select, true

from auxstage.catalog import products, removals
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery, by_number
from auxstage.catalog.removals import ProductRecord
from auxstage.catalog.tables import deliveries, delivery_versions, files, version_files
from auxstage.catalog.tables import product_versions as versions

LATEST_ROWS = 10_000
"""How many products, files and deliveries are looked through for a part of a name."""

_LAST_CHARACTER = "\U0010ffff"


class By(Enum):
    """What a product was found by."""

    NAME = "name"
    FILE = "file"
    CHECKSUM = "checksum"
    DELIVERY = "delivery"
    TYPE = "type"


class Hit(NamedTuple):
    """A version of a product that matches, and the text that does."""

    version: int
    product_id: str
    by: By
    text: str


@dataclass(frozen=True)
class Found:
    """What a search found. A product may have several hits."""

    hits: tuple[Hit, ...] = ()
    deliveries: tuple[Delivery, ...] = ()
    is_cut: bool = False
    """Whether more would match."""

    def __bool__(self) -> bool:
        return bool(self.hits or self.deliveries)

    def __add__(self, other: "Found") -> "Found":
        both = {it.id: it for it in (*self.deliveries, *other.deliveries)}
        return Found(self.hits + other.hits, tuple(both.values()), self.is_cut or other.is_cut)


class _Field(NamedTuple):
    """A column, with the condition of the partial index that has it."""

    column: Column[str]
    by: By
    indexed: ColumnElement[bool] = true()


_IS_STORED = files.c.url.is_(None)
# A registered file has its product's name.
_NAMES = (
    _Field(versions.c.name, By.NAME),
    _Field(files.c.name, By.FILE, and_(_IS_STORED, files.c.name != literal_column("''"))),
    _Field(deliveries.c.filename, By.DELIVERY),
)
_IDS_AND_CHECKSUMS = (
    _Field(versions.c.product_id, By.NAME),
    _Field(deliveries.c.id, By.DELIVERY),
    _Field(files.c.sha256, By.CHECKSUM, _IS_STORED),
    _Field(files.c.sha256, By.CHECKSUM, and_(files.c.url.is_not(None), files.c.sha256.is_not(None))),
    _Field(deliveries.c.sha256, By.DELIVERY),
)


def equal_to(tx: Transaction, text: str, limit: int) -> Found:
    """Return what has this name, with or without an extension, or this id or SHA-256."""
    found = Found()
    for field in _fields_for(text):
        for spelled in _spellings(tx, field, text):
            # With only the two alternatives, PostgreSQL would read the whole index.
            is_near = field.column.between(spelled, f"{spelled}.{_LAST_CHARACTER}")
            is_equal = and_(is_near, or_(field.column == spelled, field.column >= f"{spelled}."))
            found += _where(tx, field, is_equal, field.column.desc(), limit)
    return found


def starting_with(tx: Transaction, text: str, limit: int) -> Found:
    """Return what has a name that starts so. From 8 characters on, an id or a SHA-256 may too."""
    found = Found()
    for field in _fields_for(text):
        for spelled in _spellings(tx, field, text):
            # LIKE would use no index.
            starts_so = field.column.between(spelled, spelled + _LAST_CHARACTER)
            found += _where(tx, field, starts_so, field.column.desc(), limit)
    return found


def containing(tx: Transaction, words: Sequence[str], limit: int) -> tuple[Found, bool]:
    """Return the latest that have all these words in a name, and whether any are too old to be looked at."""
    found, has_older = Found(), False
    for field in _NAMES:
        number = field.column.table.c.number
        first = (tx.connection.scalar(select(func.max(number))) or 0) - LATEST_ROWS
        has_words = and_(field.indexed, *(field.column.icontains(word, autoescape=True) for word in words))
        # In this form the planner walks the numbers, and no index of names.
        is_wanted = and_(number > first, has_words.is_(true()))
        found += _where(tx, field._replace(indexed=true()), is_wanted, number.desc(), limit)
        has_older |= first > 0
    return found, has_older


def latest_of_type(tx: Transaction, mission: str, type_: str, limit: int) -> Found:
    """Return those of a type's last arrivals that are still current."""
    query = select(*versions.c["number", "product_id", "known_until"]).filter_by(mission=mission, type=type_)
    # A growing forecast run leaves many ended versions behind.
    rows = tx.connection.execute(query.order_by(versions.c.known_from.desc()).limit(20 * limit))
    return Found(tuple(Hit(number, id_, By.TYPE, type_) for number, id_, until in rows if not until)[:limit])


def records(tx: Transaction, ids: Sequence[str]) -> dict[str, ProductRecord]:
    """Return the latest version of these products by id, even if it is withdrawn or expired."""
    found = {it.id: ProductRecord(number, it) for number, it in products.by_id(tx, ids).items()}
    for id_ in set(ids) - found.keys():
        if removal := removals.of(tx, id_):
            found[id_] = ProductRecord(removal.version, removal.product, removal)
    return found


def _fields_for(text: str) -> Sequence[_Field]:
    return (*_NAMES, *_IDS_AND_CHECKSUMS) if re.fullmatch(r"[0-9a-fA-F-]{8,64}", text) else _NAMES


def _spellings(tx: Transaction, field: _Field, text: str) -> Iterator[str]:
    """Yield each spelling of the text, in upper and lower case, with which a value of the column starts.

    Each step asks the index for the first value from one spelling on, and skips all spellings before that.
    So no second index in lower case is needed, which would slow every registration.
    """
    cases = [sorted({it for it in (char, char.upper(), char.lower()) if len(it) == 1}) for char in text]
    wanted: str | None = "".join(case[0] for case in cases)
    while wanted:
        query = select(field.column).where(field.indexed, field.column >= wanted).order_by(field.column)
        if (value := tx.connection.scalar(query.limit(1))) is None:
            return
        start = value[: len(text)]
        fitting = next((n for n, char in enumerate(start) if char not in cases[n]), len(start))
        if fitting == len(text):
            yield start
        wanted = _next_spelling(cases, start, fitting)


def _next_spelling(cases: Sequence[Sequence[str]], after: str, fitting: int) -> str | None:
    """Return the first spelling that sorts after a text whose first `fitting` characters are those of one."""
    for place in reversed(range(min(fitting + 1, len(cases)))):
        if later := [char for char in cases[place] if char > after[place : place + 1]]:
            return after[:place] + later[0] + "".join(case[0] for case in cases[place + 1 :])
    return None


def _where(tx: Transaction, field: _Field, condition: ColumnElement[bool], order: Any, limit: int) -> Found:
    """Return the first rows of the field's table that meet a condition, with their products."""
    table = field.column.table
    query = select(table.c.number).where(field.indexed, condition).order_by(order).limit(limit + 1)
    numbers = tx.connection.execute(query).scalars().all()
    if not numbers:
        return Found()
    is_found = table.c.number.in_(numbers[:limit])
    shown = deliveries.c.filename if table is deliveries else field.column
    linked = select(versions.c.number, versions.c.product_id, shown).where(is_found)
    if table is not versions:
        link = version_files if table is files else delivery_versions
        linked = linked.select_from(table.join(link).join(versions))
    rows = tx.connection.execute(linked.order_by(versions.c.number.desc()))
    hits = tuple(Hit(number, id_, field.by, text) for number, id_, text in rows)
    listed = tuple(by_number(tx, number) for number in numbers[:limit]) if table is deliveries else ()
    return Found(hits, listed, len(numbers) > limit)
