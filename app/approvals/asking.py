"""Stop a change that needs a second operator, and keep it as a request."""

from collections.abc import Mapping
from typing import Any, NoReturn

from auxstage.approvals import changes
from auxstage.baselines.activation import BaselineChange
from auxstage.baselines.proposals import Proposal
from auxstage.catalog import approvals, audit, products
from auxstage.catalog.approvals import Action, Approval, ApprovalState, Preview
from auxstage.catalog.database import Catalog, Transaction
from auxstage.catalog.deliveries import Delivery
from auxstage.catalog.previews import Seen
from auxstage.deployment.deployment import Deployment
from auxstage.errors import ForbiddenError
from auxstage.ingest import retry
from auxstage.settings import Settings


class NeedsApprovalError(Exception):
    """A change is possible, but must wait for a second operator. Nothing is stored until `ask` is called."""

    def __init__(self, action: Action, request: dict[str, Any], preview: Preview) -> None:
        super().__init__(action)
        self.action, self.request, self.preview = action, request, preview


def check_proposal(deployment: Deployment, tx: Transaction, proposal: Proposal, seen: Seen) -> None:
    """Raise `NeedsApprovalError` if one operator alone may not make this change to the baselines.

    Only what brings products into operations needs another. Going back must not wait for one.
    """
    draft = proposal.baseline
    is_adding = draft.action in (Action.ACTIVATE, Action.PIN) and not proposal.is_cancellation
    if is_adding and not draft.campaign and "activation" in deployment.settings.approval:
        seen.check(proposal.digest)
        added = products.by_version(tx, {version for edit in draft.change.values() for version in edit.added})
        request = changes.request_of(proposal.request, products=sorted(it.id for it in added.values()))
        _stop(deployment, tx, Action(draft.action), request)


def check_promotion(deployment: Deployment, tx: Transaction, campaign: str, change: BaselineChange) -> None:
    """Raise `NeedsApprovalError` if one operator alone may not promote a campaign."""
    if "activation" in deployment.settings.approval:
        _stop(deployment, tx, Action.PROMOTE, changes.request_of(change, campaign=campaign))


def check_retry(
    deployment: Deployment, earlier: Delivery, filename: str | None, instructions: dict[str, Any], seen: Seen
) -> None:
    """Raise `NeedsApprovalError` if one operator alone may not retry a delivery with these instructions."""
    if _needing_approval(deployment.settings, instructions):
        file = retry.kept_file(deployment, earlier, seen)
        request: dict[str, Any] = {"delivery": earlier.id, "filename": filename, "instructions": instructions}
        request |= {"sha256": file.sha256, "size": file.size}
        with deployment.catalog.read() as tx:
            _stop(deployment, tx, Action.RETRY, request | {"reason": instructions.get("reason") or "A retry"})


def check_arrival(settings: Settings, *, activate: bool, force: bool = False) -> None:
    """Refuse to activate or force files as they arrive, since a second operator must see them first."""
    needing = _needing_approval(settings, {"activate": activate, "force": force})
    if "force" in needing:
        raise ForbiddenError(
            "A second operator must approve a forced delivery. Deliver the file without force. If it is"
            " rejected, ask for a forced retry.",
            field="force",
        )
    if needing:
        raise ForbiddenError(
            "A second operator must approve an activation. Send the file as a candidate, and then ask for"
            " its activation.",
            field="activate",
        )


def ask(catalog: Catalog, needed: NeedsApprovalError, actor: str) -> Approval:
    """Store a request and return it. If the same one is pending already, return that."""
    with catalog.write() as tx:
        for pending in approvals.newest(tx, ApprovalState.PENDING).values():
            if (pending.request, pending.preview.digest) == (needed.request, needed.preview.digest):
                return pending
        asked = approvals.add(tx, needed.action, needed.request, needed.preview, actor)
        details, files = {"action": asked.action}, asked.preview.files
        audit.record(
            tx, actor, "approval.request", str(asked.number), asked.request["reason"], details, files
        )
    return asked


def _stop(deployment: Deployment, tx: Transaction, action: Action, request: dict[str, Any]) -> NoReturn:
    raise NeedsApprovalError(action, request, changes.preview_of(deployment, tx, action, request))


def _needing_approval(settings: Settings, instructions: Mapping[str, Any]) -> list[str]:
    kinds = {"activate": "activation", "force": "force"}
    return [name for name, kind in kinds.items() if instructions.get(name) and kind in settings.approval]
