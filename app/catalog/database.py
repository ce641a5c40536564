"""Open the catalog, and order its reads and writes in time.

A write holds a turn from its stamping to its commit, and no reader takes a moment in between: it would miss
a fact that a replay of its moment then finds.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from alembic import command
from alembic.runtime.migration import MigrationContext
from sqlalchemy import Connection, Engine, inspect, select, update
from sqlalchemy.exc import DBAPIError, InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from auxstage.catalog.schema import migrations, revisions
from auxstage.catalog.tables import last_write
from auxstage.errors import QueryError
from auxstage.selection.times import format_time

Clock = Callable[[], datetime]
Result = TypeVar("Result")

STALL_SECONDS = 15
"""PostgreSQL ends a write whose process is silent for so long, because all others wait for it."""


class CatalogError(Exception):
    """The database cannot be used. The message names the cause and the remedy."""


class CatalogDownError(CatalogError):
    """It may pass."""


class WouldBlockError(Exception):
    """A nonblocking read met a write, or work that is not short."""


@dataclass(frozen=True)
class Transaction:
    connection: Connection
    at: datetime
    """The moment as of which it sees products, and at which its writes become known."""
    nonblocking: bool = False
    last_write_at: datetime | None = None
    """The time of the last write in its snapshot, where beginning it has told that."""


BegunWrite = AbstractContextManager[tuple[Connection, datetime]]


class Catalog(ABC):
    is_shared: bool
    """Whether other processes may write to it."""

    def __init__(self, engine: Engine, location: str, remedy: str) -> None:
        self._engine, self.location, self._remedy = engine, location, remedy
        self.writes = 0
        """Grows with each write that this process knows of, so that whoever waits for news need not ask."""

    @contextmanager
    def read(self, as_of: datetime | None = None, nonblocking: bool = False) -> Iterator[Transaction]:
        with self._errors(), self._reading(nonblocking) as (connection, now, written):
            if as_of is not None and as_of > now:
                raise QueryError(
                    f"as_of is in the future. Give a time up to {format_time(now)}, or leave it out."
                )
            yield Transaction(connection, as_of or now, nonblocking, written)

    def look_up(self, statement: Callable[[Connection], Result], nonblocking: bool = False) -> Result:
        """One statement whose answer is never replayed, and so needs no moment."""
        with self.read(nonblocking=nonblocking) as tx:
            return statement(tx.connection)

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        """Keep it short: readers wait for it."""
        with self._errors(), self._writing() as (connection, at):
            connection.execute(update(last_write).values(at=at))
            yield Transaction(connection, at)
            self.writes += 1

    @contextmanager
    def dry_run(self) -> Iterator[Transaction]:
        """A write that is rolled back, to see what it would do."""
        with self._errors(), self._writing() as (connection, at):
            yield Transaction(connection, at)
            connection.rollback()

    @contextmanager
    def write_unversioned(self) -> Iterator[Transaction]:
        """A write of what no answer rests on, such as a lease. Readers need not wait, nor catch up."""
        with self._errors(), self._writing_aside() as (connection, at):
            yield Transaction(connection, at)

    def check(self) -> None:
        """Raise `CatalogError` unless the database answers."""
        with self.read() as tx:
            tx.connection.execute(select(last_write.c.at)).scalar_one()

    def close(self) -> None:
        self._engine.dispose()

    @property
    @abstractmethod
    def jobs_url(self) -> str:
        """Where the job queue keeps its own tables."""

    @abstractmethod
    def _reading(
        self, nonblocking: bool
    ) -> AbstractContextManager[tuple[Connection, datetime, datetime | None]]:
        """A snapshot, and a moment up to which it has every write that there will ever be."""

    @abstractmethod
    def _writing(self) -> BegunWrite:
        """The turn to write, and a moment after all that were given out."""

    @abstractmethod
    def _writing_aside(self) -> BegunWrite: ...

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except PoolTimeoutError as error:
            raise CatalogDownError(f"{self.location}: no connection is free. {self._remedy}") from error
        except DBAPIError as error:
            is_down = error.connection_invalidated or isinstance(error, OperationalError | InterfaceError)
            kind = CatalogDownError if is_down else CatalogError
            raise kind(f"{self.location}: {cause_of(error)}. {self._remedy}") from error

    def _migrate(self, connection: Connection) -> None:
        current = MigrationContext.configure(connection).get_current_revision()
        if current is None and inspect(connection).get_table_names():
            raise CatalogError(f"{self.location} is not an auxstage catalog. Choose an empty one.")
        if current is not None and current not in revisions():
            raise CatalogError(
                f"{self.location} was written by a newer auxstage (schema {current}). Upgrade auxstage."
            )
        command.upgrade(migrations(connection), "head")


def cause_of(error: Exception) -> str:
    """What the driver says, in one line and without the statement."""
    return " ".join(str(getattr(error, "orig", error)).partition("\n")[0].split()).rstrip(".")


def open_catalog(where: Path | str, clock: Clock | None = None, connections: int = 20) -> Catalog:
    """A SQLite file or a PostgreSQL URL, migrated. Without a `clock`, time is the database's own."""
    if isinstance(where, Path):
        from auxstage.catalog.sqlite import SqliteCatalog

        return SqliteCatalog(where, clock)
    from auxstage.catalog.postgres import PostgresCatalog

    return PostgresCatalog(where, clock, connections)
