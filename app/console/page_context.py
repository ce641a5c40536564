"""Give each page its caller, its mission, and a way to call the REST API.

Pages call the API as their visitor, so its rules and roles hold.
"""

import re
from collections.abc import Callable, Coroutine, Mapping
from contextlib import suppress
from datetime import datetime
from html import unescape
from typing import Annotated, Any, TypeVar
from urllib.parse import unquote, urlencode

import httpx
from fastapi import Depends, HTTPException, Request, Response
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute
from starlette.concurrency import run_in_threadpool

from auxstage.api.access import CSRF_HEADER, browser_access_of, caller_of
from auxstage.api.documents import Json
from auxstage.api.problems import status_of
from auxstage.api.serving.pools import Pool, Pools
from auxstage.api.serving.reads import read_inline_or_in_thread
from auxstage.api.state import state_of
from auxstage.catalog import approvals
from auxstage.catalog.database import Transaction
from auxstage.catalog.tokens import Role
from auxstage.console.mission_links import in_mission, mission_of, page_in_mission
from auxstage.console.periods import with_whole_days
from auxstage.console.refusals.kept_forms import refilled_forms
from auxstage.console.rendering import render
from auxstage.deployment import clock
from auxstage.errors import QueryError
from auxstage.long_work import AbandonedError
from auxstage.selection.times import format_time, parse_time

Result = TypeVar("Result")
Handler = Callable[[Request], Coroutine[Any, Any, Response]]

_FORWARDED_HEADERS = (b"host", b"authorization", b"cookie")
_REPORT_PAGES = re.compile(
    r"/(impact|timeline|recall.*|retention/dry-run|campaigns/.+/(plan|promotion|advance|close))"
)
_FILE_PAGES = re.compile(r"/products/.+/(comparison|look)")
_CALLER_LEFT = 499
_CONTEXT_KEY, _FORM_ONLY_KEY = "page_context", "wants_form_only"


