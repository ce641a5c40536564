"""Withdraw a product, and reinstate it."""

from typing import Self

from fastapi import APIRouter, Depends, HTTPException, Request

from auxstage.api.bodies import LimitedRoute
from auxstage.api.context import Caller, Parameters, TheDeployment
from auxstage.api.documents import ProductDocument, RecordDocument
from auxstage.catalog.tokens import Role
from auxstage.ingest.instructions import GivenReason
from auxstage.lifecycle import withdrawal


async def _operators_only(caller: Caller) -> None:
    """Refuse all but operators. The middleware lets providers post to /products too."""
    if caller.role is not Role.OPERATOR:
        raise HTTPException(403, f"The role {caller.role} may not do this. Use a token of the role operator.")


router = APIRouter(tags=["operations"], route_class=LimitedRoute, dependencies=[Depends(_operators_only)])


class WithdrawalRequest(Parameters):
    """The reason for withdrawing or reinstating a product."""

    reason: GivenReason


class WithdrawalDocument(RecordDocument):
    """A product that has just been withdrawn or reinstated, with related ones and any warnings."""

    related: list[ProductDocument]
    """Products with the same data, which are left as they were."""
    warnings: list[str]

    @classmethod
    def of_outcome(cls, outcome: withdrawal.Outcome, request: Request) -> Self:
        """Describe what a withdrawal or reinstatement did."""
        related = [ProductDocument.of(product, request) for product in outcome.related]
        record = RecordDocument.of_record(outcome.record, request)
        return cls(**dict(record), related=related, warnings=outcome.warnings)


@router.post("/products/{name}/withdraw")
def withdraw_product(
    name: str, body: WithdrawalRequest, deployment: TheDeployment, caller: Caller, request: Request
) -> WithdrawalDocument:
    """Take a product out of selection. Earlier `as_of` times still see it."""
    return WithdrawalDocument.of_outcome(
        withdrawal.withdraw(deployment, name, caller.name, body.reason), request
    )


@router.post("/products/{name}/reinstate")
def reinstate_product(
    name: str, body: WithdrawalRequest, deployment: TheDeployment, caller: Caller, request: Request
) -> WithdrawalDocument:
    """Bring a withdrawn product back. A forecast run also gains the steps that came meanwhile."""
    return WithdrawalDocument.of_outcome(
        withdrawal.reinstate(deployment, name, caller.name, body.reason), request
    )
