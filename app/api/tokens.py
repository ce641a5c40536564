"""Create, list and revoke tokens."""

from typing import Self

from fastapi import APIRouter
from pydantic import BaseModel, Field

from auxstage.api.bodies import LimitedRoute
from auxstage.api.context import Caller, Parameters, TheDeployment
from auxstage.api.documents import Moment
from auxstage.catalog import tokens
from auxstage.catalog.tokens import Role, Token

router = APIRouter(tags=["tokens"], route_class=LimitedRoute)


class TokenRequest(Parameters):
    """A request for a new token."""

    name: str = Field(
        pattern=r"^\w[\w.@+ -]{0,63}$", description="Who holds it, as the audit trail will say."
    )
    role: Role


class TokenDocument(BaseModel):
    """A token's name and role, without its secret."""

    name: str
    role: Role
    created_at: Moment
    revoked_at: Moment | None

    @classmethod
    def of(cls, token: Token, /, **more: str) -> Self:
        """Describe a token. `more` is for a subclass."""
        return cls.model_validate(vars(token) | more)


class NewToken(TokenDocument):
    """A token that has just been created, with its secret."""

    token: str = Field(description="Shown only now.")


class TokenList(BaseModel):
    """The tokens in the catalog, revoked ones too."""

    tokens: list[TokenDocument]


@router.post("/tokens", status_code=201)
def create_token(wanted: TokenRequest, deployment: TheDeployment, caller: Caller) -> NewToken:
    """Create a token with a role. Its secret is shown only in this answer."""
    with deployment.catalog.write() as tx:
        token, secret = tokens.create(tx, wanted.name, wanted.role, caller.name)
    return NewToken.of(token, token=secret)


@router.get("/tokens")
def list_tokens(deployment: TheDeployment) -> TokenList:
    """List the tokens, without their secrets."""
    with deployment.catalog.read() as tx:
        return TokenList(tokens=list(map(TokenDocument.of, tokens.listed(tx))))


@router.delete("/tokens/{name}")
def revoke_token(name: str, deployment: TheDeployment, caller: Caller) -> TokenDocument:
    """Revoke a token. That also ends its sessions in the console."""
    with deployment.catalog.write() as tx:
        return TokenDocument.of(tokens.revoke(tx, name, caller.name))
