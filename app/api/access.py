"""Nothing but health answers without a token."""

import hmac
from collections.abc import Collection

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from auxstage.api.problems import problem


class RequireToken:
    """A middleware, so that a new route is closed by default and a stranger's upload is never stored."""

    def __init__(self, app: ASGIApp, tokens: Collection[str], open_paths: Collection[str]) -> None:
        self._app, self._open_paths = app, open_paths
        self._tokens = [token.encode() for token in tokens if token]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or scope["path"] in self._open_paths:
            return await self._app(scope, receive, send)
        scheme, _, given = Headers(scope=scope).get("authorization", "").partition(" ")
        offered = given.strip().encode("latin-1")
        if scheme.lower() == "bearer" and any(hmac.compare_digest(offered, token) for token in self._tokens):
            return await self._app(scope, receive, send)
        cause = "The token is not valid" if given else "A token is needed"
        detail = f"{cause}. Send 'Authorization: Bearer' with the file 'token' of the service's data folder."
        return await problem(401, detail, headers={"WWW-Authenticate": "Bearer"})(scope, receive, send)
