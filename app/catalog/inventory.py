"""What the store should hold, by the catalog. Registered products are kept elsewhere, and do not count."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from sqlalchemy import Row, Select, func, or_, select

from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import State
from auxstage.catalog.tables import (
    deliveries,
    files,
    product_versions,
    shortened_files,
    uploads,
    version_files,
)

_BATCH = 5000


class StoredFile(NamedTuple):
    """A file whose bytes the store should have, unless it is purged."""

    name: str
    sha256: str
    size: int
    is_purged: bool


class RawDelivery(NamedTuple):
    """A delivery whose own bytes the store may have, and must have while it is unfinished."""

    id: str
    sha256: str | None
    size: int
    is_unfinished: bool


def stored_files(tx: Transaction) -> Iterator[StoredFile]:
    """Return all stored files, including those that retention has marked but may not have deleted yet."""
    query = select(*files.c["name", "sha256", "size"], files.c.purged_at.is_not(None)).where(
        files.c.url.is_(None), or_(files.c.purged_at.is_(None), files.c.idle_since.is_not(None))
    )
    return map(StoredFile._make, tx.connection.execute(query))


def raw_deliveries(tx: Transaction) -> Iterator[RawDelivery]:
    """Return the deliveries whose bytes may be kept.

    Nothing records when retention has deleted those of one that has ended.
    """
    query = select(*deliveries.c["id", "sha256", "size"], deliveries.c.ended_at.is_(None))
    kept = query.where(deliveries.c.state.not_in([State.DUPLICATE, State.REJECTED]))
    return (RawDelivery._make(row[:-1]) for row in _in_batches(tx, kept, deliveries.c.number))


def known_deliveries(tx: Transaction, ids: Collection[str]) -> set[str]:
    """Return those of these ids that belong to a delivery."""
    wanted, query = list(ids), select(deliveries.c.id)
    batches = (wanted[start : start + _BATCH] for start in range(0, len(wanted), _BATCH))
    return {
        id_ for batch in batches for (id_,) in tx.connection.execute(query.where(deliveries.c.id.in_(batch)))
    }


def open_uploads(tx: Transaction) -> set[str]:
    """Return the ids of all unfinished uploads."""
    return set(tx.connection.execute(select(uploads.c.id)).scalars())


def holders(tx: Transaction, sha256: str, name: str) -> dict[str, str]:
    """Return the names of the current products that hold a stored file or its source, by their ids."""
    stored = select(files.c.number).filter_by(sha256=sha256, name=name, url=None)
    sources = select(shortened_files.c.source).where(shortened_files.c.file.in_(stored))
    query = (
        select(product_versions.c.product_id, product_versions.c.name)
        .join_from(version_files, product_versions)
        .where(version_files.c.file.in_(stored.union(sources)))
        .where(product_versions.c.known_until.is_(None))
    )
    return {row.product_id: row.name for row in tx.connection.execute(query)}


def count_current_products(tx: Transaction) -> int:
    """Return how many products are current, stored or registered."""
    query = select(func.count()).where(product_versions.c.known_until.is_(None))
    return tx.connection.execute(query).scalar_one()


def _in_batches(tx: Transaction, query: Select[Any], key: Any) -> Iterator[Row[Any]]:
    """Yield a query's rows in order of `key`, a batch at a time. Each row gains the key at its end."""
    after, ordered = 0, query.add_columns(key).order_by(key).limit(_BATCH)
    while rows := tx.connection.execute(ordered.where(key > after)).all():
        yield from rows
        after = rows[-1][-1]
