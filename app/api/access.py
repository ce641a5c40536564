"""Nothing but health answers without a token, and nothing but reading is open to every role."""

import hmac
from collections.abc import Collection, Mapping

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from auxstage.api.hurry import read_promptly
from auxstage.api.problems import problem
from auxstage.catalog import tokens
from auxstage.catalog.database import Catalog
from auxstage.catalog.tokens import Role, Token

# By resource: who may read it, and who may change it.
_ROLES = {
    "deliveries": (Role.READER, Role.PROVIDER),
    "products": (Role.READER, Role.PROVIDER),
    # Its POST only asks, for many granules.
    "resolve": (Role.READER, Role.READER),
    "uploads": (Role.PROVIDER, Role.PROVIDER),
    "tokens": (Role.OPERATOR, Role.OPERATOR),
    "audit": (Role.OPERATOR, Role.OPERATOR),
}
_USUAL_ROLES = (Role.READER, Role.OPERATOR)


class RequireToken:
    """A middleware, so that a new route is closed by default and a stranger's upload is never stored."""

    def __init__(
        self, app: ASGIApp, catalog: Catalog, operators: Mapping[str, str], open_paths: Collection[str]
    ) -> None:
        """`operators` are the secrets that need no catalog, by their names in the audit trail."""
        self._app, self._catalog, self._open_paths = app, catalog, open_paths
        self._operators = {name: secret.encode() for name, secret in operators.items() if secret}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or scope["path"] in self._open_paths:
            return await self._app(scope, receive, send)
        scheme, _, given = Headers(scope=scope).get("authorization", "").partition(" ")
        holder = await self._holder(given.strip().encode("latin-1")) if scheme.lower() == "bearer" else None
        resource = scope["path"].removeprefix("/api/v1/").partition("/")[0]
        needed = _ROLES.get(resource, _USUAL_ROLES)[scope["method"] not in ("GET", "HEAD", "OPTIONS")]
        answer = self._app
        if holder is None:
            cause = "The token is not valid" if given else "A token is needed"
            detail = f"{cause}. Send 'Authorization: Bearer' with one from `auxstage token create`."
            answer = problem(401, detail, headers={"WWW-Authenticate": "Bearer"})
        elif not holder.role.includes(needed):
            answer = problem(
                403, f"The role {holder.role} may not do this. Use a token of the role {needed}."
            )
        scope["caller"] = holder
        return await answer(scope, receive, send)

    async def _holder(self, offered: bytes) -> Token | None:
        for name, secret in self._operators.items():
            if hmac.compare_digest(offered, secret):
                return Token(name, Role.OPERATOR)
        return await read_promptly(self._catalog, lambda tx: tokens.holder_of(tx, offered))
