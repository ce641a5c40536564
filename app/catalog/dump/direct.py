"""Reach a catalog from beside its service. Unlike `open_catalog`, this neither makes nor migrates one."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg
from sqlalchemy import URL, Connection, NullPool, create_engine, inspect, make_url
from sqlalchemy.exc import DBAPIError

from auxstage.catalog.changes import last_write_time
from auxstage.catalog.database import CatalogError, Transaction, cause_of
from auxstage.catalog.schema import revisions
from auxstage.catalog.sqlite import check_path
from auxstage.selection.times import OPEN_STOP

Where = Path | str
"""A SQLite file or a PostgreSQL URL."""


def location_of(where: Where) -> str:
    """Return the catalog's path or URL for messages, without a password or options."""
    if isinstance(where, Path):
        return str(where)
    return make_url(where).set(query={}).render_as_string(hide_password=True)


@contextmanager
def connected(where: Where, begin_sqlite: str, begin_postgres: str) -> Iterator[Connection]:
    """Yield a connection in one transaction, which the statement for its kind of database begins."""
    if isinstance(where, Path):
        check_path(where)
        url, begin = URL.create("sqlite", database=str(where)), begin_sqlite
        how, remedy = {"isolation_level": None, "timeout": 30}, "If the file is damaged, move it away."
    else:
        given, begin = make_url(where), begin_postgres
        url = given.set(drivername="postgresql+psycopg", query={"connect_timeout": "5", **given.query})
        how, remedy = {"autocommit": True}, "Check the server, and AUXSTAGE_DATABASE_URL."
    try:
        with create_engine(url, poolclass=NullPool, connect_args=how).begin() as connection:
            connection.exec_driver_sql(begin)
            yield connection
    except (DBAPIError, psycopg.Error) as error:
        raise CatalogError(f"{location_of(where)}: {cause_of(error)}. {remedy}") from error


@contextmanager
def snapshot(where: Where) -> Iterator[Transaction]:
    """Yield a consistent read of the catalog, or raise `CatalogError` if none has this release's schema.

    Its moment is that of the last write that it sees: another may be open, with any later stamp.
    """
    absent = CatalogError(
        f"{location_of(where)} holds no catalog. Check --data and AUXSTAGE_DATABASE_URL, or bring it back"
        " with `auxstage rebuild` or `auxstage restore`."
    )
    if isinstance(where, Path) and not where.exists():
        raise absent
    begin = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL client_encoding = 'utf8'"
    with connected(where, "BEGIN", begin) as connection:
        if not inspect(connection).has_table("alembic_version"):
            raise absent
        check_revision(connection, location_of(where))
        yield Transaction(connection, last_write_time(Transaction(connection, OPEN_STOP)))


def check_revision(connection: Connection, location: str) -> None:
    """Raise `CatalogError` unless the catalog has exactly this release's schema."""
    found = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    if found != revisions()[-1]:
        raise CatalogError(
            f"{location} has schema {found}, and this auxstage has {revisions()[-1]}. Use the release that"
            " serves it, or upgrade it with `auxstage migrate`."
        )
