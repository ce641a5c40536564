"""What came or went between two moments."""

from datetime import datetime

from sqlalchemy import select

from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import product_versions as versions
from auxstage.selection.windows import ticks


def validities(
    tx: Transaction, mission: str, type_: str, after: datetime, until: datetime, limit: int
) -> list[tuple[int, int]]:
    """Of the versions that began or ended then, up to `limit` of each."""
    of_type = select(versions.c.validity_start, versions.c.validity_stop).filter_by(
        mission=mission, type=type_
    )
    return [
        (ticks(start), ticks(stop))
        for moment in (versions.c.known_from, versions.c.known_until)
        for start, stop in tx.connection.execute(of_type.where(moment > after, moment <= until).limit(limit))
    ]


def end_of(tx: Transaction, version: int) -> datetime:
    """Of one that has ended."""
    moment: datetime = tx.connection.execute(
        select(versions.c.known_until).filter_by(number=version)
    ).scalar_one()
    return moment
