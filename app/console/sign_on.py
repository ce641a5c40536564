"""Sign in through the identity provider, and hear from it when a person's sessions must end."""

import logging
from typing import TYPE_CHECKING

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse, RedirectResponse
from starlette.concurrency import run_in_threadpool

from auxstage.api.access import browser_access_of
from auxstage.api.sign_on.claims import person_of
from auxstage.api.sign_on.errors import NoRoleError, ProviderDownError, SignOnError
from auxstage.console import sign_in
from auxstage.console.sessions import ATTEMPT_SECONDS, Sessions
from auxstage.settings import Settings

if TYPE_CHECKING:
    from auxstage.api.sign_on.provider import IdentityProvider

log = logging.getLogger(__name__)

START, CALLBACK, LOGOUT = "/sign-in/oidc", "/sign-in/oidc/callback", "/sign-in/oidc/logout"

# A browser drops a cookie of more than 4 KiB, and the target is kept in hex.
_LONGEST_TARGET = 1500


def routes(sessions: Sessions, provider: "IdentityProvider", settings: Settings) -> APIRouter:
    """Return a router with the start and the end of the code flow, and back-channel logout."""
    from auxstage.api.sign_on.provider import Attempt

    router = APIRouter()

    def attempt_of(request: Request, state: str) -> Attempt:
        nonce, verifier = (sessions.secret_of_attempt(state, use) for use in ("nonce", "code verifier"))
        return Attempt(state, nonce, verifier, str(request.url.replace(path=CALLBACK, query="")))

    def cookie_name(state: str) -> str:
        # One for each attempt, so that several tabs can sign in at once.
        return f"{sessions.cookie_name}-{state}"

    @router.get(START)
    async def start(request: Request) -> Response:
        target = sign_in.local_path(request.query_params.get("next", "/"))
        state, cookie = sessions.begin_attempt(target if len(target) <= _LONGEST_TARGET else "/")
        must_ask = sessions.signed_out_cookie_name in request.cookies
        try:
            url = await provider.authorization_url(attempt_of(request, state), must_ask)
        except SignOnError as error:
            return sign_in.form(request, target, str(error), error.status)
        response = RedirectResponse(url, 303)
        sign_in.set_cookie(request, response, cookie_name(state), cookie, ATTEMPT_SECONDS, CALLBACK)
        return response

    @router.get(CALLBACK)
    async def finish(request: Request) -> Response:
        state = request.query_params.get("state", "")
        target = sessions.target_of_attempt(state, request.cookies.get(cookie_name(state), ""))
        if target is None:
            if browser_access_of(request.scope).session:
                # The browser's Back button leads here.
                return RedirectResponse("/", 303)
            error = f"This sign-in took over {ATTEMPT_SECONDS // 60} minutes, or began in another browser."
            return sign_in.form(request, "/", f"{error} Sign in again.", 401)
        try:
            response = await begin_session(request, state, target)
        except SignOnError as error:
            log.info("a sign-in failed: %s", error)
            response = sign_in.form(request, target, str(error), error.status)
            if isinstance(error, NoRoleError):
                sign_in.note_sign_out(request, response, sessions)
        response.delete_cookie(cookie_name(state), CALLBACK)
        return response

    async def begin_session(request: Request, state: str, target: str) -> Response:
        sources = await provider.redeem(attempt_of(request, state), request.query_params)
        subject = sources[0]["sub"]
        try:
            person = person_of(settings, *sources)
        except NoRoleError:
            await run_in_threadpool(sessions.end_for, subject)
            raise
        cookie = await run_in_threadpool(sessions.begin_for, person, subject)
        log.info("%s signed in as %s", person.name, person.role)
        response = RedirectResponse(target, 303)
        sign_in.set_cookie(request, response, sessions.cookie_name, cookie, sessions.person_seconds)
        response.delete_cookie(sessions.signed_out_cookie_name)
        return response

    @router.post(LOGOUT)
    async def back_channel_logout(request: Request) -> Response:
        token = (await sign_in.read_form(request)).get("logout_token", "")
        try:
            subject = await provider.signed_out(token.encode())
        except SignOnError as error:
            status = 503 if isinstance(error, ProviderDownError) else 400
            return JSONResponse({"error": "invalid_request", "error_description": str(error)}, status)
        await run_in_threadpool(sessions.end_for, subject)
        return Response()

    return router
