"""How far each webhook has come through the audit trail."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, delete, func, insert, or_, select

from auxstage.catalog.audit import AuditEntry
from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import audit, webhook_cursors


class Cursor(NamedTuple):
    """The number of the last audit entry that a webhook has dealt with, and its sender's own state."""

    position: int
    state: dict[str, Any]


class Backlog(NamedTuple):
    """How many events a webhook has yet to send, and the time of the oldest."""

    events: int
    oldest: datetime | None


def cursor(tx: Transaction, target: str) -> Cursor | None:
    """Return the cursor of a webhook, or None if it has none yet."""
    query = select(*webhook_cursors.c[Cursor._fields]).where(webhook_cursors.c.target == target)
    return next((Cursor(*row) for row in tx.connection.execute(query)), None)


def save(tx: Transaction, target: str, position: int, state: dict[str, Any] | None = None) -> None:
    """Store the cursor of a webhook, in place of any earlier one."""
    tx.connection.execute(delete(webhook_cursors).where(webhook_cursors.c.target == target))
    tx.connection.execute(insert(webhook_cursors).values(target=target, position=position, state=state or {}))


def end_of_trail(tx: Transaction) -> int:
    """Return the number of the last audit entry, or 0 if there is none."""
    return tx.connection.execute(select(func.max(audit.c.number))).scalar() or 0


def next_event(tx: Transaction, after: int, events: Sequence[str]) -> AuditEntry | None:
    """Return the first audit entry after number `after` that is one of `events`, or None."""
    query = select(audit).where(*_wanted(after, events)).order_by(audit.c.number).limit(1)
    return next((AuditEntry(**row) for row in tx.connection.execute(query).mappings()), None)


def backlog(tx: Transaction, after: int, events: Sequence[str]) -> Backlog:
    """Count the audit entries after number `after` that are among `events`."""
    query = select(func.count(), func.min(audit.c.at)).where(*_wanted(after, events))
    return Backlog(*tx.connection.execute(query).one())


def _wanted(after: int, events: Sequence[str]) -> list[ColumnElement[bool]]:
    """Return the conditions for the audit entries that a webhook gets.

    `events` are actions or their starts, and none means all. Who holds a token is never sent to outsiders.
    """
    chosen = [audit.c.action.startswith(start, autoescape=True) for start in events or [""]]
    return [audit.c.number > after, ~audit.c.action.startswith("token."), or_(*chosen)]
