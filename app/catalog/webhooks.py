"""How far each webhook has come through the audit trail."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, delete, func, insert, or_, select

from auxstage.catalog.audit import AuditEntry
from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import audit, webhook_cursors


class Cursor(NamedTuple):
    position: int
    state: dict[str, Any]


class Backlog(NamedTuple):
    events: int
    oldest: datetime | None


def cursor(tx: Transaction, target: str) -> Cursor | None:
    query = select(*webhook_cursors.c[Cursor._fields]).where(webhook_cursors.c.target == target)
    return next((Cursor(*row) for row in tx.connection.execute(query)), None)


def save(tx: Transaction, target: str, position: int, state: dict[str, Any] | None = None) -> None:
    tx.connection.execute(delete(webhook_cursors).where(webhook_cursors.c.target == target))
    tx.connection.execute(insert(webhook_cursors).values(target=target, position=position, state=state or {}))


def end_of_trail(tx: Transaction) -> int:
    return tx.connection.execute(select(func.max(audit.c.number))).scalar() or 0


def next_event(tx: Transaction, after: int, events: Sequence[str]) -> AuditEntry | None:
    query = select(audit).where(*_wanted(after, events)).order_by(audit.c.number).limit(1)
    return next((AuditEntry(**row) for row in tx.connection.execute(query).mappings()), None)


def backlog(tx: Transaction, after: int, events: Sequence[str]) -> Backlog:
    query = select(func.count(), func.min(audit.c.at)).where(*_wanted(after, events))
    return Backlog(*tx.connection.execute(query).one())


def _wanted(after: int, events: Sequence[str]) -> list[ColumnElement[bool]]:
    """`events` are actions or their starts; none stands for all. Who holds a token is not for outsiders."""
    chosen = [audit.c.action.startswith(start, autoescape=True) for start in events or [""]]
    return [audit.c.number > after, ~audit.c.action.startswith("token."), or_(*chosen)]
