"""Products that are kept elsewhere, read and written by the thousand."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from sqlalchemy import Table, func, select, update

from auxstage.catalog import products, removals
from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import files as files_table
from auxstage.catalog.tables import product_versions as versions
from auxstage.catalog.tables import removals as removals_table
from auxstage.catalog.tables import version_files
from auxstage.selection.products import File, Product
from auxstage.selection.windows import to_micros

_Row = tuple[str | int | None, ...]
_TIMES = ("validity_start", "validity_stop")
_FILE_COLUMNS = ("name", "size", "sha256", "url", *_TIMES)
_VERSION_COLUMNS = ("product_id", "name", "mission", "type", "file_class", "kind", *_TIMES, "generated_at")


@dataclass
class Version:
    """A version of a product, recorded already or about to be."""

    product: Product
    number: int = 0
    """0 until it is written."""
    ended_as: products.Ending | None = None
    is_undelivered: bool = False
    """Whether it ended because its delivery was withdrawn."""


class Batch:
    """New versions of one file each, made ready before the write."""

    def __init__(self, new: Sequence[Version]) -> None:
        self.versions = new
        self.file_rows = [_file_row(version.product.files[0]) for version in new]
        self.version_rows = [_version_row(version.product) for version in new]


def versions_named(tx: Transaction, names: Collection[str]) -> list[Version]:
    """Return every version that ever had one of these names, stored or registered, the oldest first."""
    went_with_delivery = select(removals_table).where(
        removals_table.c.version == versions.c.number, removals_table.c.delivery.is_not(None)
    )
    query = select(versions.c.number, versions.c.ended_as, went_with_delivery.exists())
    rows = tx.connection.execute(query.where(versions.c.name.in_(names)))
    endings = {number: (ended_as, is_undelivered) for number, ended_as, is_undelivered in rows}
    return [Version(product, n, *endings[n]) for n, product in products.by_version(tx, endings).items()]


def changes_to(tx: Transaction, names: Collection[str]) -> int:
    """Return how often a version with one of these names has begun or ended. The count only grows."""
    query = select(func.count() + func.count(versions.c.known_until)).where(versions.c.name.in_(names))
    count: int = tx.connection.execute(query).scalar_one()
    return count


def supersede(tx: Transaction, numbers: Collection[int]) -> None:
    """End those of these versions that are current, as superseded."""
    is_current = versions.c.number.in_(numbers), versions.c.known_until.is_(None)
    tx.connection.execute(
        update(versions).where(*is_current).values(known_until=tx.at, ended_as="superseded")
    )


def add(tx: Transaction, batch: Batch) -> None:
    """Write a batch, and give its versions their numbers.

    A version that has ended already is never seen by a selection. One that is withdrawn takes over the
    withdrawal of its product.
    """
    if not batch.versions:
        return
    withdrawn = [(v, removals.of(tx, v.product.id)) for v in batch.versions if v.ended_as == "withdrawn"]
    now = str(to_micros(tx.at))
    file_numbers = _append(tx, files_table, _FILE_COLUMNS, batch.file_rows, details="'{}'", stored_at=now)
    numbers = _append(tx, versions, _VERSION_COLUMNS, batch.version_rows, known_from=now)
    _insert(tx, version_files, ("version", "file"), list(zip(numbers, file_numbers, strict=True)))
    for version, number in zip(batch.versions, numbers, strict=True):
        version.number = number
    for version, removal in withdrawn:
        assert removal
        ending = update(versions).filter_by(number=version.number)
        tx.connection.execute(ending.values(known_until=tx.at, ended_as="withdrawn"))
        products.note_end(tx, version.number, "withdrawn", removal.actor, removal.reason)
    supersede(tx, [version.number for version in batch.versions if version.ended_as])


def _file_row(file: File) -> _Row:
    return (
        file.name,
        file.size,
        file.sha256,
        file.url,
        to_micros(file.validity_start),
        to_micros(file.validity_stop),
    )


def _version_row(p: Product) -> _Row:
    times = map(to_micros, (p.validity_start, p.validity_stop, p.generated_at))
    return p.id, p.name, p.mission, p.type, p.file_class, p.kind.value, *times


def _append(
    tx: Transaction, table: Table, columns: Sequence[str], rows: list[_Row], **literals: str
) -> Sequence[int]:
    """Insert rows, and return their numbers.

    They are read back afterwards: writes never overlap, and SQLite keeps the order of RETURNING only row by
    row.
    """
    last = tx.connection.execute(select(func.max(table.c.number))).scalar() or 0
    _insert(tx, table, columns, rows, **literals)
    query = select(table.c.number).where(table.c.number > last).order_by(table.c.number)
    return tx.connection.execute(query).scalars().all()


def _insert(tx: Transaction, table: Table, columns: Sequence[str], rows: list[_Row], **literals: str) -> None:
    """Insert rows straight through the driver.

    SQLAlchemy takes three times as long to bind a row as SQLite takes to insert it.
    """
    mark = "?" if tx.connection.dialect.paramstyle == "qmark" else "%s"
    names, values = ", ".join([*columns, *literals]), ", ".join([*[mark] * len(columns), *literals.values()])
    tx.connection.exec_driver_sql(f"INSERT INTO {table.name} ({names}) VALUES ({values})", rows)
