"""Open the catalog, and order its reads and writes in time."""

import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, Connection, create_engine, event, inspect, select, update
from sqlalchemy.exc import DatabaseError

from auxstage.catalog.tables import last_write
from auxstage.selection.errors import QueryError
from auxstage.selection.times import format_time

Clock = Callable[[], datetime]


class CatalogError(Exception):
    """The database cannot be used. The message names the cause and the remedy."""


class WouldWaitError(Exception):
    """A hurried read met a write, or work that is not short."""


@dataclass(frozen=True)
class Transaction:
    connection: Connection
    at: datetime
    """The moment as of which it sees products, and at which its writes become known."""
    hurried: bool = False


class Catalog:
    """A SQLite catalog, for the threads of one process."""

    def __init__(self, path: Path, clock: Clock = lambda: datetime.now(UTC)) -> None:
        self._path, self._clock = path, clock
        self._engine = create_engine(sqlite_url(path), pool_size=8, max_overflow=-1)
        event.listen(self._engine, "connect", _configure)
        # Held from the stamping of a write to its commit, so that no reader takes a moment in between:
        # it would miss a fact that a replay of its moment then finds.
        self._turn = threading.Lock()
        self.writes = 0
        """Grows with each write, so that whoever waits for news need not ask the database."""
        with self._begin("BEGIN IMMEDIATE") as connection:
            _migrate(connection, path)
            self._latest: datetime = connection.execute(select(last_write.c.at)).scalar_one()

    @contextmanager
    def read(self, as_of: datetime | None = None, hurried: bool = False) -> Iterator[Transaction]:
        if not self._turn.acquire(blocking=not hurried):
            raise WouldWaitError
        try:
            now = self._latest = max(self._latest, self._clock())
        finally:
            self._turn.release()
        if as_of is not None and as_of > now:
            raise QueryError(
                f"as_of is in the future. Give a time up to {format_time(now)}, or leave it out."
            )
        with self._begin("BEGIN") as connection:
            yield Transaction(connection, as_of or now, hurried)

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        """Keep it short: readers wait for it."""
        with self._turn, self._begin("BEGIN IMMEDIATE") as connection:
            self._latest = max(self._latest + timedelta(microseconds=1), self._clock())
            connection.execute(update(last_write).values(at=self._latest))
            yield Transaction(connection, self._latest)
            self.writes += 1

    @contextmanager
    def rehearse(self) -> Iterator[Transaction]:
        """A write that is rolled back, to see what it would do."""
        with self._begin("BEGIN IMMEDIATE") as connection:
            yield Transaction(connection, max(self._latest + timedelta(microseconds=1), self._clock()))
            connection.rollback()

    def check(self) -> None:
        """Raise `CatalogError` unless the database answers."""
        with self._begin("BEGIN") as connection:
            connection.execute(select(last_write.c.at)).scalar_one()

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _begin(self, statement: str) -> Iterator[Connection]:
        try:
            with self._engine.begin() as connection:
                connection.exec_driver_sql(statement)
                yield connection
        except DatabaseError as error:
            raise CatalogError(f"{self._path}: {error.orig}. Check the file and its disk.") from error


def sqlite_url(path: Path) -> str:
    return URL.create("sqlite", database=str(path)).render_as_string()


def _configure(connection: sqlite3.Connection, _record: object) -> None:
    # Left to itself, the driver begins no transaction for reads or for schema changes.
    connection.isolation_level = None
    for pragma in ("busy_timeout=30000", "journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON"):
        connection.execute(f"PRAGMA {pragma}")


def _migrate(connection: Connection, path: Path) -> None:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "auxstage.migrations:.")
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    current = MigrationContext.configure(connection).get_current_revision()
    if current is None and inspect(connection).get_table_names():
        raise CatalogError(f"{path} is not an auxstage catalog. Choose another data folder.")
    if current is not None and current not in known:
        raise CatalogError(f"{path} was written by a newer auxstage (schema {current}). Upgrade auxstage.")
    command.upgrade(config, "head")
