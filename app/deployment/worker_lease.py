"""A worker's place among the others: its heartbeat, and the lead in chores."""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path

from auxstage.catalog import leases
from auxstage.catalog.database import Catalog, CatalogError
from auxstage.deployment.periodic import PeriodicTask, run_periodically

_WORKER, _LEAD = "worker ", "lead"
_BEATS_TO_TIMEOUT = 6


class WorkerLease:
    """With a catalog that is not shared, the one process always leads."""

    def __init__(self, catalog: Catalog, data: Path, timeout: timedelta) -> None:
        self._catalog, self._timeout = catalog, timeout
        # "local" is what the job queue calls a process by default.
        self.name = _name_in(data / "worker") if catalog.is_shared else "local"
        self.heartbeat_seconds = timeout.total_seconds() / _BEATS_TO_TIMEOUT
        self._leads_until = 0.0

    @contextmanager
    def held(self) -> Iterator[None]:
        if not self._catalog.is_shared:
            yield
            return
        self._beat()
        try:
            with run_periodically([PeriodicTask("the heartbeat", self.heartbeat_seconds, self._beat)]):
                yield
        finally:
            # The others then need not wait for the timeout.
            with suppress(CatalogError), self._catalog.write_unversioned() as tx:
                leases.release(tx, self.name)

    def is_leader(self) -> bool:
        return not self._catalog.is_shared or time.monotonic() < self._leads_until

    def live_workers(self) -> set[str]:
        if not self._catalog.is_shared:
            return {self.name}
        with self._catalog.read() as tx:
            return {self.name, *leases.holders(tx, _WORKER)}

    def _beat(self) -> None:
        began = time.monotonic()
        with self._catalog.write_unversioned() as tx:
            leases.take(tx, _WORKER + self.name, self.name, self._timeout)
            leads = leases.take(tx, _LEAD, self.name, self._timeout)
        self._leads_until = began + self._timeout.total_seconds() if leads else 0


def _name_in(path: Path) -> str:
    """Kept in the data folder, so that a restarted worker takes its own jobs back at once."""
    if not path.exists() or not path.read_text():
        path.write_text(str(uuid.uuid4()))
    return path.read_text()
