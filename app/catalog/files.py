"""Stored files. A file is recorded once it is durable, and is public once a product holds it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields
from typing import Any

from sqlalchemy import Select, insert, select

from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import files, version_files
from auxstage.selection.products import File

COLUMNS = tuple(files.c[field.name] for field in fields(File))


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
    number: int = tx.connection.execute(_stored(file.sha256, file.name)).scalar_one()
    return number


def is_public(tx: Transaction, sha256: str, name: str) -> bool:
    return tx.connection.execute(_stored(sha256, name).join(version_files)).first() is not None


def _stored(sha256: str | None, name: str) -> Select[Any]:
    return select(files.c.number).filter_by(sha256=sha256, name=name, url=None).limit(1)
