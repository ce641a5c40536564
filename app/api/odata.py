"""Serve AUXIP, the Copernicus ground segment's dialect of OData."""

from collections.abc import Callable, Coroutine
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Any
from urllib.parse import parse_qsl, quote, urlencode

import orjson
from fastapi import APIRouter, Request, Response, Security
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute
from fastapi.security import HTTPBasic
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection

from auxstage.api import files
from auxstage.api.access import BASIC_CHALLENGE, ODATA, basic_password
from auxstage.api.bodies import read_body
from auxstage.api.context import Caller, TheDeployment
from auxstage.api.openapi import FILE_ANSWER
from auxstage.api.problems import problem
from auxstage.api.state import state_of
from auxstage.auxip.odata_filter import FilterError
from auxstage.auxip.odata_query import PRODUCT_OPTIONS, SEARCH_OPTIONS, ODataQuery
from auxstage.catalog import listing
from auxstage.deployment.deployment import Deployment
from auxstage.errors import QueryError, unknown
from auxstage.pull.decisions import feed
from auxstage.selection.times import format_time

TOKEN_PATH = f"{ODATA}/token"

_LONGEST_FORM = 16 << 10
# Clients want a number even for a token that never expires.
_TOKEN_SECONDS = 3600


class _ODataRoute(APIRoute):
    """A route whose refusals are both a problem document and an OData error."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_or_refuse(request: Request) -> Response:
            try:
                if stray := [name for name in request.query_params if not name.startswith("$")]:
                    raise unknown("parameter", stray[0], SEARCH_OPTIONS)
                return await handle(request)
            except HTTPException as error:
                refusal = _refusal(error.status_code, error.detail)
                refusal.headers.update(error.headers or {})
                return refusal
            except FilterError as error:
                return _refusal(400, str(error), position=error.position)
            except QueryError as error:
                return _refusal(400, str(error))

        return handle_or_refuse


def _openapi_parameters(options: tuple[str, ...]) -> dict[str, Any]:
    optional = {"in": "query", "required": False, "schema": {"type": "string"}}
    return {"parameters": [{"name": name, **optional} for name in options]}


class _DescribedBasic(HTTPBasic):
    """The Basic scheme of the OpenAPI document. `RequireToken` does the checking."""

    async def __call__(self, request: HTTPConnection) -> None:
        """Do nothing. FastAPI's own would refuse a user name that is not ASCII."""


_BASIC = _DescribedBasic(scheme_name="HTTPBasic", description="Any user name, and a token as the password.")
router = APIRouter(prefix=ODATA, tags=["auxip"], route_class=_ODataRoute, dependencies=[Security(_BASIC)])


@router.get("/Products", openapi_extra=_openapi_parameters(SEARCH_OPTIONS))
def search_entries(deployment: TheDeployment, caller: Caller, request: Request) -> Response:
    """Search the entries, one for each stored file that is in use, by default in order of publication."""
    options = request.query_params.multi_items()
    query = ODataQuery.read(options, SEARCH_OPTIONS)
    page = query.page(deployment.catalog, caller.name)
    document: dict[str, Any] = {"@odata.context": "$metadata#Products"}
    if page.total is not None:
        document["@odata.count"] = page.total
    document["value"] = list(map(query.document, page.entries))
    if page.next_skip:
        kept = [(name, value) for name, value in options if name.lower() != "$skip"]
        # eodag fails on a link whose $ is not escaped.
        following = urlencode([*kept, ("$skip", page.next_skip)], quote_via=quote)
        document["@odata.nextLink"] = str(request.url.replace(query=following))
    answer = _answer(document)
    with deployment.catalog.read() as tx:
        answer.headers[feed.CURSOR_HEADER] = feed.last_cursor(tx)
    return answer


@router.get("/Decisions", openapi_extra=_openapi_parameters(("$skiptoken",)))
def list_decisions(deployment: TheDeployment, request: Request) -> feed.DecisionPage:
    """List the withdrawals, pins, removals of tables and lost runs that a mirror follows, undone or not."""
    with deployment.catalog.read() as tx:
        return feed.page_after(tx, request.query_params.get("$skiptoken", ""))


@router.get("/Products({key})", openapi_extra=_openapi_parameters(PRODUCT_OPTIONS))
def show_entry(key: str, deployment: TheDeployment, request: Request) -> Response:
    """Show an entry by its Id."""
    query = ODataQuery.read(request.query_params.multi_items(), PRODUCT_OPTIONS)
    return _answer(
        {"@odata.context": "$metadata#Products/$entity", **query.document(_entry(deployment, key))}
    )


@router.head("/Products({key})/$value", include_in_schema=False)
@router.get("/Products({key})/$value", response_class=Response, responses=FILE_ANSWER)
def download_entry(key: str, deployment: TheDeployment, request: Request) -> Response:
    """Download an entry's bytes, with Range."""
    entry = _entry(deployment, key)
    return files.download(entry.sha256, entry.name, deployment, request)


@router.post("/token", include_in_schema=False)
async def grant_token(request: Request) -> Response:
    """Grant an OAuth 2 token, for clients that insist on it. The secret that they send is what they get."""
    form = dict(parse_qsl((await read_body(request, _LONGEST_FORM)).decode("utf-8", "replace")))
    secret = (form.get("password") or form.get("refresh_token") or form.get("client_secret") or "").strip()
    scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    if not secret and scheme.lower() == "basic":
        secret = basic_password(credentials).decode(errors="replace")
    authenticator = state_of(request.app).authenticator
    if not (token := await authenticator.token_for_secret(secret.encode())):
        cause = await authenticator.why_refused(secret.encode())
        detail = f"{cause}. Send one from `auxstage token create` as the password."
        return problem(401, detail, BASIC_CHALLENGE, {"error": "invalid_grant", "error_description": detail})
    left = (token.expires_at - datetime.now(UTC)).total_seconds() if token.expires_at else _TOKEN_SECONDS
    # Some clients read 0 as no end.
    seconds = max(1, min(int(left), _TOKEN_SECONDS))
    granted = {"access_token": secret, "token_type": "Bearer", "expires_in": seconds}
    refresh = {"refresh_token": secret, "refresh_expires_in": seconds}
    return JSONResponse(granted | refresh, headers={"Cache-Control": "no-store"})


def _entry(deployment: Deployment, key: str) -> listing.ListingEntry:
    """Return the entry with an OData key, or raise a 404 if there is none or it is no longer listed."""
    entry_id = key.removeprefix("Id=").strip("'").lower()
    with deployment.catalog.read() as tx:
        entry = listing.latest(tx, [entry_id]).get(entry_id)
    if entry is None:
        raise HTTPException(404, f"No entry has the Id {key[:40]!r}. {ODATA}/Products lists them.")
    if entry.gone_at:
        at = format_time(entry.gone_at)
        raise HTTPException(404, f"{entry.name} was corrected, withdrawn or expired at {at}. Search again.")
    return entry


def _answer(document: dict[str, Any]) -> Response:
    return Response(orjson.dumps(document), 200, {"OData-Version": "4.0"}, "application/json")


def _refusal(status: int, detail: str, **members: int) -> Response:
    return problem(
        status, detail, members={"error": {"code": HTTPStatus(status).name, "message": detail}, **members}
    )
