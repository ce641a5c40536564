"""The catalog in PostgreSQL, for any number of processes. The write lock is an advisory lock."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from typing import Any

import psycopg
from sqlalchemy import Connection, create_engine, make_url
from sqlalchemy.exc import DBAPIError, OperationalError

from auxstage.catalog.database import STALL_SECONDS, Catalog, Clock, Result, WouldBlockError
from auxstage.selection.times import OPEN_START
from auxstage.selection.windows import from_micros

_WRITE_LOCK = int.from_bytes(b"auxstage")
_NOW = "(extract(epoch FROM {}()) * 1000000)::bigint"
_LIMIT_WAIT = f"SET LOCAL lock_timeout = '{STALL_SECONDS + 10}s'"
_LIMIT_STALL = f"SET LOCAL idle_in_transaction_session_timeout = '{STALL_SECONDS}s'"
# Each is one round trip, and ends in a row of the server's time and the time of the last write.
# A reader's time is from before it has waited for the lock, so whatever was stamped by then is committed.
_READ = (
    f"BEGIN; {_LIMIT_WAIT}; SELECT pg_advisory_xact_lock_shared({_WRITE_LOCK}); COMMIT;"
    " BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;"
    f" SELECT {_NOW.format('statement_timestamp')}, at FROM last_write"
)
_BEGIN = f"BEGIN ISOLATION LEVEL READ COMMITTED; {_LIMIT_WAIT}; {_LIMIT_STALL}"
_TIMES = f"SELECT {_NOW.format('clock_timestamp')}, at FROM last_write"
_WRITE = f"{_BEGIN}; SELECT pg_advisory_xact_lock({_WRITE_LOCK}); {_TIMES}"
_WRITE_UNVERSIONED = f"{_BEGIN}; {_TIMES}"
_MIGRATE = f"BEGIN ISOLATION LEVEL READ COMMITTED; SELECT 0, 0 FROM pg_advisory_xact_lock({_WRITE_LOCK})"

# So that a server that has vanished is noticed in seconds, and not in the kernel's two hours.
_CONNECTING = {
    "application_name": "auxstage",
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "3",
    "keepalives_count": "3",
    "tcp_user_timeout": "20000",
}


class PostgresCatalog(Catalog):
    """A catalog in PostgreSQL, behind a pool of at most `connections`."""

    is_shared = True

    def __init__(self, url: str, clock: Clock | None, connections: int) -> None:
        given = make_url(url)
        self._url = given.set(drivername="postgresql+psycopg", query={**_CONNECTING, **given.query})
        engine = create_engine(
            self._url,
            # Transactions are begun by hand, together with their lock.
            connect_args={"autocommit": True, "client_encoding": "utf8"},
            pool_size=connections,
            max_overflow=0,
            pool_timeout=STALL_SECONDS,
            pool_use_lifo=True,
        )
        location = given.set(query={}).render_as_string(hide_password=True)
        super().__init__(engine, location, "Check the server, and AUXSTAGE_DATABASE_URL.")
        self._clock, self._latest, self._last_write = clock, OPEN_START, 0
        with self._errors(), self._begin(_MIGRATE) as (connection, _, _):
            self._migrate(connection)

    @property
    def jobs_url(self) -> str:
        """Return the catalog's own URL, password included: the job queue shares the database."""
        return self._url.render_as_string(hide_password=False)

    def look_up(self, statement: Callable[[Connection], Result], nonblocking: bool = False) -> Result:
        """Run one statement in one round trip.

        If that fails, an ordinary read replaces a dead connection or reports the cause.
        """
        if not nonblocking:
            with self._errors(), self._engine.connect() as connection, suppress(DBAPIError):
                return statement(connection)
        return super().look_up(statement, nonblocking)

    @contextmanager
    def _reading(self, nonblocking: bool) -> Iterator[tuple[Connection, datetime, datetime]]:
        # Any call over the network may have to wait.
        if nonblocking:
            raise WouldBlockError
        given = self._clock() if self._clock else None
        with self._begin(_READ) as (connection, now, last_write):
            if last_write > self._last_write:
                self._last_write, self.writes = last_write, self.writes + 1
            at = max(given or from_micros(now), from_micros(last_write))
            self._latest = max(self._latest, at)
            yield connection, at, from_micros(last_write)

    @contextmanager
    def _writing(self) -> Iterator[tuple[Connection, datetime]]:
        with self._begin(_WRITE) as (connection, now, last_write):
            earliest = max(self._latest, from_micros(last_write)) + timedelta(microseconds=1)
            yield connection, max(earliest, self._clock() if self._clock else from_micros(now))

    @contextmanager
    def _writing_unversioned(self) -> Iterator[tuple[Connection, datetime]]:
        with self._begin(_WRITE_UNVERSIONED) as (connection, now, _):
            yield connection, self._clock() if self._clock else from_micros(now)

    @contextmanager
    def _begin(self, statements: str) -> Iterator[tuple[Connection, int, int]]:
        """Run the opening statements. Give the connection, and the server's and last write's times.

        A pooled connection that turns out dead is replaced once.
        """
        for may_be_stale in (True, False):
            with self._engine.connect() as connection:
                driver: Any = connection.connection.driver_connection
                try:
                    now, last_write = driver.execute(statements, prepare=False).set_result(-1).fetchone()
                except psycopg.Error as error:
                    is_broken = driver.broken
                    connection.invalidate()
                    if not (is_broken and may_be_stale):
                        raise OperationalError(None, None, error) from error
                    # After a restart of the server every pooled connection is dead.
                    self._engine.dispose()
                    continue
                with connection.begin():
                    yield connection, now, last_write
                return
