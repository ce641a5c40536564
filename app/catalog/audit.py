"""Who changed what, when and why. An entry is written in the transaction of its change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import insert, select

from auxstage.catalog.database import Transaction
from auxstage.catalog.named_files import NamedFile
from auxstage.catalog.tables import audit, audit_files

FILES = "named_files"
"""The key in an entry's details under which it names its files: `{count, files}`."""
FILES_IN_DETAILS = 20
"""The details have only so many, since lists and webhooks carry them. `files_of` returns all."""
CARRY_FORWARD = "carry-forward"
"""The end of the action that makes a scheduled baseline anew, on top of another change."""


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
        details = with_files(details, files)
    values = {"actor": actor, "action": action, "subject": subject, "reason": reason, "details": details}
    added = insert(audit).values(at=tx.at, **values).returning(audit.c.number)
    number: int = tx.connection.execute(added).scalar_one()
    if files and len(files) > FILES_IN_DETAILS:
        tx.connection.execute(insert(audit_files).values(entry=number, files=[it.to_json() for it in files]))
    return number


def with_files(details: Mapping[str, Any], files: Sequence[NamedFile]) -> dict[str, Any]:
    """Return an entry's details with the count of its files, and the first of them."""
    first = [file.to_json() for file in files[:FILES_IN_DETAILS]]
    return {**details, FILES: {"count": len(files), "files": first}}


def find(tx: Transaction, number: int) -> AuditEntry | None:
    """Return the entry with this number, or None."""
    row = tx.connection.execute(select(audit).filter_by(number=number)).mappings().first()
    return AuditEntry(**row) if row else None


def files_of(tx: Transaction, entry: AuditEntry) -> list[NamedFile]:
    """Return all the files that an entry names."""
    named = entry.details.get(FILES, {"count": 0, "files": []})
    stored = named["files"]
    if named["count"] > len(stored):
        whole = select(audit_files.c.files).filter_by(entry=entry.number)
        stored = tx.connection.execute(whole).scalar_one()
    return [NamedFile.from_json(file) for file in stored]


def written_by(tx: Transaction) -> list[AuditEntry]:
    """Return the entries that this write has made so far, in their order.

    It leaves out each `CARRY_FORWARD`, whose files are those of somebody's earlier change.
    """
    earlier = select(audit.c.number).where(audit.c.at != tx.at).order_by(audit.c.number.desc()).limit(1)
    query = select(audit).where(audit.c.number > (tx.connection.execute(earlier).scalar() or 0))
    query = query.where(~audit.c.action.endswith(CARRY_FORWARD)).order_by(audit.c.number)
    return [AuditEntry(**row) for row in tx.connection.execute(query).mappings()]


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
