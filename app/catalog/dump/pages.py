"""Dump the catalog's rows as JSON that is the same on every database, a bounded number at a time.

A table whose key starts with a number is cut into pages by that number. Any other is small. A row is a list,
with times in microseconds and JSON as its text.
"""

from collections.abc import Iterator

from sqlalchemy import JSON, Integer, Table, func, select

from auxstage.catalog.database import Transaction
from auxstage.catalog.job_records import tables as _job_tables  # noqa: F401 (adds them to the metadata)
from auxstage.catalog.tables import metadata

PAGE_LENGTH = 1000

# Leases and open uploads belong to processes and connections. The last write is the snapshot's moment.
_LEFT_OUT = ("leases", "uploads", "last_write")
_KEPT = {name: table for name, table in sorted(metadata.tables.items()) if name not in _LEFT_OUT}


def _number_of(table: Table) -> str | None:
    """Return the name of the table's first key column if that is a number, or else None."""
    first = next(iter(table.primary_key.columns), None)
    return first.name if first is not None and isinstance(first.type, Integer) else None


COLUMNS = {name: [column.name for column in table.columns] for name, table in _KEPT.items()}
PAGED = {name: key for name, table in _KEPT.items() if (key := _number_of(table))}
"""The column by which each is cut."""
PAGE_LENGTHS: dict[str, int] = {name: _KEPT[name].info.get("page_length", PAGE_LENGTH) for name in PAGED}
"""A table of many millions of rows has longer pages, since each record of the journal lists them all."""
SMALL = [name for name in _KEPT if name not in PAGED]


def numbers(tx: Transaction, table: str) -> Iterator[int]:
    """Yield the numbers of a table's pages that have rows."""
    key, start = _KEPT[table].c[PAGED[table]], 0
    while (lowest := tx.connection.execute(select(func.min(key)).where(key >= start)).scalar()) is not None:
        yield (page := lowest // PAGE_LENGTHS[table])
        start = (page + 1) * PAGE_LENGTHS[table]


def read(tx: Transaction, table: str, page: int | None = None) -> bytes:
    """Return one page of a table, or all of it, as a JSON list of rows.

    The database writes the JSON, so that requests need not share the interpreter with this.
    """
    source, is_sqlite = _KEPT[table], tx.connection.dialect.name == "sqlite"
    cells = (f'CAST("{c.name}" AS TEXT)' if isinstance(c.type, JSON) else f'"{c.name}"' for c in source.c)
    rows, row = ("json_group_array", "json_array") if is_sqlite else ("json_agg", "json_build_array")
    within = ""
    if page is not None:
        length = PAGE_LENGTHS[table]
        within = f'WHERE "{PAGED[table]}" BETWEEN {page * length} AND {(page + 1) * length - 1}'
    order = ", ".join(f'"{column.name}"' for column in source.primary_key.columns or source.c)
    text: str | None = tx.connection.exec_driver_sql(
        f"SELECT CAST({rows}({row}({', '.join(cells)})) AS TEXT)"
        f' FROM (SELECT * FROM "{table}" {within} ORDER BY {order}) AS page'
    ).scalar()
    return (text or "[]").encode()
