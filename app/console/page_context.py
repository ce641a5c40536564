"""Give each page its caller, its mission, and a way to call the REST API.

Pages call the API as their visitor, so its rules and roles hold.
"""

import re
from collections.abc import Callable, Coroutine
from datetime import datetime
from typing import Annotated, Any, TypeVar
from urllib.parse import urlencode

import httpx
from fastapi import Depends, HTTPException, Request, Response
from fastapi.routing import APIRoute
from starlette.concurrency import run_in_threadpool

from auxstage.api.access import CSRF_HEADER, browser_access_of, caller_of
from auxstage.api.documents import Json
from auxstage.api.problems import status_of
from auxstage.api.serving.pools import Pool, Pools
from auxstage.api.serving.reads import read_inline_or_in_thread
from auxstage.api.state import state_of
from auxstage.catalog.database import Transaction
from auxstage.catalog.tokens import Role
from auxstage.console.periods import with_whole_days
from auxstage.console.rendering import render
from auxstage.deployment import clock
from auxstage.errors import QueryError
from auxstage.long_work import AbandonedError
from auxstage.selection.times import format_time, parse_time

Result = TypeVar("Result")

_FORWARDED_HEADERS = (b"host", b"authorization", b"cookie")
_REPORT_PAGES = re.compile(r"/(impact|timeline|recall.*|retention/dry-run|campaigns/.+/(plan|promotion))")
_FILE_PAGES = re.compile(r"/products/.+/(comparison|look)")
_CALLER_LEFT = 499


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
        self.clock = clock.status(self.deployment.catalog)
        self.missions = self._packs.by_name
        self.mission = self._default_mission = self._packs.named(None)
        given = {name: text for name, value in request.query_params.items() if (text := value.strip())}
        self.query = with_whole_days(given, self.now)
        """The URL's parameters. A field that is left empty counts as not given."""

    def select_mission(self, name: str) -> None:
        """Make this the page's mission, or raise `QueryError` if the packs have none of that name."""
        self.mission = self._packs.named(name)

    def require(self, is_allowed: bool, role: str) -> None:
        """Raise a 403 that names the role needed, unless `is_allowed`."""
        if not is_allowed:
            raise HTTPException(403, f"This page is for the role {role}. Sign in with such a token.")

    def time(self, name: str, default: datetime) -> datetime:
        """Return the time in the URL's parameter of this name, or else `default`."""
        return parse_time(self.query[name]) if name in self.query else default

    def link(self, path: str, /, **query: object) -> str:
        """Return a link to another page, within the same mission."""
        mission = None if self.mission is self._default_mission else self.mission.name
        return f"{path}?{encode_query({'mission': mission, **query})}".rstrip("?")

    def link_to_self(self, /, **changed: object) -> str:
        """Return a link to this page with some parameters changed. None removes one."""
        return f"{self.request.url.path}?{encode_query(self.query | changed)}".rstrip("?")

    async def api_get(self, path: str, /, **query: object) -> Json:
        """Return the JSON of a GET under /api/v1, within this process. A refusal raises `HTTPException`."""
        return await self._call("GET", path, query)

    async def api_dry_run(self, path: str, body: Json | None = None) -> Json:
        """Return the JSON of a POST under /api/v1 with `dry_run=true`."""
        return await self._call("POST", path, {"dry_run": "true"}, body)

    async def _call(self, method: str, path: str, query: dict[str, object], body: Json | None = None) -> Json:
        headers = [header for header in self.request.headers.raw if header[0] in _FORWARDED_HEADERS]
        headers.append((CSRF_HEADER.encode(), self._csrf_token.encode()))
        url = f"{self.request.url.scheme}://console/api/v1{path}?{encode_query(query)}"
        transport = httpx.ASGITransport(self.request.app)
        response = await transport.handle_async_request(
            httpx.Request(method, url, headers=headers, json=body)
        )
        await response.aread()
        if response.status_code != 200:
            raise HTTPException(response.status_code, response.json()["detail"])
        answer: Json = response.json()
        return answer

    async def read(self, work: Callable[[Transaction], Result]) -> Result:
        """Run `work` in a read transaction, in a thread, and return its result."""
        return await read_inline_or_in_thread(self.deployment.catalog, work, is_long=True)

    async def render(self, template: str, status_code: int = 200, /, **values: object) -> Response:
        """Render a page's template in a thread, with these values and those that every page needs."""
        common = {"notice": self.deployment.settings.notice, "csrf_token": self._csrf_token}
        return await run_in_threadpool(render, template, status_code, context=self, **common, **values)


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
    """A route that takes one turn in a pool for all that its page asks, and shows a refusal as a page."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        """Return FastAPI's handler, wrapped to render `HTTPException` and `QueryError`."""
        handle = super().get_route_handler()

        async def handle_or_explain(request: Request) -> Response:
            pools, headers = state_of(request.app).pools, None
            try:
                async with pools.turn(_pool_of(self.path, pools), request.receive) as turn:
                    await turn.begin()
                    return await handle(request)
            except AbandonedError:
                return Response(status_code=_CALLER_LEFT)
            except HTTPException as error:
                status, detail, headers = error.status_code, error.detail, error.headers
            except QueryError as error:
                status, detail = status_of(error), str(error)
            context = await run_in_threadpool(PageContext, request)
            page = await context.render("refusal.html", status, status=status, detail=detail)
            page.headers.update(headers or {})
            return page

        return handle_or_explain


def _pool_of(path: str, pools: Pools) -> Pool:
    if _REPORT_PAGES.fullmatch(path):
        return pools.reports
    return pools.file_reads if _FILE_PAGES.fullmatch(path) else pools.lists
