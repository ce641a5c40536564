"""Build the web application from the REST API, AUXIP, the console and the middleware around them."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from fastapi import FastAPI, Security
from fastapi.security import HTTPBearer
from starlette.middleware import Middleware

from auxstage import console
from auxstage.api import (
    approvals,
    audit,
    baselines,
    campaign_plan,
    campaigns,
    clock,
    coverage,
    deliveries,
    files,
    health,
    held_steps,
    impact,
    lost_runs,
    metrics,
    odata,
    openapi,
    outlook,
    packs,
    problems,
    products,
    quicklook,
    recall,
    recheck,
    resolve,
    retention,
    select,
    sources,
    tokens,
    uploads,
    withdrawals,
)
from auxstage.api.access import RequireToken
from auxstage.api.journal_flush import JournalFlushMiddleware
from auxstage.api.query_string import CheckedBearer
from auxstage.api.serving.limits import Limits
from auxstage.api.serving.pooling import Pooling
from auxstage.api.serving.quick_route import QuickRoute
from auxstage.api.serving.token_uses import NoteTokenUse
from auxstage.api.state import AppState
from auxstage.approvals.asking import NeedsApprovalError
from auxstage.console.cookies import CookieMiddleware
from auxstage.console.refusals.error_pages import ErrorPages
from auxstage.console.sessions import Sessions
from auxstage.deployment.deployment import Deployment
from auxstage.ingest.uploads import Receiver, Uploads
from auxstage.recovery.journal import Journal
from auxstage.settings import Settings

if TYPE_CHECKING:
    from auxstage.api.sign_on.provider import IdentityProvider

# Routes are tried in order, so what processors ask comes first.
_RESOURCES = (
    *(select, resolve, files, products, deliveries, uploads, held_steps, baselines, tokens, audit),
    *(outlook, impact, coverage, withdrawals, lost_runs, retention, quicklook, sources, recheck),
    *(packs, campaigns, campaign_plan, recall, clock, approvals),
)


class _Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Return the OpenAPI document, as generated clients need it."""
        return openapi.for_generators(super().openapi())


def create_app(
    deployment: Deployment,
    receive: Receiver,
    resumable: Uploads,
    operators: Mapping[str, str],
    journal: Journal | None = None,
) -> FastAPI:
    """Return the application that `auxstage serve` runs. All but health and signing in needs a token.

    `operators` are the secrets that need no catalog, by their names in the audit trail. With `journal`, an
    operator's change is answered only once the journal has it.
    """
    state = AppState.build(deployment, receive, resumable, operators)
    provider = _identity_provider(deployment.settings)
    app = _Application(
        title="auxstage",
        version=version("auxstage"),
        middleware=_middleware(state, operators, journal, provider),
        # FastAPI's own documentation pages load their scripts from another host.
        docs_url=None,
        redoc_url=None,
    )
    state.attach_to(app)
    _add_api_routes(app)
    console.install(app, operators, provider)
    problems.install(app)
    app.add_exception_handler(NeedsApprovalError, approvals.keep_as_request)
    return app


def create_probe_app(deployment: Deployment, receive: Receiver, resumable: Uploads) -> FastAPI:
    """Return the application that `auxstage worker` runs, which has only /healthz and /readyz."""
    app = FastAPI(openapi_url=None)
    AppState.build(deployment, receive, resumable, operators={}).attach_to(app)
    app.include_router(health.router)
    problems.install(app)
    return app


def _identity_provider(settings: Settings) -> "IdentityProvider | None":
    if not settings.oidc_issuer:
        return None
    # Authlib is slow to load, and a service with only tokens can do without.
    from auxstage.api.sign_on.provider import IdentityProvider

    return IdentityProvider(settings)


def _middleware(
    state: AppState,
    operators: Mapping[str, str],
    journal: Journal | None,
    provider: "IdentityProvider | None",
) -> list[Middleware]:
    """Return all middleware, in the order in which a request meets it."""
    catalog, settings = state.deployment.catalog, state.deployment.settings
    open_paths = (*health.PATHS, odata.TOKEN_PATH)
    layers = [
        # Gives a browser a page in place of a problem document.
        Middleware(ErrorPages),
        # Refuses a URL that is too long, a body that stalls, and a request to wait when too many do.
        Middleware(Limits, settings.max_waiting, settings.stall_limit.total_seconds()),
        # Holds the answer to an operator's change until the journal has that change.
        Middleware(JournalFlushMiddleware, journal=journal) if journal else None,
        # Reads a browser's session cookie, and adds security headers to its answer.
        Middleware(CookieMiddleware, sessions=Sessions(catalog, operators, settings=settings)),
        # Applies tus's method override, so that the next layer checks the method that is meant.
        Middleware(uploads.TusHeaders),
        # Finds the caller's token, and refuses the request unless its role allows it.
        Middleware(
            RequireToken, catalog=catalog, operators=operators, open_paths=open_paths, provider=provider
        ),
        # Notes in memory that the token is used.
        Middleware(NoteTokenUse, uses=state.token_uses),
        # Times /select and /resolve for the metrics.
        Middleware(metrics.TimeSelections, histogram=state.metrics.selection),
        # Has a long request wait for its turn, and stops it when its caller leaves.
        Middleware(Pooling, pools=state.pools),
    ]
    return [layer for layer in layers if layer is not None]


def _add_api_routes(app: FastAPI) -> None:
    # These only describe the token in the OpenAPI document; the middleware demands it, for every path.
    bearer, odata_bearer = [Security(CheckedBearer())], [Security(HTTPBearer(auto_error=False))]
    responses = problems.OPENAPI_RESPONSES
    app.routes[:0] = (
        QuickRoute("/api/v1/resolve", resolve.resolve),
        QuickRoute("/api/v1/select", select.select),
    )
    for resource in _RESOURCES:
        app.include_router(resource.router, prefix="/api/v1", dependencies=bearer, responses=responses)
    app.include_router(odata.router, dependencies=odata_bearer, responses=responses)
    app.include_router(health.router)
    app.include_router(metrics.router, dependencies=bearer, responses=responses)
