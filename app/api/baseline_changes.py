"""Answer the preview or the confirmation of a change to the baselines. All their routes go through here."""

from collections.abc import Callable
from typing import TypeVar

from fastapi import Request, Response

from auxstage.api.baseline_documents import (
    BaselineDocument,
    BaselineSummary,
    ChangePreview,
    Difference,
    OutrankedDocument,
    RollbackPreview,
)
from auxstage.api.named_files import NamedFilesDocument
from auxstage.api.pending_change import not_created
from auxstage.api.recall import RecallLink
from auxstage.approvals import asking
from auxstage.baselines import announcements, proposals, standing, writing
from auxstage.baselines.proposals import Proposal
from auxstage.catalog import audit, baselines
from auxstage.catalog.database import Transaction
from auxstage.catalog.previews import Seen
from auxstage.deployment.deployment import Deployment
from auxstage.jobs.recall import Switch
from auxstage.selection.standing import Outranked

Document = TypeVar("Document", bound=BaselineDocument)
Propose = Callable[[Transaction], Proposal]


def preview(deployment: Deployment, propose: Propose, request: Request) -> Response:
    """Answer a dry run with what the change would do, and the digest of that."""
    with deployment.catalog.read() as tx:
        proposal = propose(tx)
        draft = proposal.baseline
        shown = ChangePreview(
            mission=draft.mission,
            campaign=draft.campaign,
            effective_from=draft.effective_from if draft.effective_from > tx.at else None,
            differences=Difference.between(*proposal.effect, request),
            named_files=NamedFilesDocument.of(proposal.effect.files()),
            outranked=OutrankedDocument.all_of(_outranked(deployment, tx, proposal), request),
            scheduled=[
                BaselineSummary.of(tx, later, named_files=NamedFilesDocument.of(effect.files()))
                for later, effect in proposal.scheduled
            ],
            digest=proposal.digest,
        )
        if draft.action == "rollback":
            shown = _of_rollback(tx, proposal, shown, request)
    return not_created(shown)


def confirm(
    deployment: Deployment, propose: Propose, seen: Seen, request: Request, model: type[Document]
) -> Document:
    """Work a change out and make it in one write, unless it is not what the caller has seen."""
    with deployment.catalog.write() as tx:
        with seen.still_possible():
            proposal = propose(tx)
        asking.check_proposal(deployment, tx, proposal, seen)
        made = proposals.carry_out(tx, proposal, seen)
        action = writing.audit_action("cancel" if proposal.is_cancellation else made.action, made)
        files = NamedFilesDocument.of(proposal.effect.files(), max(audit.newest(tx, action, None, 1)))
        announcement = announcements.of_change(made, proposal.effect, tx.at)
        document = model.with_products(tx, made, request, named_files=files, announcement=announcement)
    # Selection is asked only in a read.
    with deployment.catalog.read() as tx:
        outranked = _outranked(deployment, tx, proposal)
    document.outranked = OutrankedDocument.all_of(outranked, request)
    document.warnings = announcements.warnings(proposal.effect, outranked)
    return document


def _outranked(deployment: Deployment, tx: Transaction, proposal: Proposal) -> dict[Outranked, list[str]]:
    effect = proposal.effect
    return standing.outranked_in(deployment, tx, proposal.request.mission, effect.after, effect.types())


def _of_rollback(
    tx: Transaction, proposal: Proposal, shown: ChangePreview, request: Request
) -> RollbackPreview:
    mission, campaign = shown.mission, shown.campaign
    restores = {mode: restoration.restores for mode, restoration in proposal.baseline.restorations.items()}
    switches = [
        Switch(mode, active.number, target)
        for mode, target in restores.items()
        if (active := baselines.active(tx, mission, mode, campaign=campaign))
    ]
    return RollbackPreview(
        **dict(shown),
        undoes=[BaselineSummary.of(tx, baseline) for baseline in proposal.undone],
        restores=restores,
        seen=baselines.newest(tx, mission, None, 1, campaign)[0].number,
        recall=RecallLink.of_planned_rollback(tx, switches, request, campaign),
    )
