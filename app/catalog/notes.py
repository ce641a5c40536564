"""Small facts of the deployment itself, which have no history."""

from typing import Any

from sqlalchemy import delete, insert, select

from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import notes


def read(tx: Transaction, name: str) -> Any:
    """Return the value of a note, or None if there is none."""
    return tx.connection.execute(select(notes.c.value).filter_by(name=name)).scalar()


def save(tx: Transaction, name: str, value: object) -> None:
    """Store a value as JSON under a name, in place of any earlier one."""
    tx.connection.execute(delete(notes).filter_by(name=name))
    tx.connection.execute(insert(notes).values(name=name, value=value))
