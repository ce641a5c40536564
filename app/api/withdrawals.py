"""Withdraw a product or a delivery, and reinstate it."""

from typing import Self

from fastapi import APIRouter, Depends, HTTPException, Request
from pydantic import Field

from auxstage.api.bodies import LimitedRoute
from auxstage.api.context import Caller, Parameters, TheDeployment
from auxstage.api.deliveries import DeliveryDocument
from auxstage.api.documents import ProductDocument, RecordDocument
from auxstage.api.pending_change import (
    DryRun,
    EffectDocument,
    ReasonUnlessDryRun,
    effect_fields,
    reason_for,
)
from auxstage.api.preconditions import Digest, IfMatch
from auxstage.api.recall import RecallLink
from auxstage.catalog.pending_change import PendingChange
from auxstage.catalog.previews import UNCONDITIONAL
from auxstage.catalog.tokens import Role
from auxstage.deployment.deployment import Deployment
from auxstage.lifecycle import delivery_withdrawal, withdrawal


async def _operators_only(caller: Caller) -> None:
    """Refuse all but operators. The middleware lets providers post to /products and /deliveries too."""
    if caller.role is not Role.OPERATOR:
        raise HTTPException(403, f"The role {caller.role} may not do this. Use a token of the role operator.")


router = APIRouter(tags=["operations"], route_class=LimitedRoute, dependencies=[Depends(_operators_only)])


class WithdrawalRequest(Parameters):
    """The reason for withdrawing or reinstating a product or a delivery."""

    reason: ReasonUnlessDryRun = None


class WithdrawalDocument(RecordDocument, EffectDocument):
    """A product that has just been withdrawn or reinstated, with related ones and any warnings.

    In a dry run its state is still the old one.
    """

    related: list[ProductDocument]
    """Products with the same data, which are left as they were."""
    warnings: list[str]
    campaigns: list[str] = Field(default_factory=list)
    """The campaigns that it touches."""
    recall: RecallLink | None = None
    """After a withdrawal, the jobs that were given it."""

    @classmethod
    def of_outcome(cls, outcome: withdrawal.Outcome, request: Request) -> Self:
        """Describe what a withdrawal or reinstatement did."""
        related = [ProductDocument.of(product, request) for product in outcome.related]
        record = RecordDocument.of_record(outcome.record, request)
        return cls(**dict(record), related=related, warnings=outcome.warnings, campaigns=outcome.campaigns)


class DeliveryWithdrawalDocument(DeliveryDocument, EffectDocument):
    """A delivery that has just been withdrawn or reinstated, with what that changed.

    In a dry run its state is still the old one, and only `named_files` has the files.
    """

    warnings: list[str]
    """Those of this change, not those of the delivery's arrival."""
    digest: Digest = ""
    """That of this change, not that of a retry."""
    files_gone: list[str]
    """The names of the files that have left selection. A corrected file is in both lists."""
    files_come: list[str]
    baselines: list[int]
    """The baselines that were made to take its tables out, or to put them back."""
    campaigns: list[str] = Field(default_factory=list)
    """The campaigns that it touches."""
    recall: RecallLink | None = None
    """After a withdrawal, the jobs that were given its bytes."""

    @classmethod
    def of_outcome(
        cls, outcome: delivery_withdrawal.DeliveryOutcome, deployment: Deployment, request: Request
    ) -> Self:
        """Describe what a withdrawal or reinstatement did."""
        with deployment.catalog.read() as tx:
            delivery = DeliveryDocument.of(tx, outcome.delivery, request)
        return cls(
            **dict(delivery.model_copy(update={"warnings": outcome.warnings, "digest": ""})),
            files_gone=[file.name for file in outcome.gone],
            files_come=[file.name for file in outcome.come],
            baselines=outcome.baselines,
            campaigns=outcome.campaigns,
        )


@router.post("/products/{name}/withdraw")
def withdraw_product(
    name: str,
    body: WithdrawalRequest,
    deployment: TheDeployment,
    caller: Caller,
    request: Request,
    dry_run: DryRun = False,
    seen: IfMatch = UNCONDITIONAL,
) -> WithdrawalDocument:
    """Take a product out of selection. Earlier `as_of` times still see it."""
    change = PendingChange(seen, dry_run=dry_run)
    outcome = withdrawal.withdraw(deployment, name, caller.name, reason_for(body.reason, dry_run), change)
    document = WithdrawalDocument.of_outcome(outcome, request)
    document.recall = RecallLink.of(deployment, request, product=[document.id])
    return document.model_copy(update=effect_fields(change))


@router.post("/products/{name}/reinstate")
def reinstate_product(
    name: str,
    body: WithdrawalRequest,
    deployment: TheDeployment,
    caller: Caller,
    request: Request,
    dry_run: DryRun = False,
    seen: IfMatch = UNCONDITIONAL,
) -> WithdrawalDocument:
    """Bring a withdrawn product back. A forecast run also gains the steps that came meanwhile."""
    change = PendingChange(seen, dry_run=dry_run)
    outcome = withdrawal.reinstate(deployment, name, caller.name, reason_for(body.reason, dry_run), change)
    return WithdrawalDocument.of_outcome(outcome, request).model_copy(update=effect_fields(change))


@router.post("/deliveries/{delivery_id}/withdraw")
def withdraw_delivery(
    delivery_id: str,
    body: WithdrawalRequest,
    deployment: TheDeployment,
    caller: Caller,
    request: Request,
    dry_run: DryRun = False,
    seen: IfMatch = UNCONDITIONAL,
) -> DeliveryWithdrawalDocument:
    """Select from now on as if a delivery had never come. What it corrected comes back."""
    change = PendingChange(seen, dry_run=dry_run)
    reason = reason_for(body.reason, dry_run)
    outcome = delivery_withdrawal.withdraw(deployment, delivery_id, caller.name, reason, change)
    document = DeliveryWithdrawalDocument.of_outcome(outcome, deployment, request)
    document.recall = RecallLink.of(deployment, request, delivery=document.id)
    return document.model_copy(update=effect_fields(change))


@router.post("/deliveries/{delivery_id}/reinstate")
def reinstate_delivery(
    delivery_id: str,
    body: WithdrawalRequest,
    deployment: TheDeployment,
    caller: Caller,
    request: Request,
    dry_run: DryRun = False,
    seen: IfMatch = UNCONDITIONAL,
) -> DeliveryWithdrawalDocument:
    """Let a withdrawn delivery count again, at its old place in the order of arrival."""
    change = PendingChange(seen, dry_run=dry_run)
    reason = reason_for(body.reason, dry_run)
    outcome = delivery_withdrawal.reinstate(deployment, delivery_id, caller.name, reason, change)
    document = DeliveryWithdrawalDocument.of_outcome(outcome, deployment, request)
    return document.model_copy(update=effect_fields(change))
