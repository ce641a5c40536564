"""Changes that wait for a second operator, and what became of them."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any, Self

from sqlalchemy import func, insert, select, update

from auxstage.catalog.database import Transaction
from auxstage.catalog.named_files import NamedFile
from auxstage.catalog.tables import approvals, audit
from auxstage.errors import NotFoundError


class Action(StrEnum):
    """What an operator asks to do."""

    ACTIVATE = "activate"
    PIN = "pin"
    PROMOTE = "promote"
    RETRY = "retry"


class ApprovalState(StrEnum):
    """What has become of a request."""

    PENDING = "pending"
    APPROVED = "approved"
    DECLINED = "declined"


@dataclass(frozen=True)
class Preview:
    """What a change would do, as the second operator is shown it."""

    digest: str
    files: tuple[NamedFile, ...]
    warnings: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        """Return it as the catalog stores it."""
        return {**vars(self), "files": [file.to_json() for file in self.files]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        """Read what `to_json` has returned."""
        files = tuple(map(NamedFile.from_json, stored["files"]))
        return cls(stored["digest"], files, tuple(stored["warnings"]))


@dataclass(frozen=True)
class Approval:
    """One operator's request for a change, which another approves or declines."""

    number: int
    action: Action
    request: dict[str, Any]
    """All that is needed to work the change out again, with its `reason`."""
    preview: Preview
    asked_by: str
    asked_at: datetime
    state: ApprovalState
    decided_by: str | None
    decided_at: datetime | None
    decision_reason: str | None


def add(tx: Transaction, action: Action, request: dict[str, Any], preview: Preview, actor: str) -> Approval:
    """Add a pending request, and return it."""
    values = {"action": action, "request": request, "preview": preview.to_json(), "asked_by": actor}
    added = insert(approvals).values(**values, asked_at=tx.at, state=ApprovalState.PENDING)
    return get(tx, tx.connection.execute(added.returning(approvals.c.number)).scalar_one())


def decide(tx: Transaction, number: int, state: ApprovalState, actor: str, reason: str | None) -> None:
    """Record the decision on a request."""
    values = {"state": state, "decided_by": actor, "decided_at": tx.at, "decision_reason": reason}
    tx.connection.execute(update(approvals).filter_by(number=number).values(values))


def get(tx: Transaction, number: int) -> Approval:
    """Return a request, or raise `NotFoundError`."""
    if found := _fetch(tx, select(approvals).filter_by(number=number)):
        return found[number]
    raise NotFoundError(f"There is no request {number}. `auxstage approvals list` shows them.")


def newest(
    tx: Transaction, state: ApprovalState | None, before: int | None = None, limit: int | None = None
) -> dict[int, Approval]:
    """Return the requests with numbers below `before`, by number and the newest first."""
    query = select(approvals).order_by(approvals.c.number.desc()).limit(limit)
    if state:
        query = query.filter_by(state=state)
    return _fetch(tx, query if before is None else query.where(approvals.c.number < before))


def pending_for(tx: Transaction, product_id: str) -> list[Approval]:
    """Return the pending requests that would bring a product into a baseline, or take it out."""
    pending = newest(tx, ApprovalState.PENDING).values()
    return [it for it in pending if any(file.product_id == product_id for file in it.preview.files)]


def count_pending(tx: Transaction) -> int:
    """Return how many requests wait for a decision."""
    query = select(func.count()).select_from(approvals).filter_by(state=ApprovalState.PENDING)
    return tx.connection.execute(query).scalar_one()


def creator_of(tx: Transaction, token_name: str) -> str | None:
    """Return who created a token, by the audit trail. None if no token has this name."""
    query = select(audit.c.actor).filter_by(action="token.create", subject=token_name)
    return tx.connection.execute(query).scalar()


def _fetch(tx: Transaction, query: Any) -> dict[int, Approval]:
    def read(row: Any) -> Approval:
        parsed = {"action": Action(row.action), "state": ApprovalState(row.state)}
        return Approval(**{**row._mapping, **parsed, "preview": Preview.from_json(row.preview)})

    return {row.number: read(row) for row in tx.connection.execute(query)}
