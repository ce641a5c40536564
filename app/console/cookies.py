"""Read a browser's session cookie, and add security headers to its answer."""

from urllib.parse import quote, urlencode

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from auxstage.api.access import BrowserAccess
from auxstage.console.security_headers import SECURITY_HEADERS
from auxstage.console.sessions import Sessions
from auxstage.console.sign_on import CALLBACK, LOGOUT, START


class CookieMiddleware:
    """Middleware that tells `RequireToken` what a browser's request brings. It refuses nothing itself.

    A request to the REST API without any cookie passes untouched.
    """

    def __init__(self, app: ASGIApp, sessions: Sessions) -> None:
        self._app, self._sessions = app, sessions
        self._public_paths = {"/sign-in", *((START, CALLBACK, LOGOUT) if sessions.has_people else ())}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        path = scope["path"]
        is_api = path.startswith("/api/")
        if is_api and not any(name == b"cookie" for name, _ in scope["headers"]):
            return await self._app(scope, receive, send)

        request, is_static = HTTPConnection(scope), path.startswith("/static/")
        cookie = None if is_static else request.cookies.get(self._sessions.cookie_name)
        session = await run_in_threadpool(self._sessions.find, cookie) if cookie else None
        wants_page = (
            not is_api and scope["method"] == "GET" and "text/html" in request.headers.get("accept", "")
        )
        BrowserAccess(
            session=session,
            is_public=is_static or path in self._public_paths,
            login_redirect=_login_redirect(scope) if wants_page else None,
        ).attach_to(scope)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(SECURITY_HEADERS)
                headers.setdefault("Cache-Control", "no-cache" if is_static else "no-store")
            await send(message)

        return await self._app(scope, receive, send_with_headers)


def _login_redirect(scope: Scope) -> RedirectResponse:
    """Return a redirect to the sign-in form, which then leads back to the page that was asked for."""
    target = f"{quote(scope['path'])}?{scope['query_string'].decode('latin-1')}".rstrip("?")
    query = "" if target == "/" else f"?{urlencode({'next': target})}"
    return RedirectResponse(f"/sign-in{query}", 303)
