"""Authenticate each request, and check the caller's role.

Only health and signing in answer without a token, and only reading is open to every role.
"""

import base64
import hashlib
import hmac
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, NamedTuple, cast

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from auxstage.api.problems import problem
from auxstage.api.serving import known_tokens
from auxstage.api.serving.known_tokens import Check, KnownToken, RevokedError
from auxstage.api.serving.reads import read_inline_or_in_thread, run_inline_or_in_thread
from auxstage.api.sign_on.claims import is_jwt
from auxstage.api.sign_on.errors import SignOnError
from auxstage.catalog import tokens
from auxstage.catalog.database import Catalog
from auxstage.catalog.people import Person
from auxstage.catalog.tokens import Role, Token

if TYPE_CHECKING:
    from auxstage.api.sign_on.provider import IdentityProvider

CSRF_HEADER = "X-CSRF-Token"
ODATA = "/odata/v1"
BASIC_CHALLENGE = {"WWW-Authenticate": 'Basic realm="auxstage"'}

_READING_METHODS = ("GET", "HEAD", "OPTIONS")
_SELECTIONS = ("/api/v1/select", "/api/v1/resolve")
_CALLER_KEY, _BROWSER_KEY = "caller", "browser_access"


class _Roles(NamedTuple):
    """The least roles that may read a resource, and change it."""

    read: Role
    change: Role


_ROLES_BY_RESOURCE = {
    "deliveries": _Roles(Role.READER, Role.PROVIDER),
    "products": _Roles(Role.READER, Role.PROVIDER),
    # Its POST only asks, for many granules.
    "resolve": _Roles(Role.READER, Role.READER),
    "uploads": _Roles(Role.PROVIDER, Role.PROVIDER),
    "tokens": _Roles(Role.OPERATOR, Role.OPERATOR),
    "audit": _Roles(Role.OPERATOR, Role.OPERATOR),
    "/sign-out": _Roles(Role.READER, Role.READER),
}
_DEFAULT_ROLES = _Roles(Role.READER, Role.OPERATOR)


class Session(NamedTuple):
    """A browser that has signed in."""

    name: str
    """The name of the token that it signed in with, or of its person."""
    csrf_token: str
    """Only our own pages know it. The cookie proves nothing, because it is sent for other sites too."""
    person: Person | None = None
    """Whom the identity provider signed in. It is None for a token."""


class BrowserAccess(NamedTuple):
    """What the console's `CookieMiddleware` found out about a request, for `RequireToken` to act on."""

    session: Session | None = None
    is_public: bool = False
    """Whether the path needs no token: the sign-in page and the static files."""
    login_redirect: Response | None = None
    """The answer to give in place of a 401, where a browser asks for a page."""

    def attach_to(self, scope: Scope) -> None:
        """Put this in a request's scope, where `browser_access_of` finds it."""
        scope[_BROWSER_KEY] = self


_NO_BROWSER = BrowserAccess()


def browser_access_of(scope: Scope) -> BrowserAccess:
    """Return what the console found out about a request. If it did not look, that grants nothing."""
    access: BrowserAccess = scope.get(_BROWSER_KEY, _NO_BROWSER)
    return access


def caller_of(scope: Scope) -> Token:
    """Return the token with which `RequireToken` let a request in."""
    return cast(Token, scope[_CALLER_KEY])


