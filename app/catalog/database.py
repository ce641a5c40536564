"""Open the catalog, and order its reads and writes in time.

A write holds the write lock from its time stamp to its commit, and no reader takes its moment in between: it
would miss a fact that a replay of that moment then finds.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from alembic import command
from alembic.runtime.migration import MigrationContext
from sqlalchemy import Connection, Engine, select, update
from sqlalchemy.exc import DBAPIError, InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from auxstage.catalog.clock.timekeeper import Timekeeper
from auxstage.catalog.interruption import interruptible
from auxstage.catalog.schema import migrations, own_tables, revisions
from auxstage.catalog.tables import last_write
from auxstage.errors import QueryError
from auxstage.selection.times import format_time

Clock = Callable[[], datetime]
Result = TypeVar("Result")

STALL_SECONDS = 15
"""PostgreSQL ends a write whose process is silent for so long, because all others wait for it."""
NOT_WRITABLE = "the server is a standby, or read-only"


class CatalogError(Exception):
    """The database cannot be used. The message names the cause and the remedy."""


class CatalogDownError(CatalogError):
    """The database does not answer. A later try may succeed."""

    cause = "its catalog does not answer"
    """What a caller may be told."""


class ReadOnlyError(CatalogDownError):
    """No server of the database takes writes."""

    cause = "its catalog's server is a standby, or read-only"


class CatchingUpError(CatalogDownError):
    """The database may have lost its last writes, and is not used until it has them back."""

    cause = "its catalog is catching up from the journal, after a failover or a restart"


class WouldBlockError(Exception):
    """A nonblocking read met a write, or work that is not short. Repeat it as a blocking read."""


@dataclass(frozen=True)
class Transaction:
    """An open transaction, with the moment at which it sees the catalog."""

    connection: Connection
    at: datetime
    """The moment as of which it sees products, and at which its writes become known."""
    nonblocking: bool = False
    last_write_at: datetime | None = None
    """The time of the last write that it sees, if the database reported it when it began."""


BegunWrite = AbstractContextManager[tuple[Connection, datetime]]


class Catalog(ABC):
    """The database, which hands out transactions. SQLite and PostgreSQL each have a subclass."""

    is_shared: bool
    """Whether other processes may write to it."""
    timekeeper: Timekeeper
    """Gives each transaction its moment."""

    def __init__(self, engine: Engine, location: str, remedy: str) -> None:
        self._engine, self.location, self._remedy = engine, location, remedy
        self.writes = 0
        """Grows with each write that this process knows of, so that whoever waits for news need not ask."""
        self.epoch = 0
        """Grows whenever the database may have lost writes, as in a failover. See `epochs`."""
        self.secure_writes: Callable[[], None] = lambda: None
        """Returns once no failover can undo the writes so far. The journal of a shared catalog sets it."""
        self._epoch_listeners: list[Callable[[], None]] = []

    @contextmanager
    def read(self, as_of: datetime | None = None, nonblocking: bool = False) -> Iterator[Transaction]:
        """Open a read that sees the catalog as of now, or as of an earlier moment.

        If it is `nonblocking`, it raises `WouldBlockError` where it would have to wait.
        """
        with self._errors(), self._reading(nonblocking) as (connection, now, last_write_at):
            if as_of is not None and as_of > now:
                if nonblocking:
                    # Its moment may be that before an open write.
                    raise WouldBlockError
                raise QueryError(
                    f"as_of is in the future. Give a time up to {format_time(now)}, or leave it out.",
                    field="as_of",
                )
            with interruptible(connection):
                yield Transaction(connection, as_of or now, nonblocking, last_write_at)

    def look_up(self, statement: Callable[[Connection], Result], nonblocking: bool = False) -> Result:
        """Run one statement whose answer is never replayed, and so needs no moment."""
        with self.read(nonblocking=nonblocking) as tx:
            return statement(tx.connection)

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        """Open a write, which commits unless the block raises. Keep it short: readers wait for it."""
        with self._errors(), self._writing() as (connection, at):
            connection.execute(update(last_write).values(at=at))
            yield Transaction(connection, at)
            self.writes += 1

    @contextmanager
    def dry_run(self) -> Iterator[Transaction]:
        """Open a write that is rolled back, to see what it would do."""
        with self._errors(), self._writing() as (connection, at):
            yield Transaction(connection, at)
            connection.rollback()

    @contextmanager
    def write_unversioned(self) -> Iterator[Transaction]:
        """Open a write of something that no answer rests on, such as a lease.

        It does not count as the last write, so readers need not wait for it, and caches need not catch up.
        """
        with self._errors(), self._writing_unversioned() as (connection, at):
            yield Transaction(connection, at)

    def keep_time(self) -> None:
        """Store a jump of the clock, or its heartbeat if that is due. It does not count as the last write."""
        with self._errors(), self._writing():
            pass

    def check(self) -> None:
        """Raise `CatalogError` unless the database answers, and would take a write."""
        with self.read() as tx:
            tx.connection.execute(select(last_write.c.at)).scalar_one()

    def on_new_epoch(self, forget: Callable[[], None]) -> None:
        """Have `forget` called before each new epoch, to drop what was learnt from the database."""
        self._epoch_listeners.append(forget)

    def guard(self, catch_up: Callable[[Transaction], None]) -> None:  # noqa: B027 (only servers fail over)
        """Have `catch_up` bring back any lost writes: now, and before each new epoch. It is given a write."""

    def distrust(self) -> None:  # noqa: B027
        """Begin a new epoch, because the database was found to lack writes."""

    def confirm(self) -> None:  # noqa: B027
        """Raise `CatalogDownError` if a failover may have undone a write of this `epochs.one_epoch` block."""

    @contextmanager
    def jobs_engine(self, connections: int, stopping: threading.Event) -> Iterator[Engine | None]:
        """Yield the job queue's pool, or None if it can make its own from `jobs_url`. Start it within."""
        yield None

    def close(self) -> None:
        """Close the pooled connections."""
        self._engine.dispose()

    @property
    @abstractmethod
    def jobs_url(self) -> str:
        """Return the URL of the database in which the job queue keeps its own tables."""

    @abstractmethod
    def _reading(
        self, nonblocking: bool
    ) -> AbstractContextManager[tuple[Connection, datetime, datetime | None]]:
        """Begin a read. Give its connection, its moment, and the time of the last write if that is known.

        The read sees every write that there will ever be up to that moment.
        """

    @abstractmethod
    def _writing(self) -> BegunWrite:
        """Take the write lock. Give a connection, and a moment after all that were given out."""

    @abstractmethod
    def _writing_unversioned(self) -> BegunWrite:
        """Begin a write without the write lock. Give a connection and the current time."""

    @contextmanager
    def _errors(self) -> Iterator[None]:
        """Turn the driver's errors into `CatalogError`, or `CatalogDownError` if they may pass."""
        try:
            yield
        except PoolTimeoutError as error:
            raise CatalogDownError(f"{self.location}: no connection is free. {self._remedy}") from error
        except DBAPIError as error:
            is_down = error.connection_invalidated or isinstance(error, OperationalError | InterfaceError)
            kind = CatalogDownError if is_down else CatalogError
            if NOT_WRITABLE in cause_of(error):
                kind = ReadOnlyError
            raise kind(f"{self.location}: {cause_of(error)}. {self._remedy}") from error

    def _migrate(self, connection: Connection) -> None:
        """Upgrade the schema. Refuse a database that is not ours, or that a newer release wrote."""
        current = MigrationContext.configure(connection).get_current_revision()
        if current is None and own_tables(connection):
            raise CatalogError(f"{self.location} is not an auxstage catalog. Choose an empty one.")
        if current is not None and current not in revisions():
            raise CatalogError(
                f"{self.location} was written by a newer auxstage (schema {current}). Upgrade auxstage."
            )
        command.upgrade(migrations(connection), "head")


def cause_of(error: Exception) -> str:
    """Return the driver's message, in one line and without the statement."""
    return " ".join(str(getattr(error, "orig", error)).partition("\n")[0].split()).rstrip(".")


def open_catalog(where: Path | str, clock: Clock | None = None, connections: int = 20) -> Catalog:
    """Open and migrate the catalog in a SQLite file or at a PostgreSQL URL.

    Without a `clock`, time is the database's own.
    """
    if isinstance(where, Path):
        from auxstage.catalog.sqlite import SqliteCatalog

        return SqliteCatalog(where, clock)
    from auxstage.catalog.postgres import PostgresCatalog

    return PostgresCatalog(where, clock, connections)
