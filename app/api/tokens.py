"""Create, list and revoke tokens."""

from datetime import timedelta
from typing import Annotated, Self

from fastapi import APIRouter, Depends, Request
from pydantic import BaseModel, Field, PlainValidator

from auxstage.api.bodies import LimitedRoute
from auxstage.api.context import Caller, Name, Parameters, TheDeployment, Time
from auxstage.api.documents import Moment
from auxstage.api.preconditions import Digest, IfMatch
from auxstage.api.serving.token_uses import TokenUses
from auxstage.api.state import state_of
from auxstage.catalog import previews, tokens
from auxstage.catalog.previews import UNCONDITIONAL
from auxstage.catalog.tokens import Role, Token, TokenScope
from auxstage.deployment import token_rules
from auxstage.deployment.token_rules import TokenState
from auxstage.selection.times import parse_duration

router = APIRouter(tags=["tokens"], route_class=LimitedRoute)

_Names = Annotated[list[Name], Field(max_length=1000)]
_Duration = Annotated[
    timedelta, PlainValidator(lambda value: parse_duration(str(value)), json_schema_input_type=str)
]


class TokenRequest(Parameters):
    """A request for a new token."""

    name: str = Field(
        pattern=r"^\w[\w.@+ -]{0,63}$", description="Who holds it, as the audit trail will say."
    )
    role: Role
    types: _Names | None = Field(None, description="A provider may deliver and register only these.")
    missions: _Names | None = Field(None, description="A provider may deliver and register only for these.")
    expires_at: Time | None = Field(None, description="From then on it is refused. By default, never.")
    expires_in: _Duration | None = Field(None, description="In place of `expires_at`, as in `90d`.")


class TokenDocument(BaseModel):
    """A token's name, rights and use, without its secret."""

    name: str
    role: Role
    created_at: Moment
    revoked_at: Moment | None
    types: list[str] | None = Field(None, description="Null if its scope does not limit them.")
    missions: list[str] | None = Field(None, description="Null if its scope does not limit them.")
    expires_at: Moment | None = None
    last_used_at: Moment | None = Field(None, description="A use at another process may take a minute.")
    state: TokenState = Field("active", description="It is `expiring` for the last 14 days.")
    digest: Digest = ""

    @classmethod
    def of(cls, token: Token, /, **more: str) -> Self:
        """Describe a token. `more` is for a subclass."""
        derived = {"state": token_rules.state_of(token), "digest": _digest_of(token)}
        return cls.model_validate(
            {**vars(token), **(token.scope or TokenScope()).to_json(), **derived, **more}
        )


def _digest_of(token: Token) -> str:
    """Return the digest of what revoking does. The last use is no part of it: that moves all the time."""
    return previews.digest_of(token.name, token.revoked_at)


class NewToken(TokenDocument):
    """A token that has just been created, with its secret."""

    token: str = Field(description="Shown only now.")


class TokenList(BaseModel):
    """The tokens in the catalog, revoked and expired ones too."""

    tokens: list[TokenDocument]


@router.post("/tokens", status_code=201)
def create_token(wanted: TokenRequest, deployment: TheDeployment, caller: Caller) -> NewToken:
    """Create a token with a role, and perhaps a scope and an expiry. Only this answer has its secret."""
    scope = token_rules.checked_scope(
        deployment.current_missions(), wanted.role, wanted.types, wanted.missions
    )
    expires_at = token_rules.checked_expiry(caller, wanted.expires_at, wanted.expires_in)
    with deployment.catalog.write() as tx:
        token, secret = tokens.create(tx, wanted.name, wanted.role, caller.name, scope, expires_at)
    return NewToken.of(token, token=secret)


async def _uses(request: Request) -> TokenUses:
    return state_of(request.app).token_uses


@router.get("/tokens")
def list_tokens(
    deployment: TheDeployment, uses: Annotated[TokenUses | None, Depends(_uses)] = None
) -> TokenList:
    """List the tokens, without their secrets."""
    with deployment.catalog.read() as tx:
        listed = [uses.up_to_date(token) if uses else token for token in tokens.listed(tx)]
    return TokenList(tokens=list(map(TokenDocument.of, listed)))


@router.delete("/tokens/{name}")
def revoke_token(
    name: str, deployment: TheDeployment, caller: Caller, seen: IfMatch = UNCONDITIONAL
) -> TokenDocument:
    """Revoke a token. That also ends its sessions in the console."""
    with deployment.catalog.write() as tx:
        if token := tokens.find(tx, name):
            seen.check(_digest_of(token))
        return TokenDocument.of(tokens.revoke(tx, name, caller.name))
