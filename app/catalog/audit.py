"""Who changed what, when and why. An entry is written in the transaction of its change."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import insert, select

from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import audit


@dataclass(frozen=True)
class AuditEntry:
    """One entry of the audit trail."""

    number: int
    at: datetime
    actor: str
    action: str
    subject: str
    reason: str | None
    details: dict[str, Any]


def record(
    tx: Transaction, actor: str, action: str, subject: str, reason: str | None, details: Mapping[str, Any]
) -> None:
    """Append an entry to the audit trail, at the transaction's moment."""
    values = {"actor": actor, "action": action, "subject": subject, "reason": reason, "details": details}
    tx.connection.execute(insert(audit).values(at=tx.at, **values))


def newest(tx: Transaction, action: str | None, before: int | None, limit: int) -> dict[int, AuditEntry]:
    """Return the entries with numbers below `before`, by number and the newest first.

    `action` may be just the start of an action, such as `baseline`.
    """
    query = select(audit).order_by(audit.c.number.desc()).limit(limit)
    if action:
        query = query.where(audit.c.action.startswith(action, autoescape=True))
    if before is not None:
        query = query.where(audit.c.number < before)
    return {row["number"]: AuditEntry(**row) for row in tx.connection.execute(query).mappings()}
