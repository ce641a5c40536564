"""Counts over all deliveries there ever were. They come from the catalog, so they survive a restart."""

import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy import BigInteger, case, func, select, type_coerce

from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import State
from auxstage.catalog.tables import deliveries

_IS_UNFINISHED = deliveries.c.state.in_([State.QUEUED, State.RUNNING])
_TOOK = type_coerce(deliveries.c.ended_at, BigInteger) - type_coerce(deliveries.c.received_at, BigInteger)


@dataclass
class Tally:
    """Counts of deliveries by state, and a histogram of how long they took."""

    by_state: Counter[str] = field(default_factory=Counter)
    by_bucket: Counter[int] = field(default_factory=Counter)
    """Those that are `done`, by the first bound that their time from arrival to end is within."""
    seconds: float = 0
    """The sum of those times."""


class Statistics:
    """A running tally of all deliveries, with the histogram's `bounds` in seconds.

    A fate is final, so the deliveries before the oldest unfinished one are counted only once.
    """

    def __init__(self, bounds: Sequence[float]) -> None:
        within = ((bound * 1e6 >= _TOOK, bucket) for bucket, bound in enumerate(bounds))
        self._bucket = case(*within, else_=len(bounds)).label("bucket")
        self._finished, self._until = Tally(), 0
        self._lock = threading.Lock()

    def tally(self, tx: Transaction) -> Tally:
        """Return the counts over all deliveries so far."""
        last = tx.connection.execute(select(func.max(deliveries.c.number))).scalar() or 0
        waiting = tx.connection.execute(select(func.min(deliveries.c.number)).where(_IS_UNFINISHED)).scalar()
        with self._lock:
            until = max(self._until, last if waiting is None else waiting - 1)
            self._finished, self._until = self._plus(tx, self._finished, self._until, until), until
            return self._plus(tx, self._finished, until, last)

    def _plus(self, tx: Transaction, earlier: Tally, after: int, until: int) -> Tally:
        """Return `earlier` plus the deliveries with numbers above `after` and up to `until`."""
        total = Tally(earlier.by_state.copy(), earlier.by_bucket.copy(), earlier.seconds)
        query = (
            select(deliveries.c.state, self._bucket, func.count(), func.sum(_TOOK))
            .where(deliveries.c.number > after, deliveries.c.number <= until)
            .group_by(deliveries.c.state, "bucket")
        )
        for state, bucket, count, took in tx.connection.execute(query):
            total.by_state[state] += count
            if state == State.DONE:
                total.by_bucket[bucket] += count
                total.seconds += int(took) / 1e6
        return total


def oldest_unfinished(tx: Transaction) -> datetime | None:
    """Return when the oldest queued or running delivery arrived, or None if there is none."""
    return tx.connection.execute(select(func.min(deliveries.c.received_at)).where(_IS_UNFINISHED)).scalar()
