"""Stored files. A file is recorded once it is durable, and is public once a product holds it."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import fields
from datetime import datetime
from typing import Any

from sqlalchemy import Select, insert, select, update

from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import files, shortened_files, version_files
from auxstage.selection.products import File

COLUMNS = tuple(files.c[field.name] for field in fields(File))


def from_row(row: Sequence[Any]) -> File:
    """Build a file from a row that ends in `COLUMNS`."""
    return File(*row[-len(COLUMNS) :])


def add(tx: Transaction, file: File, recipe: str, details: Mapping[str, Any]) -> File:
    """Record a file under its recipe, and return the file that the recipe now has.

    the recipe has               result
    a file that is not purged    that file; the new one is not recorded
    a purged file, same bytes    it is no longer purged
    a purged file, other bytes   the new file takes the recipe over
    no file                      the new file is recorded
    """
    if known := by_recipe(tx, [recipe]):
        return known[recipe]
    purged = update(files).where(files.c.recipe == recipe)
    again = purged.where(files.c.sha256 == file.sha256).values(purged_at=None, idle_since=tx.at)
    if tx.connection.execute(again).rowcount:
        return file
    # Made again, it has other bytes. The purged file stays on record, for the answers that named it.
    tx.connection.execute(purged.values(recipe=None))
    tx.connection.execute(
        insert(files).values(
            **{c.name: getattr(file, c.name) for c in COLUMNS},
            recipe=recipe,
            details=details,
            stored_at=tx.at,
            idle_since=tx.at,
        )
    )
    return file


def by_recipe(tx: Transaction, recipes: Collection[str], *, purged_too: bool = False) -> dict[str, File]:
    """Return the files that were made by these recipes, by recipe."""
    query = select(files.c.recipe, *COLUMNS).where(files.c.recipe.in_(recipes))
    rows = tx.connection.execute(query if purged_too else query.where(files.c.purged_at.is_(None)))
    return {row.recipe: from_row(row) for row in rows}


def claim(tx: Transaction, wanted: Iterable[File]) -> None:
    """Keep retention from these files until every delivery that has arrived by now has ended."""
    numbers = [number_of(tx, file) for file in wanted]
    tx.connection.execute(update(files).where(files.c.number.in_(numbers)).values(idle_since=tx.at))


def purged(tx: Transaction, among: Iterable[File]) -> set[File]:
    """Return those of these files whose bytes are gone."""
    wanted = set(among)
    query = select(*COLUMNS).where(
        files.c.url.is_(None),
        files.c.sha256.in_({file.sha256 for file in wanted}),
        files.c.purged_at.is_not(None),
    )
    return wanted.intersection(map(from_row, tx.connection.execute(query)))


def purged_at(tx: Transaction, sha256: str, name: str) -> datetime | None:
    """Return when a stored file was purged, or None if it is not purged or not known."""
    at: datetime | None = tx.connection.execute(
        _stored(sha256, name).with_only_columns(files.c.purged_at)
    ).scalar()
    return at


def number_of(tx: Transaction, file: File) -> int:
    """Return the row number of a stored file, which must be recorded."""
    number: int = tx.connection.execute(_stored(file.sha256, file.name)).scalar_one()
    return number


def details_of(tx: Transaction, file: File) -> Mapping[str, Any]:
    """Return the details that were recorded with a stored file."""
    query = _stored(file.sha256, file.name).with_only_columns(files.c.details)
    details: Mapping[str, Any] = tx.connection.execute(query).scalar_one()
    return details


def details_by_file(tx: Transaction, among: Iterable[File]) -> dict[File, Mapping[str, Any]]:
    """Return the details of those of these files that are stored, or were."""
    wanted = {file for file in among if not file.url}
    query = select(files.c.details, *COLUMNS).where(
        files.c.url.is_(None), files.c.sha256.in_({file.sha256 for file in wanted})
    )
    return {file: row.details for row in tx.connection.execute(query) if (file := from_row(row)) in wanted}


def is_public(tx: Transaction, sha256: str, name: str) -> bool:
    """Return whether a product has ever held this stored file or its source. Then it may be downloaded."""
    stored = _stored(sha256, name)
    queries = (
        stored.join(version_files),
        stored.join(shortened_files, shortened_files.c.file == files.c.number),
    )
    return any(tx.connection.execute(query).first() is not None for query in queries)


def versions_holding(tx: Transaction, sha256: str | None, name: str) -> list[int]:
    """Return the numbers of all product versions that hold or held this stored file."""
    query = _stored(sha256, name).limit(None).join(version_files).with_only_columns(version_files.c.version)
    return list(tx.connection.execute(query).scalars())


def _stored(sha256: str | None, name: str) -> Select[Any]:
    return select(files.c.number).filter_by(sha256=sha256, name=name, url=None).limit(1)
