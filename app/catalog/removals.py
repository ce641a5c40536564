"""Products that are withdrawn or expired at a transaction's moment, and who took them out."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, NamedTuple

from sqlalchemy import Select, select, tuple_

from auxstage.catalog import deliveries, products
from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import product_versions as versions
from auxstage.catalog.tables import removals
from auxstage.selection.products import Product

How = Literal["withdrawn", "expired"]
Shown = Literal["available", "withdrawn", "expired", "all"]


class Position(NamedTuple):
    """A cursor in the order of changes: at a version, or at a removal that came after it."""

    version: int = 0
    removal: int = 0


@dataclass(frozen=True)
class Removal:
    """The record of a version's withdrawal or expiry: when, by whom and why."""

    number: int
    version: int
    how: How
    at: datetime
    actor: str
    reason: str
    after_version: int
    product: Product
    delivery: str | None = None
    """The id of the delivery with whose withdrawal it went. Such a removal keeps nothing else out."""


class ProductRecord(NamedTuple):
    """The latest version of a product, with its removal if it is withdrawn or expired."""

    version: int
    product: Product
    removal: Removal | None = None


def of(tx: Transaction, product_id: str) -> Removal | None:
    """Return the removal that is in force for a product, or None."""
    return next(iter(_fetch(tx, _in_force(tx).where(versions.c.product_id == product_id))), None)


def named(tx: Transaction, name: str) -> list[ProductRecord]:
    """Return what `products.named` finds, and withdrawn and expired products too. The best match is last."""
    removed = _fetch(tx, _in_force(tx).where(versions.c.product_id.in_(products.ids_named(tx, name))))
    found = [*(ProductRecord(*item) for item in products.named(tx, name).items()), *map(_record, removed)]
    names = products.name_variants(name)
    return sorted(found, key=lambda record: (record.product.name in names, record.version))


def withdrawn(tx: Transaction) -> list[Removal]:
    """Return all withdrawals that are in force: the few products that can be reinstated."""
    return _fetch(tx, _in_force(tx).where(removals.c.how == "withdrawn"))


def withdrawn_after(tx: Transaction, moment: datetime) -> list[Removal]:
    """Return the withdrawals of products by name since a moment, unless the same files have come back."""
    query = select(removals).filter_by(how="withdrawn", delivery=None).where(removals.c.at > moment)
    return [
        removal
        for removal in _fetch(tx, query.order_by(removals.c.number))
        if not any(
            number > removal.version and later.files == removal.product.files
            for number, later in products.versions_of(tx, removal.product.id).items()
        )
    ]


def withdrawn_versions(tx: Transaction) -> list[int]:
    """Return the numbers of the versions that are withdrawn, without reading their products."""
    query = _in_force(tx).where(removals.c.how == "withdrawn").with_only_columns(removals.c.version)
    return list(tx.connection.execute(query).scalars())


def history(tx: Transaction, numbers: list[int]) -> list[Removal]:
    """Return every removal of these versions, in force or not, the oldest first."""
    return _fetch(tx, select(removals).where(removals.c.version.in_(numbers)).order_by(removals.c.number))


def changes(
    tx: Transaction, wanted: products.Search, shown: Shown, after: Position, limit: int
) -> dict[Position, ProductRecord]:
    """Return the matching products whose last change is after a position, in the order of those changes."""
    found: dict[Position, ProductRecord] = {}
    if shown in ("available", "all"):
        current = products.search(tx, wanted, after.version, limit)
        found |= {Position(number): ProductRecord(number, product) for number, product in current.items()}
    if shown != "available":
        order = removals.c.after_version, removals.c.number
        # As a subquery, so that the planner starts at the removals and not at a million versions.
        its_version = products.matching(select(versions.c.number), wanted).where(
            versions.c.number == removals.c.version
        )
        query = _in_force(tx).where(its_version.correlate(removals).exists(), tuple_(*order) > tuple(after))
        query = query if shown == "all" else query.where(removals.c.how == shown)
        removed = _fetch(tx, query.order_by(*order).limit(limit))
        found |= {Position(removal.after_version, removal.number): _record(removal) for removal in removed}
    return {position: found[position] for position in sorted(found)[:limit]}


def _record(removal: Removal) -> ProductRecord:
    return ProductRecord(removal.version, removal.product, removal)


def _in_force(tx: Transaction) -> Select[Any]:
    """Return a query for the removals that neither a later removal nor a later version has overtaken."""
    next_removal, next_version = removals.alias(), versions.alias()
    removed_again = select(next_removal).where(
        next_removal.c.version == removals.c.version,
        next_removal.c.number > removals.c.number,
        next_removal.c.at <= tx.at,
    )
    is_back = select(next_version).where(
        next_version.c.product_id == versions.c.product_id,
        next_version.c.number > versions.c.number,
        next_version.c.known_from <= tx.at,
    )
    query = select(removals).join(versions, versions.c.number == removals.c.version)
    return query.where(removals.c.at <= tx.at, ~removed_again.exists(), ~is_back.exists())


def _fetch(tx: Transaction, query: Select[Any]) -> list[Removal]:
    rows = tx.connection.execute(query).mappings().all()
    found = products.by_version(tx, [row["version"] for row in rows])
    ids = {
        number: deliveries.by_number(tx, number).id for number in {row["delivery"] for row in rows} - {None}
    }
    return [
        Removal(**{**row, "delivery": ids.get(row["delivery"])}, product=found[row["version"]])
        for row in rows
    ]