class Authenticator:
    """Finds the token or the person behind a secret or a session."""

    def __init__(
        self, catalog: Catalog, operators: Mapping[str, str], provider: "IdentityProvider | None" = None
    ) -> None:
        """`operators` are the secrets that need no catalog, by their names in the audit trail."""
        self._catalog, self._provider = catalog, provider
        self._operators = {name: secret.encode() for name, secret in operators.items() if secret}

    async def caller_for_secret(self, offered: bytes) -> Token | None:
        """Do what `token_for_secret` does, but also take the identity provider's access tokens.

        Raise `SignOnError` if one of those is refused, or cannot be checked.
        """
        if self._provider and is_jwt(offered):
            return self._operator_with(offered) or await self._provider.bearer_of(offered)
        return await self.token_for_secret(offered)

    async def token_for_secret(self, offered: bytes) -> Token | None:
        """Return the token that has this secret, or None if there is none or it is revoked."""
        return self._operator_with(offered) or await run_inline_or_in_thread(
            lambda nonblocking: tokens.holder_of(self._catalog, offered, nonblocking)
        )

    async def why_refused(self, offered: bytes) -> str:
        """Return why `token_for_secret` finds no token, as a sentence without its full stop."""
        ended = await read_inline_or_in_thread(self._catalog, lambda tx: tokens.why_ended(tx, offered))
        return ended or "The token is not valid"

    def _operator_with(self, offered: bytes) -> Token | None:
        for name, secret in self._operators.items():
            if hmac.compare_digest(offered, secret):
                return Token(name, Role.OPERATOR)
        return None

    def is_operators(self, token: Token) -> bool:
        """Return whether a token is one of those that need no catalog."""
        return token.name in self._operators

    async def token_for_session(self, session: Session) -> Token | None:
        """Return a session's person or token, or None if that token has been revoked or has expired."""
        if session.person:
            return session.person
        if session.name in self._operators:
            return Token(session.name, Role.OPERATOR)
        return await read_inline_or_in_thread(self._catalog, lambda tx: tokens.valid_named(tx, session.name))


class RequireToken:
    """Middleware that refuses a request unless it has a valid token of a sufficient role.

    Being middleware, it closes a new route by default, and refuses an upload before any of it is stored.

        credential       where it counts
        Bearer           everywhere
        Basic            only for reading under /odata/v1
        session cookie   if neither of those applies; a change also needs the session's CSRF token

    With a `provider`, its access tokens count wherever a token does.
    """

    def __init__(
        self,
        app: ASGIApp,
        catalog: Catalog,
        operators: Mapping[str, str],
        open_paths: Collection[str],
        provider: "IdentityProvider | None" = None,
    ) -> None:
        self._app, self._open_paths = app, open_paths
        self._authenticator = Authenticator(catalog, operators, provider)
        self._known: dict[bytes, KnownToken] = {}
        """The catalog's tokens that have made a selection, by the digest of their secret."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        browser = browser_access_of(scope)
        if scope["type"] == "lifespan" or scope["path"] in self._open_paths or browser.is_public:
            return await self._app(scope, receive, send)
        secret = _secret_of_selection(scope)
        if secret and (known := self._known.get(_digest(secret))):
            return await self._checking_later(Check(secret, known), scope, receive, send)
        if refusal := await self._refusal(scope, browser):
            return await refusal(scope, receive, send)
        caller = caller_of(scope)
        # A read could check neither a person nor an operator's secret, because the catalog lists neither.
        if secret and not isinstance(caller, Person) and not self._authenticator.is_operators(caller):
            self._known[_digest(secret)] = KnownToken(caller)
        return await self._app(scope, receive, send)

    async def _checking_later(self, check: Check, scope: Scope, receive: Receive, send: Send) -> None:
        """Let a selection in with a known token, which its read checks.

        An answer without a read, such as an error, is held back until the token is checked in the usual way.
        """
        held: list[Message] = []

        async def send_once_checked(message: Message) -> None:
            if check.is_due:
                held.append(message)
            else:
                await send(message)

        scope[_CALLER_KEY], before = check.known.token, known_tokens.current.set(check)
        try:
            await self._app(scope, receive, send_once_checked)
        except RevokedError:
            self._known.pop(_digest(check.secret), None)
            check.is_due = False
            await self(scope, receive, send)
            return
        finally:
            check.is_due = False
            known_tokens.current.reset(before)
        # In an outage, the usual way would only wait for the same answer.
        if held and held[0]["status"] != 503 and (refusal := await self._refusal(scope, _NO_BROWSER)):
            await refusal(scope, receive, send)
        else:
            for message in held:
                await send(message)

    async def _refusal(self, scope: Scope, browser: BrowserAccess) -> Response | None:
        """Return the answer that refuses a request, or else None, with the caller put in its scope."""
        headers, is_change = Headers(scope=scope), scope["method"] not in _READING_METHODS
        scheme, _, credentials = headers.get("authorization", "").partition(" ")
        # A browser remembers Basic and sends it for other sites too, so it counts only where nothing changes.
        takes_basic = scope["path"].startswith(f"{ODATA}/") and not is_change
        caller, secret, session = None, None, None
        if scheme.lower() == "bearer":
            secret = credentials.strip().encode("latin-1")
        elif scheme.lower() == "basic" and takes_basic:
            secret = basic_password(credentials)
        elif session := browser.session:
            caller = await self._authenticator.token_for_session(session)
        if secret:
            try:
                caller = await self._authenticator.caller_for_secret(secret)
            except SignOnError as error:
                return _not_signed_on(error, takes_basic)

        if caller is None:
            cause = "The token is not valid" if credentials else "A token is needed"
            cause = await self._authenticator.why_refused(secret) if secret else cause
            return _unauthenticated(cause, takes_basic, browser)
        if session and is_change and not _has_csrf_token(session, headers):
            return problem(403, f"The request lacks this session's {CSRF_HEADER}. Reload the page.")
        needed = _needed_role(scope["path"], is_change)
        if not caller.role.includes(needed):
            remedy = "Ask for" if isinstance(caller, Person) else "Use a token of"
            return problem(403, f"The role {caller.role} may not do this. {remedy} the role {needed}.")
        scope[_CALLER_KEY] = caller
        return None


def _secret_of_selection(scope: Scope) -> bytes | None:
    """Return the bearer's secret if a request is for /select or /resolve, which every role may ask."""
    if scope["path"] not in _SELECTIONS or scope["method"] != "GET":
        return None
    scheme, _, credentials = Headers(scope=scope).get("authorization", "").partition(" ")
    return credentials.strip().encode("latin-1") if scheme.lower() == "bearer" else None


