"""Who sent a product first, and under which name."""

from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import select

from auxstage.catalog.database import Transaction
from auxstage.catalog.delivery_withdrawals import WITHDRAWN
from auxstage.catalog.tables import audit, deliveries, delivery_versions
from auxstage.catalog.tables import product_versions as versions


class Sender(NamedTuple):
    """The token or person that brought a product."""

    name: str
    filename: str | None
    """The name of its delivery. A registered product has none."""


def of_products(tx: Transaction, ids: Iterable[str]) -> dict[str, Sender]:
    """Return the first sender of each product, by id. One of which there is no record is left out."""
    wanted = set(ids)
    brought = (
        select(versions.c.product_id, deliveries.c.sender, deliveries.c.filename)
        .select_from(versions.join(delivery_versions).join(deliveries))
        .where(versions.c.product_id.in_(wanted))
        .order_by(deliveries.c.number.in_(WITHDRAWN), deliveries.c.number)
    )
    found: dict[str, Sender] = {}
    for product_id, name, filename in tx.connection.execute(brought):
        found.setdefault(product_id, Sender(name, filename))
    return found | _registrars(tx, wanted - found.keys())


def _registrars(tx: Transaction, ids: set[str]) -> dict[str, Sender]:
    """Return who registered these products. The audit trail has an entry of that same moment."""
    query = select(versions.c.product_id, versions.c.known_from).where(versions.c.product_id.in_(ids))
    moments = {row[0]: row[1] for row in tx.connection.execute(query.order_by(versions.c.number.desc()))}
    names = {}
    for moment in set(moments.values()):
        # No index has the times, so this reads back from the newest entry, and stops at that moment.
        before = select(audit.c.number).where(audit.c.at < moment).order_by(audit.c.number.desc()).limit(1)
        later = select(audit.c.actor).where(audit.c.number > (tx.connection.scalar(before) or 0))
        entry = later.filter_by(at=moment, action="products.register").order_by(audit.c.number).limit(1)
        names[moment] = tx.connection.scalar(entry)
    return {id_: Sender(name, None) for id_, moment in moments.items() if (name := names[moment])}
