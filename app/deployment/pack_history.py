"""The mission packs that were in force at each moment.

Every process selects, ingests and expires by the packs that the catalog has for the moment, not by those it
started with. So processes whose packs differ give one answer, and it is the one that a replay gives.
"""

import hashlib
import json
import threading
from bisect import bisect_right
from datetime import datetime, timedelta
from pathlib import Path

from cachetools import LRUCache

from auxstage.catalog import audit, leases, packs
from auxstage.catalog.changes import last_write_time
from auxstage.catalog.database import Catalog, CatalogError, Transaction, WouldBlockError
from auxstage.catalog.packs import PackSet
from auxstage.missions.packs import OUR_PACKS, Missions, PackError, join
from auxstage.selection.rules import REVISION
from auxstage.selection.times import format_time

RENEW_SECONDS = 15

_STOCK, _SITE = "stock", "site"
# Recorded among the files, so that a change of the resolver is a new version even if no pack changes.
_RESOLVER = "resolver"
_LEASE, _LEASE_LENGTH = "packs ", timedelta(seconds=4 * RENEW_SECONDS)


class UnreadablePacksError(CatalogError):
    """The packs that another process recorded cannot be used here. Other packs would break a replay."""


def own_packs_in_force(tx: Transaction) -> list[str]:
    """Return the file names of the operator's packs that are in force, without the stock ones."""
    if not (history := packs.history(tx)):
        return []
    names = packs.files_of(tx, history[-1].number)
    return [name.partition("/")[2] for name in names if name.startswith(f"{_SITE}/")]


class PackHistory:
    """Records this process's packs in the catalog, and finds those that are in force at a moment."""

    def __init__(self, folder: Path | None, missions: Missions) -> None:
        self._folders = {_STOCK: OUR_PACKS, _SITE: folder or Path("packs")}
        self._own = missions
        # As parsed and with their layouts, so that neither a comment nor the folder's path makes a version.
        self._files = {
            f"{_STOCK if path.parent == OUR_PACKS else _SITE}/{path.name}": json.dumps(content, default=str)
            for path, content in missions.files.items()
        } | {_RESOLVER: str(REVISION)}
        self._digest = hashlib.sha256(json.dumps(self._files).encode()).hexdigest()
        self._known: tuple[datetime | None, list[PackSet]] = None, []
        self._others: LRUCache[str, Missions] = LRUCache(8)
        self._lock = threading.Lock()

    def record(self, catalog: Catalog) -> None:
        """Put this process's packs in force. Called once when `serve` or `worker` starts."""
        with catalog.write() as tx:
            self._take_lease(tx)
            self._record(tx, "A process started with other packs")

    def renew(self, catalog: Catalog) -> None:
        """Show that a process with these packs still runs. Each process of a cluster calls it periodically.

        The last process to start need not be one that stays: an old one may restart during an update, and a
        new one may be rolled back. Packs that no process has any more then give way to this one's.
        """
        with catalog.write_unversioned() as tx:
            self._take_lease(tx)
            if not self._has_no_process(tx):
                return
        with catalog.write() as tx:
            if self._has_no_process(tx):
                self._record(tx, "No process has the packs any more, so those of the running ones are back")

    def at(self, tx: Transaction) -> Missions:
        """Return the packs in force at a transaction's moment. The first packs go for earlier times too."""
        last_write, (known_until, history) = last_write_time(tx), self._known
        if known_until != last_write:
            self._known = last_write, (history := packs.history(tx))
        if not history:
            return self._own
        in_force = history[max(bisect_right(history, tx.at, key=lambda pack_set: pack_set.known_from) - 1, 0)]
        if in_force.digest == self._digest:
            return self._own
        with self._lock:
            missions = self._others.get(in_force.digest)
        if missions is None:
            if tx.nonblocking:
                raise WouldBlockError
            missions = self._read(tx, in_force)
            with self._lock:
                self._others[in_force.digest] = missions
        return missions

    def _take_lease(self, tx: Transaction) -> None:
        leases.take(tx, _LEASE + self._digest, self._digest, _LEASE_LENGTH)

    def _has_no_process(self, tx: Transaction) -> bool:
        """Return whether no running process has the packs that are in force."""
        history = packs.history(tx)
        return not (history and leases.is_held(tx, _LEASE + history[-1].digest))

    def _record(self, tx: Transaction, cause: str) -> None:
        history = packs.history(tx)
        if history and history[-1].digest == self._digest:
            return
        packs.add(tx, self._digest, self._files)
        if history:
            before = packs.files_of(tx, history[-1].number)
            changed = sorted({name for name, _ in before.items() ^ self._files.items()})
            reason = f"{cause}: {', '.join(changed)}."
            audit.record(tx, "service", "packs.change", self._digest[:12], reason, {"files": changed})

    def _read(self, tx: Transaction, recorded: PackSet) -> Missions:
        texts, files = packs.files_of(tx, recorded.number), {}
        for origin, folder in self._folders.items():
            for name in sorted(name for name in texts if name.startswith(f"{origin}/")):
                files[folder / name.partition("/")[2]] = json.loads(texts[name])
        try:
            return join(files, revision=int(texts.get(_RESOLVER, 1)))
        except PackError as error:
            raise UnreadablePacksError(
                f"this version of auxstage cannot read the packs that came into force at"
                f" {format_time(recorded.known_from)} ({error})"
            ) from None
