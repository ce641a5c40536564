"""What retention asks about products. No query here looks at a class that has no retention."""

from dataclasses import replace
from datetime import datetime
from typing import Any

from sqlalchemy import Select, func, select

from auxstage.catalog import products
from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import files, version_files
from auxstage.catalog.tables import product_versions as versions
from auxstage.selection.products import Kind


def arrivals(tx: Transaction, wanted: products.Search) -> dict[int, datetime]:
    """Return, by version, when each matching product that is stored and current arrived."""
    query = (
        _of(
            replace(wanted, stored_only=True),
            *versions.c["number", "kind", "known_from"],
            func.max(files.c.stored_at).label("stored_at"),
        )
        .join_from(versions, version_files)
        .join(files)
        .where(versions.c.known_until.is_(None))
        .group_by(versions.c.number)
    )
    # A run gets a new version also when it is cut down or reinstated, so its files tell better.
    return {
        row.number: row.stored_at if row.kind == Kind.ASSEMBLED else row.known_from
        for row in tx.connection.execute(query)
    }


def any_ended_since(tx: Transaction, mission: str, type_: str, moment: datetime) -> bool:
    """Return whether any version of a type was superseded, withdrawn or expired after a moment."""
    query = _of(products.Search(mission=mission, type=type_), versions.c.number)
    return tx.connection.execute(query.where(versions.c.known_until > moment).limit(1)).first() is not None


def _of(wanted: products.Search, *columns: Any) -> Select[Any]:
    return products.matching(select(*columns), wanted)
