"""Keep a record of the catalog in the store, from which a lost catalog is rebuilt.

Only the pages that have changed are written, and what a new record replaces is deleted. A page is named by
its stamp and a record by its time, so several processes may do this at once: each deletes only what was there
before it looked at the catalog, and is outdated for good.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import datetime

from auxstage.catalog import changes, inventory, notes, schema
from auxstage.catalog.database import Catalog, CatalogError, Transaction
from auxstage.catalog.dump import direct, page_stamps, pages
from auxstage.deployment import pairing
from auxstage.deployment.periodic import PeriodicTask
from auxstage.ingest import arrival_notes
from auxstage.recovery.record import CatalogRecord, compress, encode_document, name_for, read_document
from auxstage.selection.times import format_time
from auxstage.storage.store import Store

log = logging.getLogger(__name__)

PAGES, RECORDS = "journal/pages", "journal/records"
FLUSH_TIMEOUT_SECONDS = 5

_PAUSE_SECONDS = 2
# After this long the journal lists the store again, in place of trusting what it remembers.
_TRUST_SECONDS = 600

Reading = Callable[[], AbstractContextManager[Transaction]]
"""Opens a transaction that reads the catalog."""


class Journal:
    """The writer of the catalog's record in the store. Its `task` keeps the record up to date."""

    def __init__(self, store: Store, reading: Reading) -> None:
        self._store, self._reading, self._lock = store, reading, threading.Lock()
        self._stored: set[str] = set()
        self._trusted_until = 0.0
        self._last: CatalogRecord | None = None
        self._seen: datetime | None = None
        self.task = PeriodicTask("the journal", _PAUSE_SECONDS, self.catch_up)

    def catch_up(self) -> None:
        """Record every write from before this call, and delete the arrival notes that the record covers."""
        with self._lock:
            if time.monotonic() >= self._trusted_until:
                self._stored = {
                    stored.key for folder in (PAGES, RECORDS) for stored in self._store.listing(folder)
                }
                self._last = self._seen = None
                self._trusted_until = time.monotonic() + _TRUST_SECONDS
            with self._reading() as tx:
                if (at := changes.last_write_time(tx)) == self._seen:
                    return
                direct.check_revision(tx.connection, "The catalog")
                record = CatalogRecord.of(tx, at, self._write_pages(tx))
                noted = inventory.known_deliveries(tx, arrival_notes.ids(self._store))
            # Many writes change nothing that is recorded.
            if not self._last or record != self._last.model_copy(update={"at": at}):
                self._replace_with(record)
            self._store.delete(*(f"{arrival_notes.FOLDER}/{delivery_id}" for delivery_id in noted))
            self._seen = at

    def catch_up_within(self, seconds: float) -> None:
        """Catch up, but wait at most `seconds`, and only log an outage. The periodic task does the rest."""

        def attempt() -> None:
            try:
                self.catch_up()
            except (CatalogError, OSError) as error:
                log.warning("the journal lags behind the catalog: %s", error)

        thread = threading.Thread(target=attempt, name="the journal", daemon=True)
        thread.start()
        thread.join(seconds)
        if thread.is_alive():
            log.warning("the journal lags behind the catalog by more than %g s", seconds)

    def _write_pages(self, tx: Transaction) -> dict[str, list[str]]:
        """Write the pages that the store lacks, and return the keys of all pages by table."""
        keys: dict[str, list[str]] = {}
        revision = schema.revisions()[-1]
        for table, page, stamp in page_stamps.read(tx):
            keys.setdefault(table, []).append(key := f"{PAGES}/{table}.{page}.{revision}.{stamp:x}.json.gz")
            if key not in self._stored:
                self._store.write(key, [compress(pages.read(tx, table, page))])
                self._stored.add(key)
        return keys

    def _replace_with(self, record: CatalogRecord) -> None:
        """Write a record, then delete the older records and the pages that it does not use."""
        key = f"{RECORDS}/{name_for(record.at)}"
        self._store.write(key, [encode_document(record)])
        self._stored.add(key)
        outdated = self._stored - {key, *record.page_keys}
        self._store.delete(*outdated)
        self._stored -= outdated
        self._last = record


@contextmanager
def keeping_journal(catalog: Catalog, store: Store) -> Iterator[Journal]:
    """Provide a journal for the life of a service, and record the service's last writes at the end."""
    with catalog.write() as tx:
        page_stamps.install(tx)
    journal = Journal(store, catalog.read)
    try:
        yield journal
    finally:
        journal.catch_up_within(FLUSH_TIMEOUT_SECONDS)


def check_not_behind(catalog: Catalog, store: Store) -> None:
    """Raise `CatalogError` if the catalog is older than the journal in its store.

    An old copy of the catalog would undo withdrawals in silence. Call this before anything is written to it.
    """
    key, theirs = newest_key(store), pairing.identity_of(store)
    with catalog.read() as tx:
        ours, at = notes.read(tx, pairing.NOTE), changes.last_write_time(tx)
    if key and ours and ours["id"] == theirs and key > f"{RECORDS}/{name_for(at)}":
        raise CatalogError(
            f"{catalog.location} ends at {format_time(at)}, and is older than the journal in"
            f" {store.location}. Run `auxstage rebuild` with an empty catalog. Or, to give up what came"
            f" later, delete {RECORDS}/."
        )


def newest_key(store: Store) -> str | None:
    """Return the key of the journal's newest record, or None if there is no record."""
    return max(
        (stored.key for stored in store.listing(RECORDS) if stored.key.endswith(".json.gz")), default=None
    )


def newest(store: Store) -> CatalogRecord | None:
    """Return the journal's newest record, if any. Raise `DamageError` if it cannot be read."""
    key = newest_key(store)
    return read_document(CatalogRecord, store.read, key, store.location) if key else None
