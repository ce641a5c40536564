"""Copies of offline forecast files that leave out the steps which a younger run has too.

A copy belongs to no product. It is listed in place of its source, and is purged with it.
"""

from collections.abc import Collection
from datetime import datetime
from typing import Any

from sqlalchemy import Select, insert, or_, select

from auxstage.catalog import files
from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import files as files_table
from auxstage.catalog.tables import shortened_files
from auxstage.selection.products import File

_SOURCES = files_table.alias("sources")


def add(tx: Transaction, source: File, copy: File) -> None:
    """Record a stored file as a shortened copy of another, unless it is recorded so already."""
    pair = {"source": files.number_of(tx, source), "file": files.number_of(tx, copy)}
    if tx.connection.execute(select(shortened_files).filter_by(**pair)).first() is None:
        tx.connection.execute(insert(shortened_files).values(**pair, known_from=tx.at))


def find(tx: Transaction, source: File, stop: datetime) -> File | None:
    """Return the copy of a file that ends at `stop`, as of the transaction's moment, or None."""
    query = (
        _copies(source)
        .where(files_table.c.validity_stop == stop, shortened_files.c.known_from <= tx.at)
        .where(or_(files_table.c.purged_at.is_(None), files_table.c.purged_at > tx.at))
    )
    row = tx.connection.execute(query.order_by(shortened_files.c.file).limit(1)).first()
    return files.from_row(row) if row else None


def sources_of(tx: Transaction, sha256: str | None, name: str) -> list[File]:
    """Return the files of which this one is a copy, the oldest first. Any other file has none."""
    query = (
        select(*_SOURCES.c[tuple(column.name for column in files.COLUMNS)])
        .join_from(shortened_files, files_table, shortened_files.c.file == files_table.c.number)
        .join(_SOURCES, shortened_files.c.source == _SOURCES.c.number)
        .where(files_table.c.url.is_(None), files_table.c.sha256 == sha256, files_table.c.name == name)
    )
    return list(map(files.from_row, tx.connection.execute(query.order_by(_SOURCES.c.number))))


def copies_of(tx: Transaction, source: File) -> list[File]:
    """Return every shortened copy that was made of a file."""
    return list(map(files.from_row, tx.connection.execute(_copies(source))))


def with_source(tx: Transaction, numbers: Collection[int]) -> set[int]:
    """Return those of these files that are copies, if neither they nor their source are purged."""
    query = (
        select(shortened_files.c.file)
        .join(files_table, shortened_files.c.file == files_table.c.number)
        .join(_SOURCES, shortened_files.c.source == _SOURCES.c.number)
        .where(shortened_files.c.file.in_(numbers))
        .where(files_table.c.purged_at.is_(None), _SOURCES.c.purged_at.is_(None))
    )
    return set(tx.connection.execute(query).scalars())


def _copies(source: File) -> Select[Any]:
    return (
        select(*files.COLUMNS)
        .join_from(shortened_files, files_table, shortened_files.c.file == files_table.c.number)
        .join(_SOURCES, shortened_files.c.source == _SOURCES.c.number)
        .where(_SOURCES.c.url.is_(None), _SOURCES.c.sha256 == source.sha256, _SOURCES.c.name == source.name)
    )
