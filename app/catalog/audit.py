"""Who changed what, when and why. An entry is written in the transaction of its change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import insert, select

from auxstage.catalog.database import Transaction
from auxstage.catalog.named_files import NamedFile
from auxstage.catalog.tables import audit

FILES = "named_files"
"""The key in an entry's details under which it names its files: `{count, files}`."""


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
    tx: Transaction,
    actor: str,
    action: str,
    subject: str,
    reason: str | None,
    details: Mapping[str, Any],
    files: Sequence[NamedFile] | None = None,
) -> int:
    """Append an entry to the audit trail, at the transaction's moment, and return its number.

    An action that concerns files must give them, also if there are none this time.
    """
    if files is not None:
        details = {**details, FILES: {"count": len(files), "files": [file.to_json() for file in files]}}
    values = {"actor": actor, "action": action, "subject": subject, "reason": reason, "details": details}
    added = insert(audit).values(at=tx.at, **values).returning(audit.c.number)
    number: int = tx.connection.execute(added).scalar_one()
    return number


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
