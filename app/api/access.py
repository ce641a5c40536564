"""Nothing but health and signing in answers without a token, and nothing but reading is open to every role.

The console's door may add three keys to a request's scope: `console_session`, `is_open`, and
`for_strangers`, the answer to give in place of a 401.
"""

import base64
import hmac
from collections.abc import Collection, Mapping
from typing import NamedTuple

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from auxstage.api.problems import problem
from auxstage.api.reads import read_inline_or_in_thread, run_inline_or_in_thread
from auxstage.catalog import tokens
from auxstage.catalog.database import Catalog
from auxstage.catalog.tokens import Role, Token

CSRF_HEADER = "X-CSRF-Token"
ODATA = "/odata/v1"
BASIC_CHALLENGE = {"WWW-Authenticate": 'Basic realm="auxstage"'}

# By resource: who may read it, and who may change it.
_ROLES = {
    "deliveries": (Role.READER, Role.PROVIDER),
    "products": (Role.READER, Role.PROVIDER),
    # Its POST only asks, for many granules.
    "resolve": (Role.READER, Role.READER),
    "uploads": (Role.PROVIDER, Role.PROVIDER),
    "tokens": (Role.OPERATOR, Role.OPERATOR),
    "audit": (Role.OPERATOR, Role.OPERATOR),
    "/sign-out": (Role.READER, Role.READER),
}
_USUAL_ROLES = (Role.READER, Role.OPERATOR)


class Session(NamedTuple):
    """A browser that has signed in."""

    name: str
    """Of its token."""
    csrf_token: str
    """Only our own pages know it. The cookie proves nothing, because it is sent for other sites too."""


class Authenticator:
    """Who stands behind a secret or a session."""

    def __init__(self, catalog: Catalog, operators: Mapping[str, str]) -> None:
        """`operators` are the secrets that need no catalog, by their names in the audit trail."""
        self._catalog = catalog
        self._operators = {name: secret.encode() for name, secret in operators.items() if secret}

    async def token_for_secret(self, offered: bytes) -> Token | None:
        for name, secret in self._operators.items():
            if hmac.compare_digest(offered, secret):
                return Token(name, Role.OPERATOR)
        return await run_inline_or_in_thread(
            lambda nonblocking: tokens.holder_of(self._catalog, offered, nonblocking)
        )

    async def token_for_session(self, session: Session) -> Token | None:
        if session.name in self._operators:
            return Token(session.name, Role.OPERATOR)
        listed = await read_inline_or_in_thread(self._catalog, tokens.listed)
        return next((it for it in listed if it.name == session.name and not it.revoked_at), None)


class RequireToken:
    """A middleware, so that a new route is closed by default and a stranger's upload is never stored."""

    def __init__(
        self, app: ASGIApp, catalog: Catalog, operators: Mapping[str, str], open_paths: Collection[str]
    ) -> None:
        self._app, self._holders, self._open_paths = app, Authenticator(catalog, operators), open_paths

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or scope["path"] in self._open_paths or scope.get("is_open"):
            return await self._app(scope, receive, send)
        headers, changes = Headers(scope=scope), scope["method"] not in ("GET", "HEAD", "OPTIONS")
        scheme, _, given = headers.get("authorization", "").partition(" ")
        # A browser remembers Basic and sends it for other sites too, so it counts only where nothing changes.
        holder, session, takes_basic = None, None, scope["path"].startswith(f"{ODATA}/") and not changes
        if scheme.lower() == "bearer":
            holder = await self._holders.token_for_secret(given.strip().encode("latin-1"))
        elif scheme.lower() == "basic" and takes_basic:
            holder = await self._holders.token_for_secret(_password(given))
        elif session := scope.get("console_session"):
            holder = await self._holders.token_for_session(session)
        resource = scope["path"].removeprefix("/api/v1/").partition("/")[0] or scope["path"]
        needed = _ROLES.get(resource, _USUAL_ROLES)[changes]
        answer = self._app
        cause = "The token is not valid" if given else "A token is needed"
        if holder is None and takes_basic:
            detail = f"{cause}. Send one from `auxstage token create` as Bearer, or as the password of Basic."
            answer = problem(401, detail, BASIC_CHALLENGE)
        elif holder is None:
            detail = f"{cause}. Send 'Authorization: Bearer' with one from `auxstage token create`."
            answer = scope.get("for_strangers") or problem(401, detail, {"WWW-Authenticate": "Bearer"})
        elif session and changes and not _is_proven(session, headers):
            answer = problem(403, f"The request lacks this session's {CSRF_HEADER}. Reload the page.")
        elif not holder.role.includes(needed):
            answer = problem(
                403, f"The role {holder.role} may not do this. Use a token of the role {needed}."
            )
        scope["caller"] = holder
        return await answer(scope, receive, send)


def _password(credentials: str) -> bytes:
    try:
        return base64.b64decode(credentials).partition(b":")[2].strip()
    except ValueError:
        return b""


def _is_proven(session: Session, headers: Headers) -> bool:
    return hmac.compare_digest(headers.get(CSRF_HEADER, "").encode("latin-1"), session.csrf_token.encode())
