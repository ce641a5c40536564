"""Leases that tell which workers are alive, and which of them runs the periodic tasks."""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path

from auxstage.catalog import leases
from auxstage.catalog.database import Catalog, CatalogError
from auxstage.deployment.periodic import PeriodicTask, run_periodically

_WORKER, _LEADER = "worker ", "lead"
_HEARTBEATS_PER_TIMEOUT = 6


class WorkerLease:
    """One worker's lease, which it renews by a heartbeat.

    With a catalog that is not shared there is one process, and it is always the leader.
    """

    def __init__(self, catalog: Catalog, data: Path, timeout: timedelta) -> None:
        self._catalog, self._timeout = catalog, timeout
        # "local" is what the job queue calls a process by default.
        self.name = _worker_name(data / "worker") if catalog.is_shared else "local"
        self.heartbeat_seconds = timeout.total_seconds() / _HEARTBEATS_PER_TIMEOUT
        self._leader_until = 0.0

    @contextmanager
    def held(self) -> Iterator[None]:
        """Take the lease, renew it in the background within the block, and release it at the end."""
        if not self._catalog.is_shared:
            yield
            return
        self._renew()
        try:
            with run_periodically([PeriodicTask("the heartbeat", self.heartbeat_seconds, self._renew)]):
                yield
        finally:
            # The others then need not wait for the timeout.
            with suppress(CatalogError), self._catalog.write_unversioned() as tx:
                leases.release(tx, self.name)

    def is_leader(self) -> bool:
        """Return whether this worker is the one that runs the periodic tasks at present."""
        return not self._catalog.is_shared or time.monotonic() < self._leader_until

    def live_workers(self) -> set[str]:
        """Return the names of the workers whose leases have not run out."""
        if not self._catalog.is_shared:
            return {self.name}
        with self._catalog.read() as tx:
            return {self.name, *leases.holders(tx, _WORKER)}

    def _renew(self) -> None:
        began = time.monotonic()
        with self._catalog.write_unversioned() as tx:
            leases.take(tx, _WORKER + self.name, self.name, self._timeout)
            is_leader = leases.take(tx, _LEADER, self.name, self._timeout)
        self._leader_until = began + self._timeout.total_seconds() if is_leader else 0


def _worker_name(path: Path) -> str:
    """Return this worker's name, kept in a file so that after a restart it takes its jobs back at once."""
    if not path.exists() or not path.read_text():
        path.write_text(str(uuid.uuid4()))
    return path.read_text()
