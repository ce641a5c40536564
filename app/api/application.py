"""The application factory."""

from collections.abc import Collection
from importlib.metadata import version

from fastapi import FastAPI, Security
from fastapi.security import HTTPBearer

from auxstage.api import deliveries, files, health, held_steps, problems, products, select
from auxstage.api.access import RequireToken
from auxstage.api.context import Receiver
from auxstage.ingest.deployment import Deployment


def create_app(deployment: Deployment, receive: Receiver, tokens: Collection[str]) -> FastAPI:
    # The stock documentation pages load their scripts from another host.
    app = FastAPI(title="auxstage", version=version("auxstage"), docs_url=None, redoc_url=None)
    app.state.deployment, app.state.receive = deployment, receive
    # This only describes the token in the OpenAPI document; the middleware demands it, for every path.
    described = [Security(HTTPBearer(auto_error=False))]
    for resource in (deliveries, products, files, select, held_steps):
        app.include_router(
            resource.router, prefix="/api/v1", dependencies=described, responses=problems.DESCRIBED
        )
    app.include_router(health.router)
    app.add_middleware(RequireToken, tokens=tokens, open_paths=health.PATHS)
    problems.install(app)
    return app
