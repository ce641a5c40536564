"""Limits that hold for every route, and are checked before any work is done."""

from urllib.parse import parse_qsl

from starlette.requests import Request
from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from auxstage.api.problems import outage, problem
from auxstage.catalog.database import CatalogError

LONGEST_QUERY = 32 << 10


class UrlLimitProtocol(HttpToolsProtocol):
    """uvicorn would gather an address of any length, and then refuse it without a reason."""

    def on_url(self, url: bytes) -> None:
        super().on_url(url[: LONGEST_QUERY + 2 - len(self.url)])


class Limits:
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
        if b"wait" not in query or dict(parse_qsl(query.decode("latin-1"))).get("wait", "0") in (
            "0",
            "false",
        ):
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
