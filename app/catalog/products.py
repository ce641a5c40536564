"""Products, as they stood at a transaction's moment. A change appends a version."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from typing import Any

from sqlalchemy import Select, insert, or_, select, update

from auxstage.catalog import files
from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import delivery_versions, version_files
from auxstage.catalog.tables import files as files_table
from auxstage.catalog.tables import product_versions as versions
from auxstage.selection.products import Product


@dataclass(frozen=True, kw_only=True)
class Search:
    """Whatever is None does not narrow it. `start` and `stop` find the products that touch that period."""

    mission: str | None = None
    type: str | None = None
    file_class: str | None = None
    generated_at: datetime | None = None
    start: datetime | None = None
    stop: datetime | None = None


def search(tx: Transaction, wanted: Search, after: int = 0, limit: int | None = None) -> dict[int, Product]:
    """By version number, which is the order in which they became known."""
    query = _matching(_standing(tx), wanted)
    if after:
        query = query.where(versions.c.number > after)
    return _fetch(tx, query if limit is None else query.order_by(versions.c.number).limit(limit))


def named(tx: Transaction, name: str) -> Product | None:
    """By name, with or without its extension, by id, or by a name that it has outgrown."""
    is_named = or_(versions.c.name.in_([name, f"{name}.nc"]), versions.c.product_id == name)
    ever_named = select(versions.c.product_id).where(is_named, versions.c.known_from <= tx.at)
    found = _fetch(tx, _standing(tx).where(versions.c.product_id.in_(ever_named.correlate(None)))).values()
    return max(found, key=lambda product: product.name in (name, f"{name}.nc"), default=None)


def of_delivery(tx: Transaction, delivery: int) -> list[Product]:
    """As they stood when the delivery ended."""
    query = select(versions).join(delivery_versions).where(delivery_versions.c.delivery == delivery)
    return list(_fetch(tx, query).values())


def ids_ever_used(tx: Transaction, wanted: Search) -> set[str]:
    return set(tx.connection.execute(_matching(select(versions.c.product_id), wanted)).scalars())


def publish(tx: Transaction, product: Product) -> None:
    """Make it the standing version of its id."""
    supersede(tx, product.id)
    version = tx.connection.execute(
        insert(versions)
        .values(
            product_id=product.id,
            name=product.name,
            mission=product.mission,
            type=product.type,
            file_class=product.file_class,
            validity_start=product.validity_start,
            validity_stop=product.validity_stop,
            generated_at=product.generated_at,
            known_from=tx.at,
        )
        .returning(versions.c.number)
    ).scalar_one()
    links = [{"version": version, "file": files.number_of(tx, file)} for file in product.files]
    tx.connection.execute(insert(version_files), links)


def supersede(tx: Transaction, product_id: str) -> None:
    standing = (versions.c.product_id == product_id, versions.c.known_until.is_(None))
    tx.connection.execute(update(versions).where(*standing).values(known_until=tx.at, ended_as="superseded"))


def credit(tx: Transaction, delivery: int, product_ids: Iterable[str]) -> None:
    """Record that these products, as they stand, hold what the delivery brought."""
    standing = _fetch(tx, _standing(tx).where(versions.c.product_id.in_(product_ids)))
    for version in standing:
        tx.connection.execute(insert(delivery_versions).values(delivery=delivery, version=version))


def _standing(tx: Transaction) -> Select[Any]:
    not_ended = or_(versions.c.known_until.is_(None), versions.c.known_until > tx.at)
    return select(versions).where(versions.c.known_from <= tx.at, not_ended)


def _matching(query: Select[Any], wanted: Search) -> Select[Any]:
    for column in ("mission", "type", "file_class", "generated_at"):
        if (value := getattr(wanted, column)) is not None:
            query = query.where(versions.c[column] == value)
    if wanted.start is not None:
        query = query.where(versions.c.validity_stop >= wanted.start)
    if wanted.stop is not None:
        query = query.where(versions.c.validity_start <= wanted.stop)
    return query


def _fetch(tx: Transaction, query: Select[Any]) -> dict[int, Product]:
    found = query.subquery()
    head = (
        "product_id",
        "name",
        "mission",
        "type",
        "file_class",
        "validity_start",
        "validity_stop",
        "generated_at",
    )
    rows = tx.connection.execute(
        select(found.c.number, *(found.c[column] for column in head), *files.COLUMNS)
        .join(version_files, version_files.c.version == found.c.number)
        .join(files_table, files_table.c.number == version_files.c.file)
        .order_by(found.c.number, files_table.c.validity_start, files_table.c.name)
    )
    return {
        number: Product(
            **dict(zip(("id", *head[1:]), values, strict=True)), files=tuple(map(files.from_row, group))
        )
        for (number, *values), group in groupby(rows, lambda row: row[: 1 + len(head)])
    }
