"""Stored files. A file is recorded once it is durable, and is public once a product holds it."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from sqlalchemy import insert, select

from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import files, version_files
from auxstage.selection.products import File

COLUMNS = (files.c.name, files.c.size, files.c.sha256, files.c.validity_start, files.c.validity_stop)


def from_row(row: Sequence[Any]) -> File:
    """From a row that ends in `COLUMNS`."""
    return File(*row[-len(COLUMNS) :])


def add(tx: Transaction, file: File, recipe: str, details: Mapping[str, Any]) -> File:
    """Record the file, unless its recipe has one already. Returns the one that counts."""
    if known := by_recipe(tx, [recipe]):
        return known[recipe]
    tx.connection.execute(
        insert(files).values(
            **{c.name: getattr(file, c.name) for c in COLUMNS},
            recipe=recipe,
            details=details,
            stored_at=tx.at,
        )
    )
    return file


def by_recipe(tx: Transaction, recipes: Collection[str]) -> dict[str, File]:
    rows = tx.connection.execute(select(files.c.recipe, *COLUMNS).where(files.c.recipe.in_(recipes)))
    return {row.recipe: from_row(row) for row in rows}


def number_of(tx: Transaction, file: File) -> int:
    query = select(files.c.number).where(files.c.sha256 == file.sha256, files.c.name == file.name)
    number: int = tx.connection.execute(query.limit(1)).scalar_one()
    return number


def is_public(tx: Transaction, sha256: str, name: str) -> bool:
    query = select(files.c.number).join(version_files).where(files.c.sha256 == sha256, files.c.name == name)
    return tx.connection.execute(query.limit(1)).first() is not None
