"""Work out a report once for all the tabs that refresh it."""

import threading
import weakref
from collections.abc import Callable, Hashable
from typing import TypeVar, cast

from cachetools import LRUCache

from auxstage.catalog.changes import last_write_time
from auxstage.catalog.database import Transaction
from auxstage.deployment.deployment import Deployment
from auxstage.missions.mission import Mission

Report = TypeVar("Report")

_reports: LRUCache[Hashable, object] = LRUCache(16)
_lock = threading.Lock()


def shared(
    report: Callable[..., Report], deployment: Deployment, tx: Transaction, mission: Mission, *asked: Hashable
) -> Report:
    """Return `report(deployment, tx, mission, *asked)`, which the caller must leave unchanged.

    It is reused within the same minute, until something is written or a scheduled baseline takes effect.
    """
    cache, minute = deployment.cache, tx.at.replace(second=0, microsecond=0)
    active = tuple(cache.processor_snapshot(tx, mission, mode).baseline for mode in mission.modes)
    # The cache stands for the catalog: it is replaced when that may have lost writes.
    key = report, asked, mission, weakref.ref(cache), last_write_time(tx), active, minute
    with _lock:
        found = _reports.get(key)
    if found is None:
        found = report(deployment, tx, mission, *asked)
        with _lock:
            _reports[key] = found
    return cast(Report, found)
