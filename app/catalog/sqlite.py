"""The catalog in a SQLite file, for the threads of one process."""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sqlalchemy import URL, Connection, create_engine, event, select

from auxstage.catalog.database import Catalog, CatalogError, Clock, WouldBlockError
from auxstage.catalog.tables import last_write

MAX_PATH_BYTES = 504


class SqliteCatalog(Catalog):
    """A catalog in a SQLite file. The write lock is a thread lock, so only one process may serve it."""

    is_shared = False

    def __init__(self, path: Path, clock: Clock | None = None) -> None:
        check_path(path)
        engine = create_engine(_url(path), pool_size=8, max_overflow=-1)
        event.listen(engine, "connect", _configure)
        super().__init__(engine, str(path), "Check the file and its disk.")
        self._path, self._clock = path, clock or (lambda: datetime.now(UTC))
        self._lock = threading.Lock()
        # Writers queue here first, so that none keeps readers out while it waits for an unversioned write.
        self._writer = threading.Lock()
        with self._errors(), self._begin("BEGIN IMMEDIATE") as connection:
            self._migrate(connection)
            self._latest: datetime = connection.execute(select(last_write.c.at)).scalar_one()

    @property
    def jobs_url(self) -> str:
        """Return the URL of `jobs.sqlite`, beside the catalog's file."""
        # A file of its own, so that polling never waits for the catalog, nor the catalog for it.
        return _url(self._path.with_name("jobs.sqlite"))

    @contextmanager
    def _reading(self, nonblocking: bool) -> Iterator[tuple[Connection, datetime, None]]:
        if not self._lock.acquire(blocking=not nonblocking):
            raise WouldBlockError
        try:
            now = self._latest = max(self._latest, self._clock())
        finally:
            self._lock.release()
        with self._begin("BEGIN") as connection:
            yield connection, now, None

    @contextmanager
    def _writing(self) -> Iterator[tuple[Connection, datetime]]:
        with self._writer, self._lock, self._begin("BEGIN IMMEDIATE") as connection:
            self._latest = max(self._latest + timedelta(microseconds=1), self._clock())
            yield connection, self._latest

    @contextmanager
    def _writing_unversioned(self) -> Iterator[tuple[Connection, datetime]]:
        with self._writer, self._begin("BEGIN IMMEDIATE") as connection:
            yield connection, self._clock()

    @contextmanager
    def _begin(self, statement: str) -> Iterator[Connection]:
        with self._engine.begin() as connection:
            connection.exec_driver_sql(statement)
            yield connection


def check_path(path: Path) -> None:
    """Raise `CatalogError` if the path is one that Linux allows, but SQLite or its URL does not."""
    remedy = "Choose another --data; a link to this folder is not enough."
    if len(os.fsencode(path)) > MAX_PATH_BYTES:
        raise CatalogError(f"{path}: SQLite takes paths of at most {MAX_PATH_BYTES} bytes. {remedy}")
    try:
        str(path).encode()
    except UnicodeEncodeError:
        raise CatalogError(f"{path}: the path is not text in this locale's encoding. {remedy}") from None


def _url(path: Path) -> str:
    return URL.create("sqlite", database=str(path)).render_as_string()


def _configure(connection: sqlite3.Connection, _record: object) -> None:
    # Left to itself, the driver begins no transaction for reads or for schema changes.
    connection.isolation_level = None
    for pragma in ("busy_timeout=30000", "journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON"):
        connection.execute(f"PRAGMA {pragma}")
