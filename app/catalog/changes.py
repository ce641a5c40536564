"""What came or went between two moments."""

from collections.abc import Iterable
from datetime import datetime

from sqlalchemy import select

from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import baseline_members, baselines, last_write
from auxstage.catalog.tables import product_versions as versions
from auxstage.selection.windows import bound_to_micros

# Built once, because building a statement costs more than running it.
_LAST_WRITE = select(last_write.c.at)


def last_write_time(tx: Transaction) -> datetime:
    """For a transaction that reads. The database is asked once, however many caches want to know."""
    if tx.last_write_at:
        return tx.last_write_at
    memo = tx.connection.info
    if memo.get("asker") is not tx:
        memo["written"], memo["asker"] = tx.connection.execute(_LAST_WRITE).scalar_one(), tx
    written: datetime = memo["written"]
    return written


def has_products(tx: Transaction, mission: str, types: Iterable[str]) -> bool:
    """Whether it ever had one of these types, up to the transaction's moment."""
    wanted = versions.c.mission == mission, versions.c.type.in_(types), versions.c.known_from <= tx.at
    return tx.connection.execute(select(versions.c.number).where(*wanted).limit(1)).first() is not None


def validities(
    tx: Transaction, mission: str, type_: str, after: datetime, until: datetime, limit: int
) -> list[tuple[int, int]]:
    """Of the versions that began or ended then, up to `limit` of each."""
    of_type = select(versions.c.validity_start, versions.c.validity_stop).filter_by(
        mission=mission, type=type_
    )
    return [
        (bound_to_micros(start), bound_to_micros(stop))
        for moment in (versions.c.known_from, versions.c.known_until)
        for start, stop in tx.connection.execute(of_type.where(moment > after, moment <= until).limit(limit))
    ]


def end_of(tx: Transaction, version: int) -> datetime:
    """Of one that has ended."""
    moment: datetime = tx.connection.execute(
        select(versions.c.known_until).filter_by(number=version)
    ).scalar_one()
    return moment


def baselines_begun(tx: Transaction, after: datetime) -> list[int]:
    """Those that have taken effect since."""
    has_begun = baselines.c.effective_from > after, baselines.c.effective_from <= tx.at
    query = select(baselines.c.number).where(*has_begun, baselines.c.cancelled_at.is_(None))
    return list(tx.connection.execute(query).scalars())


def ids_in_baselines(tx: Transaction) -> set[str]:
    """Of the stored products that any baseline holds."""
    held = versions.c.number.in_(select(baseline_members.c.version))
    query = select(versions.c.product_id).where(held, versions.c.is_stored == 1)
    return set(tx.connection.execute(query).scalars())
