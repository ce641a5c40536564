"""Match the files that answers listed with the catalog's products and files."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from sqlalchemy import Select, select

from auxstage.catalog.database import Transaction
from auxstage.catalog.files import COLUMNS, from_row
from auxstage.catalog.job_records.tables import given_files
from auxstage.catalog.tables import files as stored_files
from auxstage.catalog.tables import shortened_files
from auxstage.selection.products import File
from auxstage.selection.times import OPEN_START, OPEN_STOP

_SOURCES = stored_files.alias("sources")


class Given(NamedTuple):
    """A file as an answer listed it."""

    number: int
    product_id: str
    product: str
    name: str
    sha256: str | None
    url: str | None
    """Only a registered file has one."""


def files_named(tx: Transaction, names: Collection[str]) -> set[File]:
    """Return the files that had one of these names. It reads all stored ones, for lack of an index.

    A file that only the records know counts too, since a rebuild can lose the last registrations.
    """
    query = select(*COLUMNS).where(stored_files.c.url.is_(None), stored_files.c.name.in_(names))
    listed = tx.connection.execute(_given(names))
    return {
        *map(from_row, tx.connection.execute(query)),
        *(File(row.name, None, row.sha256, OPEN_START, OPEN_STOP, row.url) for row in listed),
    }


def with_copies(tx: Transaction, files: set[File]) -> set[File]:
    """Return these files, and every shortened copy that was ever made of one."""
    wanted = {(file.sha256, file.name) for file in files if not file.url}
    query = (
        select(_SOURCES.c.sha256, _SOURCES.c.name, *COLUMNS)
        .join_from(shortened_files, stored_files, shortened_files.c.file == stored_files.c.number)
        .join(_SOURCES, shortened_files.c.source == _SOURCES.c.number)
        .where(_SOURCES.c.url.is_(None), _SOURCES.c.sha256.in_({sha256 for sha256, _ in wanted}))
    )
    return files | {from_row(row) for row in tx.connection.execute(query) if row[:2] in wanted}


def matching(tx: Transaction, files: Iterable[File]) -> set[Given]:
    """Return how answers listed these files, under whichever product.

    A file is known by its name and checksum, or for lack of one by its url. The name alone counts if the
    catalog does not know the checksum: a rebuild has then converted the file anew.
    """
    by_name = defaultdict(list)
    for file in files:
        by_name[file.name].append(file)
    is_stored = stored_files.c.url.is_(None), stored_files.c.sha256 == given_files.c.sha256
    is_lost = given_files.c.url.is_(None) & ~select(stored_files.c.number).where(*is_stored).exists()
    found = set()
    for *row, was_lost in tx.connection.execute(_given(by_name).add_columns(is_lost)):
        given = Given(*row)
        if was_lost or any(_is_same(given, file) for file in by_name[given.name]):
            found.add(given)
    return found


def _given(names: Collection[str]) -> Select[Any]:
    return select(*given_files.c[Given._fields]).where(given_files.c.name.in_(names))


def _is_same(given: Given, file: File) -> bool:
    return given.sha256 == file.sha256 if given.sha256 and file.sha256 else given.url == file.url
