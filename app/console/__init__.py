"""The web console: pages that are rendered on the server from the REST API's answers."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles
from starlette.routing import Mount

from auxstage.api.state import state_of
from auxstage.console import sign_in, sign_on
from auxstage.console.pages import (
    approvals,
    audit,
    baselines,
    campaigns,
    deliveries,
    impact,
    lost_runs,
    product,
    products,
    recall,
    reference,
    resolver,
    retention,
    sources,
    status,
    timeline,
    tokens,
    withdrawals,
)
from auxstage.console.refusals import control_names
from auxstage.console.sessions import Sessions

if TYPE_CHECKING:
    from auxstage.api.sign_on.provider import IdentityProvider

_STATIC_PATH = "/static"
_PAGES = (
    status,
    timeline,
    deliveries,
    products,
    product,
    resolver,
    baselines,
    approvals,
    campaigns,
    impact,
    recall,
    lost_runs,
    retention,
    withdrawals,
    audit,
    sources,
    tokens,
    reference,
)


def install(app: FastAPI, operators: Mapping[str, str], provider: "IdentityProvider | None" = None) -> None:
    """Add the console's routes to an application, unless it has them. `create_app` calls this.

    `operators` are the secrets that need no catalog, by their names in the audit trail.
    """
    if any(isinstance(route, Mount) and route.path == _STATIC_PATH for route in app.routes):
        return
    state = state_of(app)
    settings = state.deployment.settings
    sessions = Sessions(state.deployment.catalog, operators, settings=settings)
    app.include_router(sign_in.routes(sessions, state.authenticator), include_in_schema=False)
    if provider:
        app.include_router(sign_on.routes(sessions, provider, settings), include_in_schema=False)
    for page in _PAGES:
        app.include_router(page.router, include_in_schema=False)
    app.include_router(control_names.router, include_in_schema=False)
    app.mount(_STATIC_PATH, StaticFiles(directory=Path(__file__).with_name("static")))
