"""Sign in, by the link that `serve` prints or with any token, and sign out."""

import re
from urllib.parse import parse_qsl, urlsplit

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from starlette.concurrency import run_in_threadpool

from auxstage.api import bodies
from auxstage.api.access import Authenticator, browser_access_of
from auxstage.api.state import state_of
from auxstage.catalog import tokens
from auxstage.console.rendering import render
from auxstage.console.sessions import SESSION_SECONDS, TICKET_SECONDS, Sessions

_LARGEST_FORM = 16 << 10
_YEAR_SECONDS = 365 * 24 * 3600


def routes(sessions: Sessions, authenticator: Authenticator) -> APIRouter:
    """Return a router with /sign-in and /sign-out."""
    router = APIRouter()

    def begin_session(request: Request, name: str, target: str) -> Response:
        response = RedirectResponse(local_path(target), 303)
        set_cookie(request, response, sessions.cookie_name, sessions.begin(name), SESSION_SECONDS)
        return response

    @router.get("/sign-in")
    async def sign_in_page(request: Request) -> Response:
        ticket, target = request.query_params.get("ticket"), request.query_params.get("next", "/")
        if ticket is None:
            return form(request, target)
        if await run_in_threadpool(sessions.redeem, ticket):
            return begin_session(request, tokens.LOCAL, target)
        session = browser_access_of(request.scope).session
        if session and await authenticator.token_for_session(session):
            return RedirectResponse(local_path(target), 303)
        error = f"The link works once, within {TICKET_SECONDS // 60} minutes. Sign in with a token instead."
        return form(request, target, error, 401)

    @router.post("/sign-in")
    async def sign_in(request: Request) -> Response:
        if _is_cross_site(request):
            return form(request, "/", "The form came from another site. Sign in here instead.", 403)
        fields = await read_form(request)
        target = fields.get("next", "/")
        if token := await authenticator.token_for_secret(fields.get("token", "").strip().encode()):
            return begin_session(request, token.name, target)
        error = "The token is not valid. It may be cut short, revoked or expired."
        return form(request, target, error, 401, field="token")

    @router.post("/sign-out")
    def sign_out(request: Request) -> Response:
        sessions.end(request.cookies.get(sessions.cookie_name, ""))
        response = Response(status_code=204)
        response.delete_cookie(sessions.cookie_name)
        if (session := browser_access_of(request.scope).session) and session.person:
            note_sign_out(request, response, sessions)
        return response

    return router


def form(
    request: Request, target: str, error: str | None = None, status: int = 200, field: str | None = None
) -> Response:
    """Return the sign-in page, which leads to `target`. An error stands under its `field`, if it has one."""
    settings = state_of(request.app).deployment.settings
    provider = urlsplit(settings.oidc_issuer).hostname if settings.oidc_issuer else None
    values = {"next": local_path(target), "error": error, "notice": settings.notice, "provider": provider}
    return render("sign_in.html", status, field=field, **values)


async def read_form(request: Request) -> dict[str, str]:
    """Return the fields of a small form."""
    return dict(parse_qsl((await bodies.read_body(request, _LARGEST_FORM)).decode(errors="replace")))


def set_cookie(
    request: Request, response: Response, name: str, value: str, seconds: int, path: str = "/"
) -> None:
    """Set a cookie that no script can read, and that keeps to TLS if it came that way."""
    # Lax, so that a link from an alert opens its page, and the identity provider can send a browser back.
    response.set_cookie(
        name, value, seconds, path=path, secure=request.url.scheme == "https", httponly=True, samesite="lax"
    )


def note_sign_out(request: Request, response: Response, sessions: Sessions) -> None:
    """Have this browser's next sign-on ask who is there.

    The identity provider's own session would otherwise sign in the next person at the desk as the last one.
    """
    set_cookie(request, response, sessions.signed_out_cookie_name, "1", _YEAR_SECONDS)


def local_path(target: str) -> str:
    """Return `target` if it is a path on this host, or else `/`.

    Browsers read `//host` and `/\\host` as another host, and drop tabs and line breaks first.
    """
    return target if re.fullmatch(r"/(?![/\\])[!-~]*", target) else "/"


def _is_cross_site(request: Request) -> bool:
    """Return whether the browser says that a form came from another site.

    There is no session yet, so there is no CSRF token to check.
    """
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("origin")
    return origin is not None and origin.partition("://")[2] != urlsplit(str(request.url)).netloc
