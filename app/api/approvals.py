"""List, approve and decline the changes that wait for a second operator."""

from typing import Annotated, Any, Self

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from auxstage.api.access import caller_of
from auxstage.api.bodies import LimitedRoute
from auxstage.api.context import Caller, Number, Paging, Parameters, TheDeployment, TheReceiver
from auxstage.api.documents import Moment, Page, page_end
from auxstage.api.named_files import NamedFilesDocument
from auxstage.api.preconditions import Digest, IfMatch
from auxstage.api.problems import problem
from auxstage.api.state import state_of
from auxstage.approvals import asking, deciding
from auxstage.approvals.asking import NeedsApprovalError
from auxstage.catalog import approvals
from auxstage.catalog.approvals import Action, Approval, ApprovalState
from auxstage.catalog.database import Transaction
from auxstage.deployment.deployment import Deployment
from auxstage.ingest.instructions import GivenReason, Reason

router = APIRouter(tags=["approvals"], route_class=LimitedRoute)


class ApprovalParameters(Paging):
    """Which requests to list."""

    state: ApprovalState | None = None


class ApproveRequest(Parameters):
    """An approval, perhaps with a remark for the audit trail."""

    reason: Reason | None = None


class DeclineRequest(Parameters):
    """A refusal of a request, with its reason."""

    reason: GivenReason


class ApprovalDocument(BaseModel):
    """One operator's request for a change, with its files and what has become of it."""

    number: int
    action: Action
    request: dict[str, Any] = Field(description="What was asked for, with its `reason`.")
    named_files: NamedFilesDocument
    warnings: list[str]
    asked_by: str
    asked_at: Moment
    state: ApprovalState
    decided_by: str | None
    decided_at: Moment | None
    decision_reason: str | None
    outdated: str | None = Field(description="If it is pending but can no longer be approved, why.")
    objection: str | None = Field(description="If it is pending but you are no second operator, why.")
    digest: Digest

    @classmethod
    def of(cls, deployment: Deployment, tx: Transaction, approval: Approval, caller: str) -> Self:
        """Describe a request, as it stands for the caller of this name."""
        is_pending = approval.state is ApprovalState.PENDING
        return cls.model_validate(
            vars(approval)
            | {
                "named_files": NamedFilesDocument.of(approval.preview.files),
                "warnings": approval.preview.warnings,
                "outdated": deciding.why_outdated(deployment, tx, approval) if is_pending else None,
                "objection": deciding.objection_to(tx, approval, caller) if is_pending else None,
                "digest": deciding.digest(approval),
            }
        )


class ApprovedDocument(ApprovalDocument):
    """A request that has just been approved, with what that has made."""

    baseline: int | None = Field(None, description="The number of the new baseline.")
    delivery: str | None = Field(None, description="The id of the retry, which is queued.")


class ApprovalPage(Page):
    """A page of requests."""

    approvals: list[ApprovalDocument]


@router.get("/approvals")
def list_approvals(
    query: Annotated[ApprovalParameters, Query()], deployment: TheDeployment, caller: Caller, request: Request
) -> ApprovalPage:
    """List the requests for a second operator's approval, newest first."""
    with deployment.catalog.read() as tx:
        found = approvals.newest(tx, query.state, query.position, query.limit + 1)
        shown = list(found.values())[: query.limit]
        listed = [ApprovalDocument.of(deployment, tx, approval, caller.name) for approval in shown]
    return ApprovalPage(approvals=listed, **page_end(found, query, request))


@router.get("/approvals/{number}")
def show_approval(number: Number, deployment: TheDeployment, caller: Caller) -> ApprovalDocument:
    """Show a request, with the files that it would change."""
    with deployment.catalog.read() as tx:
        return ApprovalDocument.of(deployment, tx, approvals.get(tx, number), caller.name)


@router.post("/approvals/{number}/approve")
def approve(
    number: Number,
    deployment: TheDeployment,
    receive: TheReceiver,
    caller: Caller,
    seen: IfMatch,
    given: ApproveRequest | None = None,
) -> ApprovedDocument:
    """Make the change that another operator has asked for. 409 if it would now do anything else."""
    made = deciding.approve(deployment, receive, number, caller.name, given.reason if given else None, seen)
    shown = dict(show_approval(number, deployment, caller))
    return ApprovedDocument.model_validate(
        shown | {"baseline" if isinstance(made, int) else "delivery": made}
    )


@router.post("/approvals/{number}/decline")
def decline(
    number: Number, given: DeclineRequest, deployment: TheDeployment, caller: Caller, seen: IfMatch
) -> ApprovalDocument:
    """End a request without its change. The operator who asked may do that too."""
    with deployment.catalog.write() as tx:
        deciding.decline(tx, number, caller.name, given.reason, seen)
    return show_approval(number, deployment, caller)


def keep_as_request(request: Request, needed: Exception) -> Response:
    """Store the change that a route has stopped at, and answer that it waits.

    The status is no success, so that a program which knows nothing of approvals cannot take it for done.
    """
    assert isinstance(needed, NeedsApprovalError)
    catalog = state_of(request.app).deployment.catalog
    number = asking.ask(catalog, needed, caller_of(request.scope).name).number
    detail = (
        f"This is not done yet. It waits as request {number} for a second operator's approval:"
        f" `auxstage approvals approve {number}`."
    )
    return problem(409, detail, {"Location": f"/api/v1/approvals/{number}"}, {"approval": number})
