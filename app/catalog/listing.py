"""The files that AUXIP offers. They are added in the background, and go in the write that ends a product."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from sqlalchemy import Select, bindparam, case, insert, null, or_, select, update

from auxstage.catalog import files, notes
from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import Instant, listing, version_files
from auxstage.catalog.tables import files as files_table
from auxstage.catalog.tables import product_versions as versions
from auxstage.selection.products import File
from auxstage.selection.times import OPEN_START

_MILLISECOND = timedelta(milliseconds=1)
_PROGRESS = "listing"


class ListingEntry(NamedTuple):
    """One file as AUXIP lists it."""

    id: str
    product_id: str
    name: str
    size: int
    md5: str
    sha256: str
    mission: str
    type: str
    file_class: str
    validity_start: datetime
    validity_stop: datetime
    generated_at: datetime
    archive: str
    """The name of its product, if that is an archive of several files."""
    shape: str
    """For a forecast step, a value that is equal for the steps that may share a product."""
    modes: str
    """For a semi-static file, the modes in which it is active."""
    stored_at: datetime = OPEN_START
    published_at: datetime = OPEN_START
    gone_at: datetime | None = None
    number: int = 0


class Progress(NamedTuple):
    """How far the background task has come in listing new products."""

    version: int = 0
    """The last product version that was looked at."""
    moment: datetime = OPEN_START
    """The moment up to which baselines were looked at."""
    unreadable: tuple[str, ...] = ()
    """The products whose files could not be read, to be looked at again."""


ENTRIES = select(*listing.c[ListingEntry._fields])
IS_LIVE = listing.c.gone_at.is_(None)

_NOW = bindparam("now", type_=Instant)
_IS_HELD = (
    select(version_files)
    .join(versions)
    .where(
        version_files.c.file == listing.c.file,
        or_(listing.c.product_id == "", listing.c.product_id == versions.c.product_id),
        # Asked for IS NULL, the planner may start at all current versions.
        versions.c.ended_as.is_(None),
    )
    .correlate(listing)
    .exists()
)
_SYNC = (
    update(listing)
    .where(
        listing.c.file.in_(select(version_files.c.file).filter_by(version=bindparam("version"))),
        or_(IS_LIVE, listing.c.gone_at == _NOW),
    )
    .values(gone_at=case((_IS_HELD, null()), else_=_NOW))
)


def sync_with_version(tx: Transaction, version: int) -> None:
    """Mark the entries of a version's files as gone, unless a current version holds them.

    Call it when a version begins or ends. A file that passes to another version within one write keeps its
    entry.
    """
    tx.connection.execute(_SYNC, {"version": version, "now": tx.at})


def add(tx: Transaction, file: File, entry: ListingEntry) -> None:
    """List a file, in place of any entry with the same id.

    Its publication date is a whole millisecond of its own, later than every other date and than every read so
    far.
    """
    last = select(listing.c.published_at).order_by(listing.c.number.desc()).limit(1)
    after = max(tx.at, tx.connection.execute(last).scalar() or tx.at)
    number = files.number_of(tx, file)
    stored_at = tx.connection.execute(select(files_table.c.stored_at).filter_by(number=number)).scalar_one()
    values = entry._asdict() | {
        "file": number,
        "stored_at": _whole_milliseconds(stored_at),
        "published_at": _whole_milliseconds(after) + _MILLISECOND,
    }
    del values["number"]
    tx.connection.execute(update(listing).where(listing.c.id == entry.id, IS_LIVE).values(gone_at=tx.at))
    tx.connection.execute(insert(listing).values(values))


def set_modes(tx: Transaction, entry: ListingEntry, modes: str) -> None:
    """Record in which modes a semi-static file is active."""
    tx.connection.execute(update(listing).filter_by(number=entry.number).values(modes=modes))


def latest(tx: Transaction, ids: Iterable[str]) -> dict[str, ListingEntry]:
    """Return the latest entry with each of these ids, even if it is gone."""
    query = ENTRIES.where(listing.c.id.in_(list(ids))).order_by(listing.c.number)
    return {entry.id: entry for entry in fetch(tx, query)}


def progress(tx: Transaction) -> Progress:
    """Return how far listing has come, which is the start if nothing is noted."""
    if noted := notes.read(tx, _PROGRESS):
        return Progress(noted["version"], datetime.fromisoformat(noted["moment"]), tuple(noted["unreadable"]))
    return Progress()


def note_progress(tx: Transaction, made: Progress) -> None:
    """Record how far listing has come."""
    notes.save(tx, _PROGRESS, made._asdict() | {"moment": made.moment.isoformat()})


def fetch(tx: Transaction, query: Select[Any]) -> list[ListingEntry]:
    """Run a query that is built on `ENTRIES`, and return its entries."""
    return list(map(ListingEntry._make, tx.connection.execute(query)))


def _whole_milliseconds(time: datetime) -> datetime:
    return time.replace(microsecond=time.microsecond // 1000 * 1000)