def _digest(secret: bytes) -> bytes:
    return hashlib.sha256(secret).digest()


def _not_signed_on(error: SignOnError, takes_basic: bool) -> Response:
    challenge = BASIC_CHALLENGE if takes_basic else {"WWW-Authenticate": 'Bearer error="invalid_token"'}
    return problem(error.status, str(error), {401: challenge, 503: {"Retry-After": "5"}}.get(error.status))


def _unauthenticated(cause: str, takes_basic: bool, browser: BrowserAccess) -> Response:
    if takes_basic:
        detail = f"{cause}. Send one from `auxstage token create` as Bearer, or as the password of Basic."
        return problem(401, detail, BASIC_CHALLENGE)
    detail = f"{cause}. Send 'Authorization: Bearer' with one from `auxstage token create`."
    return browser.login_redirect or problem(401, detail, {"WWW-Authenticate": "Bearer"})


def _needed_role(path: str, is_change: bool) -> Role:
    resource = path.removeprefix("/api/v1/").partition("/")[0] or path
    roles = _ROLES_BY_RESOURCE.get(resource, _DEFAULT_ROLES)
    return roles.change if is_change else roles.read


def basic_password(credentials: str) -> bytes:
    """Return the password in the credentials of Basic, or nothing if they are damaged."""
    try:
        return base64.b64decode(credentials).partition(b":")[2].strip()
    except ValueError:
        return b""


def _has_csrf_token(session: Session, headers: Headers) -> bool:
    return hmac.compare_digest(headers.get(CSRF_HEADER, "").encode("latin-1"), session.csrf_token.encode())
