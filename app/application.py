"""The application factory."""

from collections.abc import Mapping
from importlib.metadata import version

from fastapi import FastAPI, Security
from fastapi.security import HTTPBearer

from auxstage.api import (
    audit,
    baselines,
    coverage,
    deliveries,
    files,
    health,
    held_steps,
    impact,
    lost_runs,
    metrics,
    odata,
    outlook,
    problems,
    products,
    quicklook,
    resolve,
    retention,
    select,
    sources,
    tokens,
    uploads,
    withdrawals,
)
from auxstage.api.access import Authenticator, RequireToken
from auxstage.api.query_string import CheckedBearer
from auxstage.deployment.deployment import Deployment
from auxstage.ingest.uploads import Receiver, Uploads
from auxstage.monitoring.metrics import Metrics
from auxstage.pull.sources import load_sources
from auxstage.pull.status import SourceMetrics

# Routes are tried in order, so what processors ask comes first.
_RESOURCES = (
    *(select, resolve, files, products, deliveries, uploads, held_steps, baselines, tokens, audit),
    *(outlook, impact, coverage, withdrawals, lost_runs, retention, quicklook, sources),
)


def create_app(
    deployment: Deployment, receive: Receiver, resumable: Uploads, operators: Mapping[str, str]
) -> FastAPI:
    # The stock documentation pages load their scripts from another host.
    app = FastAPI(title="auxstage", version=version("auxstage"), docs_url=None, redoc_url=None)
    app.state.deployment, app.state.receive, app.state.uploads = deployment, receive, resumable
    app.state.is_stopping = lambda: False
    # This only describes the token in the OpenAPI document; the middleware demands it, for every path.
    described = [Security(CheckedBearer())]
    for resource in _RESOURCES:
        app.include_router(
            resource.router, prefix="/api/v1", dependencies=described, responses=problems.OPENAPI_RESPONSES
        )
    app.include_router(
        odata.router,
        dependencies=[Security(HTTPBearer(auto_error=False))],
        responses=problems.OPENAPI_RESPONSES,
    )
    app.include_router(health.router)
    app.include_router(metrics.router, dependencies=described, responses=problems.OPENAPI_RESPONSES)
    app.state.metrics = Metrics(deployment)
    app.state.sources, app.state.holders = (
        load_sources(deployment.settings),
        Authenticator(deployment.catalog, operators),
    )
    app.state.metrics.registry.register(SourceMetrics(deployment.catalog, app.state.sources))
    app.add_middleware(metrics.TimeSelections, histogram=app.state.metrics.selection)
    open_paths = (*health.PATHS, odata.TOKEN_PATH)
    app.add_middleware(RequireToken, catalog=deployment.catalog, operators=operators, open_paths=open_paths)
    app.add_middleware(uploads.TusHeaders)
    problems.install(app)
    return app
