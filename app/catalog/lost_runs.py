"""Forecast runs that an operator has declared lost."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import insert, select, update

from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import lost_runs


class Declaration(NamedTuple):
    """An operator's statement that a forecast run will never come. `known_until` is when it was undone."""

    analysis: datetime
    actor: str
    reason: str
    known_from: datetime
    known_until: datetime | None

    def is_in_force_at(self, moment: datetime) -> bool:
        """Return whether it had been made by this moment, and not yet taken back."""
        return self.known_from <= moment and (self.known_until is None or moment < self.known_until)


def history(tx: Transaction, mission: str) -> list[Declaration]:
    """Return every declaration that a mission ever had, whatever the transaction's moment."""
    query = select(*lost_runs.c[Declaration._fields]).where(lost_runs.c.mission == mission)
    return [Declaration(*row) for row in tx.connection.execute(query.order_by(lost_runs.c.number))]


def add(tx: Transaction, mission: str, analysis: datetime, actor: str, reason: str) -> None:
    """Declare a run lost, from the transaction's moment on."""
    values = {"mission": mission, "analysis": analysis, "actor": actor, "reason": reason}
    tx.connection.execute(insert(lost_runs).values(**values, known_from=tx.at))


def end(tx: Transaction, mission: str, analysis: datetime) -> None:
    """Take back the declaration that a run is lost. Earlier moments still see it."""
    in_force = update(lost_runs).filter_by(mission=mission, analysis=analysis, known_until=None)
    tx.connection.execute(in_force.values(known_until=tx.at))
