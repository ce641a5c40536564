"""Take each object under `inbox/` in the bucket as a delivery. An object is visible only when it is whole."""

import logging
import uuid
from contextlib import suppress

from auxstage.catalog import deliveries, tokens
from auxstage.catalog.database import Catalog
from auxstage.catalog.deliveries import Arrival
from auxstage.deployment.periodic import PeriodicTask
from auxstage.ingest.inbox import is_temporary
from auxstage.ingest.uploads import Receiver
from auxstage.storage.bucket import BucketStore
from auxstage.storage.store import StoredObject, delivery_key

log = logging.getLogger(__name__)

FOLDER = "inbox"
SCAN_SECONDS = 1

# Larger objects are taken by a thread of their own, so that no forecast step waits for them.
_LARGE_BYTES = 2 << 30
_ID_NAMESPACE = uuid.UUID("c1d4a7e2-58b3-4f60-9a17-3e6b0d92f4a8")


def periodic_tasks(store: BucketStore, catalog: Catalog, receive: Receiver) -> list[PeriodicTask]:
    """Return the tasks that scan the inbox: one for ordinary objects, and one for large ones."""
    return [
        PeriodicTask("scanning the inbox", SCAN_SECONDS, _Scanner(store, catalog, receive, False).scan),
        PeriodicTask(
            "scanning the inbox for large files",
            10 * SCAN_SECONDS,
            _Scanner(store, catalog, receive, True).scan,
        ),
    ]


class _Scanner:
    def __init__(self, store: BucketStore, catalog: Catalog, receive: Receiver, is_for_large: bool) -> None:
        self._is_for_large = is_for_large
        self._store, self._catalog, self._receive = store, catalog, receive
        self._reported: set[StoredObject] = set()

    def scan(self) -> None:
        found = [
            stored
            for stored in self._store.listing(FOLDER)
            if (stored.size > _LARGE_BYTES) == self._is_for_large
            and not any(map(is_temporary, stored.key.split("/")))
        ]
        self._reported.intersection_update(found)
        for waiting in sorted(found, key=lambda stored: (stored.modified, stored.key)):
            try:
                # It may have been replaced or removed meanwhile, or only mark a folder.
                with suppress(FileNotFoundError):
                    self._take(waiting)
            except Exception as error:
                # An outage ends the scan. One object's trouble holds up no other, and is logged once.
                self._store.check()
                if waiting not in self._reported:
                    self._reported.add(waiting)
                    log.warning("%r stays in the inbox: %s", waiting.key, error)

    def _take(self, waiting: StoredObject) -> None:
        # The same for whoever takes this object, and after a crash.
        delivery_id = str(uuid.uuid5(_ID_NAMESPACE, f"{waiting.key} {waiting.tag} {waiting.modified}"))
        with self._catalog.read() as tx:
            is_taken = deliveries.find(tx, delivery_id)
        if not is_taken:
            self._store.write(delivery_key(delivery_id), self._store.blocks(waiting.key, tag=waiting.tag))
            self._receive(Arrival(delivery_id, waiting.key.rpartition("/")[2], "inbox", tokens.INBOX), None)
        self._store.delete_unless_changed(waiting)
