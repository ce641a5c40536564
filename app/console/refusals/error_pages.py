"""Answer a browser with a page wherever a program would get a problem document."""

import json
from collections.abc import Mapping

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from auxstage.api.state import state_of
from auxstage.catalog.database import CatalogError
from auxstage.console.page_context import Refusal, no_page_at, refusal_page
from auxstage.console.rendering import render
from auxstage.console.security_headers import SECURITY_HEADERS

_FOR_PROGRAMS = ("/api/", "/odata/", "/healthz", "/readyz", "/metrics")
_PROBLEM = "application/problem+json"
_NO_ROUTE = (404, 405)


class ErrorPages:
    """The outermost middleware. It covers what no page's route sees: an unknown address, and an outage."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"].startswith(_FOR_PROGRAMS) or not _wants_page(scope):
            return await self._app(scope, receive, send)
        held: list[Message] = []
        has_begun = False

        async def send_unless_problem(message: Message) -> None:
            nonlocal has_begun
            if held or (not has_begun and Headers(scope=message).get("content-type") == _PROBLEM):
                held.append(message)
            else:
                has_begun = True
                await send(message)

        request = Request(scope)
        try:
            await self._app(scope, receive, send_unless_problem)
        except Exception:
            if not has_begun:
                page = await _plain_page(request, 500, "The service failed. Its log has the cause.")
                await page(scope, receive, send)
            # The server logs it.
            raise
        if held:
            problem = json.loads(b"".join(message["body"] for message in held[1:]))
            page = await _page(request, problem, Headers(scope=held[0]))
            await page(scope, receive, send)
        return None


def _wants_page(scope: Scope) -> bool:
    return "text/html" in Headers(scope=scope).get("accept", "")


async def _page(request: Request, problem: Mapping[str, str], headers: Headers) -> Response:
    """Return the page for a problem document. If the visitor is known, it has the navigation."""
    status, detail = int(problem["status"]), problem["detail"]
    page = None
    if status in _NO_ROUTE:
        detail = no_page_at(request)
        try:
            page = await refusal_page(request, Refusal(status, detail))
        # The static files and the sign-in have no visitor.
        except (KeyError, CatalogError):
            page = None
    page = page or await _plain_page(request, status, detail)
    page.headers.update(SECURITY_HEADERS)
    page.headers.update({name: it for name, it in headers.items() if not name.startswith("content-")})
    return page


async def _plain_page(request: Request, status: int, detail: str) -> Response:
    """Return a page that needs neither the catalog nor a visitor."""
    notice = state_of(request.app).deployment.settings.notice
    mission = request.query_params.get("mission")
    page = await run_in_threadpool(
        render, "plain_refusal.html", status, status=status, detail=detail, notice=notice, mission=mission
    )
    page.headers.update({**SECURITY_HEADERS, "Cache-Control": "no-store"})
    return page
