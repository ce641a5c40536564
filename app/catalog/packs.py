"""The sets of mission packs, each in force from its moment until the next one's."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import insert, select

from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import pack_sets


class PackSet(NamedTuple):
    """One recorded set of mission packs, without its files."""

    known_from: datetime
    number: int
    digest: str


_ALL = select(*pack_sets.c[PackSet._fields]).order_by(pack_sets.c.number)


def history(tx: Transaction) -> list[PackSet]:
    """Return all sets, the oldest first, including those after the transaction's moment."""
    return [PackSet(*row) for row in tx.connection.execute(_ALL)]


def files_of(tx: Transaction, number: int) -> dict[str, str]:
    """Return the text of each file of a set, by its name."""
    return dict(tx.connection.execute(select(pack_sets.c.files).filter_by(number=number)).scalar_one())


def add(tx: Transaction, digest: str, files: dict[str, str]) -> None:
    """Record a set of packs as in force from the transaction's moment."""
    tx.connection.execute(insert(pack_sets).values(digest=digest, files=files, known_from=tx.at))
