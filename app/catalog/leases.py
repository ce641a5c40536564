"""Leases: names that are held for a time, by the database's clock.

They are written with `Catalog.write_unversioned`.
"""

from datetime import timedelta

from sqlalchemy import delete, or_, select
from sqlalchemy.dialects import postgresql, sqlite

from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import leases


def take(tx: Transaction, name: str, holder: str, length: timedelta) -> bool:
    """Take or renew a lease, unless another holder has it. Return whether that succeeded."""
    insert = postgresql.insert if tx.connection.dialect.name == "postgresql" else sqlite.insert
    values = {"holder": holder, "until": tx.at + length}
    is_free = or_(leases.c.holder == holder, leases.c.until <= tx.at)
    statement = insert(leases).values(name=name, **values)
    taken = statement.on_conflict_do_update(index_elements=["name"], set_=values, where=is_free)
    return tx.connection.execute(taken.returning(leases.c.name)).first() is not None


def is_held(tx: Transaction, name: str) -> bool:
    """Return whether anybody has this lease and it has not run out."""
    running = select(leases.c.name).where(leases.c.name == name, leases.c.until > tx.at)
    return tx.connection.execute(running).first() is not None


def holders(tx: Transaction, name_start: str) -> set[str]:
    """Return who has a running lease whose name begins with `name_start`."""
    wanted = leases.c.name.startswith(name_start, autoescape=True), leases.c.until > tx.at
    return set(tx.connection.execute(select(leases.c.holder).where(*wanted)).scalars())


def release(tx: Transaction, holder: str) -> None:
    """Delete all of this holder's leases, and any that have run out."""
    tx.connection.execute(delete(leases).where(or_(leases.c.holder == holder, leases.c.until <= tx.at)))
