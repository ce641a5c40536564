"""The attempts at one file: a refused delivery, its retries, and their retries."""

from collections.abc import Sequence

from auxstage.catalog import deliveries, previews
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery, Search


def attempts_of(tx: Transaction, listed: Sequence[Delivery]) -> dict[str, list[Delivery]]:
    """Return, by the id of each delivery, all the attempts that it is one of, oldest first."""
    known = {delivery.id: delivery for delivery in listed}
    fresh = list(listed)
    while fresh:
        originals = {it.retry_of for it in fresh if it.retry_of} - known.keys()
        found = deliveries.search(tx, Search(ids=originals), None, None) if originals else []
        found += deliveries.retries_of(tx, [it.id for it in fresh])
        fresh = [it for it in found if it.id not in known]
        known |= {it.id: it for it in fresh}
    attempts: dict[str, list[Delivery]] = {}
    for delivery in sorted(known.values(), key=lambda it: it.number):
        attempts[delivery.id] = attempts.get(delivery.retry_of or "", [])
        attempts[delivery.id].append(delivery)
    return attempts


def attempts_at(tx: Transaction, delivery: Delivery) -> list[Delivery]:
    """Return all the attempts that a delivery is one of, oldest first."""
    return attempts_of(tx, [delivery])[delivery.id]


def digest_of(attempts: Sequence[Delivery]) -> str:
    """Return the digest on which a retry is confirmed. It moves when an attempt is made, or ends."""
    return previews.digest_of([(it.id, it.state if it.ended_at else None) for it in attempts])
