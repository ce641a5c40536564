"""Products that are kept elsewhere, read and written by the thousand."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Table, func, insert, select, update

from auxstage.catalog import files, products
from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import files as files_table
from auxstage.catalog.tables import product_versions as versions
from auxstage.catalog.tables import version_files
from auxstage.selection.products import Product


@dataclass
class Version:
    product: Product
    number: int = 0
    """0 until it is written."""
    ended_as: products.Ending | None = None


def versions_named(tx: Transaction, names: Collection[str]) -> list[Version]:
    """All there ever were, stored or registered, the oldest first."""
    query = select(versions.c.number, versions.c.ended_as).where(versions.c.name.in_(names))
    endings = {row[0]: row[1] for row in tx.connection.execute(query)}
    return [Version(product, n, endings[n]) for n, product in products.by_version(tx, endings).items()]


def changes_to(tx: Transaction, names: Collection[str]) -> int:
    """How often a version of these names has begun or ended. It only grows."""
    query = select(func.count() + func.count(versions.c.known_until)).where(versions.c.name.in_(names))
    count: int = tx.connection.execute(query).scalar_one()
    return count


def supersede(tx: Transaction, numbers: Collection[int]) -> None:
    standing = versions.c.number.in_(numbers), versions.c.known_until.is_(None)
    tx.connection.execute(update(versions).where(*standing).values(known_until=tx.at, ended_as="superseded"))


def add(tx: Transaction, new: Sequence[Version]) -> None:
    """Write and number them. Each has one file. One that has ended already is never seen by a selection."""
    if not new:
        return
    file_rows = [
        {column.name: getattr(version.product.files[0], column.name) for column in files.COLUMNS}
        for version in new
    ]
    file_numbers = _append(tx, files_table, file_rows, details={}, stored_at=tx.at)
    rows = [
        products.row_of(version.product)
        | {"ended_as": version.ended_as, "known_until": tx.at if version.ended_as else None}
        for version in new
    ]
    for version, number in zip(new, _append(tx, versions, rows, known_from=tx.at), strict=True):
        version.number = number
    links = [{"version": v.number, "file": file} for v, file in zip(new, file_numbers, strict=True)]
    tx.connection.execute(insert(version_files), links)


def _append(tx: Transaction, table: Table, rows: Sequence[dict[str, Any]], **alike: Any) -> Sequence[int]:
    """Returns their numbers. Writes take turns, and SQLite keeps the order of RETURNING only row by row."""
    last = tx.connection.execute(select(func.max(table.c.number))).scalar() or 0
    tx.connection.execute(insert(table).values(alike), rows)
    query = select(table.c.number).where(table.c.number > last).order_by(table.c.number)
    return tx.connection.execute(query).scalars().all()
