"""Approve or decline a request. An approval makes the change, in the transaction that records it."""

from auxstage.approvals import changes
from auxstage.catalog import approvals, audit, deliveries, people, tokens
from auxstage.catalog.approvals import Action, Approval, ApprovalState
from auxstage.catalog.database import Transaction
from auxstage.catalog.named_files import NamedFile
from auxstage.catalog.previews import UNCONDITIONAL, Seen, digest_of
from auxstage.deployment.deployment import Deployment
from auxstage.errors import ConflictError, ForbiddenError, QueryError
from auxstage.ingest import retry
from auxstage.ingest.uploads import Receiver

_OWN_TOKENS = (tokens.LOCAL, tokens.ENVIRONMENT)


def approve(
    deployment: Deployment,
    receive: Receiver,
    number: int,
    actor: str,
    reason: str | None,
    seen: Seen = UNCONDITIONAL,
) -> int | str:
    """Make the change of a request. Return the number of its baseline, or the id of its delivery."""

    def check(tx: Transaction) -> Approval:
        approval = _pending(tx, number, seen)
        if objection := objection_to(tx, approval, actor):
            raise ForbiddenError(objection)
        if cause := why_outdated(deployment, tx, approval):
            with seen.still_possible():
                raise ConflictError(f"Request {number} is out of date. {cause} Decline it, and ask anew.")
        return approval

    def record(tx: Transaction) -> None:
        _record(tx, check(tx), ApprovalState.APPROVED, actor, reason)

    def record_retry(tx: Transaction, copied: NamedFile) -> None:
        if copied.sha256 != request["sha256"]:
            raise ConflictError(
                f"Request {number} is out of date. Its file in the quarantine has been changed since. Decline"
                " it, and ask anew."
            )
        record(tx)

    with deployment.catalog.read() as tx:
        approval = check(tx)
        request = approval.request
        earlier = deliveries.require(tx, request["delivery"]) if approval.action is Action.RETRY else None
    if earlier:
        asked = approval.asked_by, request["filename"], request["instructions"]
        return retry.retry(deployment, receive, earlier, *asked, before_adding=record_retry)
    with deployment.catalog.write() as tx:
        record(tx)
        plan = changes.plan_baseline(deployment, tx, approval.action, request, approval.asked_by)
        return plan.commit().number


def decline(tx: Transaction, number: int, actor: str, reason: str, seen: Seen = UNCONDITIONAL) -> None:
    """End a request without its change. Any operator may, also the one who asked."""
    _record(tx, _pending(tx, number, seen), ApprovalState.DECLINED, actor, reason)


def digest(approval: Approval) -> str:
    """Return the digest on which a request is decided. It moves when a colleague has decided it."""
    return digest_of(approval.number, approval.state, approval.preview.digest)


def why_outdated(deployment: Deployment, tx: Transaction, approval: Approval) -> str | None:
    """Return why a pending request would not do what it was asked for, or None if it still would."""
    try:
        now = changes.preview_of(deployment, tx, approval.action, approval.request)
    except QueryError as error:
        return str(error)
    if now.digest == approval.preview.digest:
        return None
    if approval.action is Action.RETRY:
        return "The delivery has been retried since."
    return "The baseline has changed since, so it would not do what is shown."


def objection_to(tx: Transaction, approval: Approval, actor: str) -> str | None:
    """Return why an operator is not a second one for this request, or None if they are."""
    remedy = "Ask another operator to approve it."
    if people.is_same_caller(actor, approval.asked_by):
        return f"You asked for this yourself. {remedy}"
    if people.is_same_caller(holder := _holder(tx, actor), _holder(tx, approval.asked_by)):
        return f"You and {approval.asked_by} both count as {holder}, by who made your tokens. {remedy}"
    return None


def _holder(tx: Transaction, name: str) -> str:
    """Return whom a caller counts as. Otherwise an operator could make a token, and approve with that.

    The service's own tokens make the first operators, so those count as themselves.
    """
    while (creator := approvals.creator_of(tx, name)) and creator not in _OWN_TOKENS:
        name = creator
    return tokens.LOCAL if name in _OWN_TOKENS else name


def _pending(tx: Transaction, number: int, seen: Seen) -> Approval:
    approval = approvals.get(tx, number)
    if approval.state is not ApprovalState.PENDING:
        with seen.still_possible():
            raise ConflictError(f"{approval.decided_by} has {approval.state} request {number} already.")
    seen.check(digest(approval))
    return approval


def _record(
    tx: Transaction, approval: Approval, state: ApprovalState, actor: str, reason: str | None
) -> None:
    approvals.decide(tx, approval.number, state, actor, reason)
    subject, files = str(approval.number), approval.preview.files
    details = {"action": approval.action, "asked_by": approval.asked_by}
    if state is ApprovalState.APPROVED:
        audit.record(tx, actor, "approval.approve", subject, reason, details, files)
    else:
        audit.record(tx, actor, "approval.decline", subject, reason, details, files)