class Refusal(HTTPException):
    """Why a page cannot show what was asked, with the parameter at fault if that is known."""

    def __init__(
        self, status: int, detail: str, field: str | None = None, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(status, detail, headers)
        self.field = field

    @classmethod
    def of(cls, error: HTTPException | QueryError) -> "Refusal":
        """Return the refusal for an error that a page has raised."""
        if isinstance(error, QueryError):
            return cls(status_of(error), str(error), error.field)
        return cls(error.status_code, error.detail, getattr(error, "field", None), error.headers)


class PageContext:
    """What a page works with during one request. Templates get it as `context`.

    Making one reads the packs in force from the catalog, so do that in a thread.
    """

    def __init__(self, request: Request) -> None:
        self.request, self.deployment = request, state_of(request.app).deployment
        self.caller = caller_of(request.scope)
        session = browser_access_of(request.scope).session
        self._csrf_token = session.csrf_token if session else ""
        self.is_operator = self.caller.role is Role.OPERATOR
        self.may_deliver = self.caller.role.includes(Role.PROVIDER)
        with self.deployment.catalog.read() as tx:
            self.now, self._packs = tx.at, self.deployment.packs.at(tx)
            waiting = approvals.count_pending(tx) if self.deployment.settings.approval else 0
        self.approvals_label = f"Approvals ({waiting})" if waiting else "Approvals"
        self.clock = clock.status(self.deployment.catalog)
        self.missions = self._packs.by_name
        self.mission = self._default_mission = self._packs.named(None)
        given = {name: text for name, value in request.query_params.items() if (text := value.strip())}
        self.query = with_whole_days(given, self.now)
        """The URL's parameters. A field that is left empty counts as not given."""
        self.chosen_mission = None
        """The mission that the URL names. A page about something of another mission has that one instead."""
        with suppress(QueryError):
            if "mission" in self.query:
                self.mission = self.chosen_mission = self._packs.named(self.query["mission"])
        self.wants_form_only: bool = request.scope.get(_FORM_ONLY_KEY, False)
        """Whether the page is drawn only for its form, in which a refusal will be shown."""
        request.scope[_CONTEXT_KEY] = self

    @property
    def linked_mission(self) -> str | None:
        """Return the mission that the page's links name: none, if it is the default and was never chosen."""
        is_implied = self.mission is self._default_mission and self.chosen_mission is None
        return None if is_implied else self.mission.name

    def select_mission(self, name: str) -> None:
        """Make this the page's mission, or raise `QueryError` if the packs have none of that name."""
        self.mission = self._packs.named(name)

    def require(self, is_allowed: bool, role: str) -> None:
        """Raise a 403 that names the role needed, unless `is_allowed`."""
        if not is_allowed:
            remedy = "Sign in with an account or a token that has it."
            raise HTTPException(403, f"This page is for the role {role}. {remedy}")

    def time(self, name: str, default: datetime) -> datetime:
        """Return the time in the URL's parameter of this name, or else `default`."""
        try:
            return parse_time(self.query[name]) if name in self.query else default
        except QueryError as error:
            error.field = name
            raise

    def link(self, path: str, /, **query: object) -> str:
        """Return a link to another page, within the same mission."""
        return f"{path}?{encode_query({'mission': self.linked_mission, **query})}".rstrip("?")

    def link_to_self(self, /, **changed: object) -> str:
        """Return a link to this page with some parameters changed. None removes one."""
        return f"{self.request.url.path}?{encode_query(self.query | changed)}".rstrip("?")

    async def api_get(self, path: str, /, **query: object) -> Json:
        """Return the JSON of a GET under /api/v1, within this process. A refusal raises `HTTPException`."""
        return await self._call("GET", path, query)

    async def api_dry_run(
        self, path: str, body: Json | None = None, *, method: str = "POST", **query: object
    ) -> Json:
        """Return the JSON of a request under /api/v1 with `dry_run=true`."""
        return await self._call(method, path, {**query, "dry_run": "true"}, body)

    async def _call(self, method: str, path: str, query: dict[str, object], body: Json | None = None) -> Json:
        headers = [header for header in self.request.headers.raw if header[0] in _FORWARDED_HEADERS]
        headers.append((CSRF_HEADER.encode(), self._csrf_token.encode()))
        url = f"{self.request.url.scheme}://console/api/v1{path}?{encode_query(query)}"
        transport = httpx.ASGITransport(self.request.app)
        response = await transport.handle_async_request(
            httpx.Request(method, url, headers=headers, json=body)
        )
        await response.aread()
        answer: Json = response.json()
        # A page that has a resource's path is about that resource, and so is of its mission.
        is_own = unquote(path) == self.request.scope["path"]
        if is_own and response.status_code == 422 and answer.get("field") in self.request.path_params:
            raise Refusal(404, no_page_at(self.request))
        if response.status_code != 200:
            raise Refusal(response.status_code, answer["detail"], answer.get("field"))
        if is_own:
            self.mission = self.missions.get(mission_of(answer) or "", self.mission)
        return answer

    async def read(self, work: Callable[[Transaction], Result]) -> Result:
        """Run `work` in a read transaction, in a thread, and return its result."""
        return await read_inline_or_in_thread(self.deployment.catalog, work, is_long=True)

    async def render(self, template: str, status_code: int = 200, /, **values: object) -> Response:
        """Render a page's template in a thread, with these values and those that every page needs."""
        common = {"notice": self.deployment.settings.notice, "csrf_token": self._csrf_token}

        def draw() -> Response:
            page = render(template, status_code, context=self, **common, **values)
            if not self.linked_mission:
                return page
            return HTMLResponse(page_in_mission(bytes(page.body).decode(), self.linked_mission), status_code)

        return await run_in_threadpool(draw)


def no_page_at(request: Request) -> str:
    """Return the message for an unknown address."""
    return f"There is no page at {request.url.path}. Check the address, or choose a page."


def encode_query(query: dict[str, Any]) -> str:
    """Return a URL's query, with times formatted and every None left out."""
    given = {
        name: format_time(value) if isinstance(value, datetime) else value
        for name, value in query.items()
        if value is not None
    }
    return urlencode(given, doseq=True, safe=":")


def _page_context(request: Request) -> PageContext:
    """Return the context for the mission that the URL names. FastAPI runs this in a thread."""
    context = PageContext(request)
    if "mission" in context.query:
        context.select_mission(context.query["mission"])
    return context


ThePageContext = Annotated[PageContext, Depends(_page_context)]


class PageRoute(APIRoute):
    """A route that takes one turn in a pool for all that its page asks, and shows a refusal as a page.

    A page need not catch a refusal of what its form asks: the form is shown again, with the error in it.
    """

    def get_route_handler(self) -> Handler:
        """Return FastAPI's handler, wrapped to render `HTTPException` and `QueryError`."""
        handle = super().get_route_handler()

        async def handle_or_explain(request: Request) -> Response:
            pools, unasked = state_of(request.app).pools, None
            try:
                async with pools.turn(_pool_of(self.path, pools), request.receive) as turn:
                    await turn.begin()
                    try:
                        return _in_mission(await handle(request), request)
                    except (HTTPException, QueryError) as error:
                        if _is_about_question(Refusal.of(error), request):
                            unasked = await _page_without_question(handle, request)
                        raise
            except AbandonedError:
                return Response(status_code=_CALLER_LEFT)
            except (HTTPException, QueryError) as error:
                return await refusal_page(request, Refusal.of(error), unasked)

        return handle_or_explain


async def refusal_page(request: Request, refusal: Refusal, unasked: str | None = None) -> Response:
    """Return the page for a refusal. `unasked` is the HTML of the page without the URL's question."""
    context = request.scope.get(_CONTEXT_KEY) or await run_in_threadpool(PageContext, request)
    forms, heading = [], None
    if unasked:
        typed = {name: request.query_params.getlist(name) for name in request.query_params}
        forms = refilled_forms(unasked, request.url.path, typed, refusal.detail, refusal.field)
    if unasked and forms and (title := re.search(r"<title>(.*) · auxstage</title>", unasked)):
        heading = unescape(title[1])
    status = refusal.status_code
    page: Response = await context.render(
        "refusal.html", status, status=status, detail=refusal.detail, forms=forms, heading=heading
    )
    page.headers.update(refusal.headers or {})
    return page


def _is_about_question(refusal: Refusal, request: Request) -> bool:
    """Return whether a person may mend a refusal in the page's form. A script that loads a part has none."""
    return refusal.status_code in (400, 404, 409, 410, 422) and "x-part" not in request.headers


async def _page_without_question(handle: Handler, request: Request) -> str | None:
    """Return a page's HTML for a URL that names only the mission, or None if that is refused too."""
    query = encode_query({"mission": request.query_params.get("mission")})
    scope = {**request.scope, "query_string": query.encode(), _FORM_ONLY_KEY: True}
    try:
        return bytes((await handle(Request(scope, request.receive))).body).decode()
    except (HTTPException, QueryError):
        return None


def _in_mission(response: Response, request: Request) -> Response:
    """Return a page's response. If it redirects, it does so within the page's mission."""
    context = request.scope.get(_CONTEXT_KEY)
    if context and context.linked_mission and "location" in response.headers:
        response.headers["location"] = in_mission(response.headers["location"], context.linked_mission)
    return response


def _pool_of(path: str, pools: Pools) -> Pool:
    if _REPORT_PAGES.fullmatch(path):
        return pools.reports
    return pools.file_reads if _FILE_PAGES.fullmatch(path) else pools.lists
