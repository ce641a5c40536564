"""Triggers give a page a new stamp whenever one of its rows changes, whichever code changes it.

A stamp never comes back, so it names the page's content. All this follows from the schema and holds no
facts, so it is made at start-up and not by migrations.
"""

from sqlalchemy import Connection, inspect

from auxstage.catalog.database import Transaction
from auxstage.catalog.dump.pages import PAGE_LENGTHS, PAGED
from auxstage.catalog.schema import revisions

TABLE = "page_stamps"

# On PostgreSQL it is the same throughout a transaction, which so leaves one dead row and not thousands.
_STAMP = {
    "sqlite": "random() & 9223372036854775807",
    "postgresql": "(extract(epoch FROM transaction_timestamp()) * 1000000)::bigint",
}
_TRIGGERS = {
    "sqlite": "SELECT name FROM sqlite_master WHERE type = 'trigger'",
    "postgresql": "SELECT tgname FROM pg_trigger WHERE pg_table_is_visible(tgrelid)",
}
_EVENTS = {"insert": ["NEW"], "update": ["OLD", "NEW"], "delete": ["OLD"]}


def install(tx: Transaction) -> None:
    """Create the table of stamps and any missing trigger. It needs a write, and is harmless to repeat."""
    connection = tx.connection
    present = set(connection.exec_driver_sql(_TRIGGERS[connection.dialect.name]).scalars())
    lacking = [table for table in PAGED if any(f"stamp_{table}_{event}" not in present for event in _EVENTS)]
    if not inspect(connection).has_table(TABLE):
        columns = "name TEXT, page BIGINT, stamp BIGINT NOT NULL, PRIMARY KEY (name, page)"
        connection.exec_driver_sql(f"CREATE TABLE {TABLE} ({columns})")
        lacking = list(PAGED)
    for table in lacking:
        for event in _EVENTS:
            if f"stamp_{table}_{event}" not in present:
                _add_trigger(connection, table, event)
        connection.exec_driver_sql(f"DELETE FROM {TABLE} WHERE name = '{table}'")
        connection.exec_driver_sql(
            f"INSERT INTO {TABLE} SELECT '{table}', page, {_STAMP[connection.dialect.name]}"
            f' FROM (SELECT DISTINCT "{PAGED[table]}" / {PAGE_LENGTHS[table]} AS page'
            f' FROM "{table}") AS pages'
        )


def are_installed(tx: Transaction) -> bool:
    """Return whether the catalog has the table of stamps."""
    return inspect(tx.connection).has_table(TABLE)


def read(tx: Transaction) -> list[tuple[str, int, int]]:
    """Return each page's table, number and stamp."""
    rows = tx.connection.exec_driver_sql(f"SELECT name, page, stamp FROM {TABLE} ORDER BY name, page")
    return [(table, page, stamp) for table, page, stamp in rows.all() if table in PAGED]


def labels(tx: Transaction) -> dict[tuple[str, int], str]:
    """Return a name for the content of each page, by its table and number."""
    revision = revisions()[-1]
    return {(table, page): f"{table}.{page}.{revision}.{stamp:x}" for table, page, stamp in read(tx)}


def _add_trigger(connection: Connection, table: str, event: str) -> None:
    name, dialect = f"stamp_{table}_{event}", connection.dialect.name
    page = f'"{PAGED[table]}" / {PAGE_LENGTHS[table]}'
    renew = f"DO UPDATE SET stamp = excluded.stamp WHERE {TABLE}.stamp <> excluded.stamp"
    body = " ".join(
        f"INSERT INTO {TABLE} VALUES ('{table}', {row}.{page}, {_STAMP[dialect]})"
        f" ON CONFLICT (name, page) {renew};"
        for row in _EVENTS[event]
    )
    head = f'CREATE TRIGGER {name} AFTER {event} ON "{table}" FOR EACH ROW'
    if dialect == "sqlite":
        connection.exec_driver_sql(f"{head} BEGIN {body} END")
    else:
        function = (
            f"FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body} RETURN NULL; END $$"
        )
        connection.exec_driver_sql(f"CREATE OR REPLACE {function}")
        connection.exec_driver_sql(f"{head} EXECUTE FUNCTION {name}()")
