"""Enforce the limits that hold for every route, before any work is done."""

from urllib.parse import parse_qsl

from starlette.requests import Request
from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from auxstage.api.problems import outage, problem
from auxstage.catalog.database import CatalogError

LONGEST_QUERY = 32 << 10


class UrlLimitProtocol(HttpToolsProtocol):
    """uvicorn's HTTP protocol, but it cuts a URL off just beyond the limit, for `Limits` to refuse.

    uvicorn itself would gather a URL of any length, and then refuse it without a reason.
    """

    def on_url(self, url: bytes) -> None:
        """Take the next piece of the URL, as far as there is room for it."""
        super().on_url(url[: LONGEST_QUERY + 2 - len(self.url)])


class Limits:
    """Middleware that refuses an overlong URL (414), and a request to wait if too many wait (503).

    As the outermost layer, it also answers 503 when another middleware cannot use the catalog.
    """

    def __init__(self, app: ASGIApp, most_waiting: int) -> None:
        self._app, self._most_waiting, self._waiting = app, most_waiting, 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            return await self._within_limits(scope, receive, send)
        except CatalogError as error:
            # No handler sees what a middleware raises, such as the look-up of a token.
            return await outage(Request(scope), error)(scope, receive, send)

    async def _within_limits(self, scope: Scope, receive: Receive, send: Send) -> None:
        query = scope.get("query_string", b"")
        if len(scope.get("raw_path", b"")) + len(query) > LONGEST_QUERY:
            detail = f"The path and query are longer than {LONGEST_QUERY:,} bytes. Ask for less at once."
            return await problem(414, detail)(scope, receive, send)
        if not _asks_to_wait(query):
            return await self._app(scope, receive, send)
        if self._waiting >= self._most_waiting:
            detail = (
                f"{self._most_waiting:,} requests wait already. Ask again later or without wait, or raise"
                " AUXSTAGE_MAX_WAITING."
            )
            return await problem(503, detail, {"Retry-After": "5"})(scope, receive, send)
        self._waiting += 1
        try:
            return await self._app(scope, receive, send)
        finally:
            self._waiting -= 1


def _asks_to_wait(query: bytes) -> bool:
    # Most queries need not be parsed.
    if b"wait" not in query:
        return False
    return dict(parse_qsl(query.decode("latin-1"))).get("wait", "0") not in ("0", "false")
