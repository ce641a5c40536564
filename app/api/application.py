"""The application factory."""

from collections.abc import Mapping
from importlib.metadata import version

from fastapi import FastAPI, Security

from auxstage.api import (
    audit,
    baselines,
    deliveries,
    files,
    health,
    held_steps,
    problems,
    products,
    resolve,
    select,
    tokens,
    uploads,
)
from auxstage.api.access import RequireToken
from auxstage.api.query_string import CheckedBearer
from auxstage.ingest.deployment import Deployment
from auxstage.ingest.uploads import Receiver, Uploads


def create_app(
    deployment: Deployment, receive: Receiver, resumable: Uploads, operators: Mapping[str, str]
) -> FastAPI:
    # The stock documentation pages load their scripts from another host.
    app = FastAPI(title="auxstage", version=version("auxstage"), docs_url=None, redoc_url=None)
    app.state.deployment, app.state.receive, app.state.uploads = deployment, receive, resumable
    app.state.is_stopping = lambda: False
    # This only describes the token in the OpenAPI document; the middleware demands it, for every path.
    described = [Security(CheckedBearer())]
    # Routes are tried in order, so what processors ask comes first.
    for resource in (
        select,
        resolve,
        files,
        products,
        deliveries,
        uploads,
        held_steps,
        baselines,
        tokens,
        audit,
    ):
        app.include_router(
            resource.router, prefix="/api/v1", dependencies=described, responses=problems.DESCRIBED
        )
    app.include_router(health.router)
    app.add_middleware(RequireToken, catalog=deployment.catalog, operators=operators, open_paths=health.PATHS)
    app.add_middleware(uploads.TusHeaders)
    problems.install(app)
    return app
