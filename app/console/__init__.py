"""The web console."""

from collections.abc import Mapping
from pathlib import Path

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles

from auxstage.api.access import Authenticator
from auxstage.console import sign_in
from auxstage.console.cookies import CookieMiddleware
from auxstage.console.pages import (
    baselines,
    deliveries,
    impact,
    lost_runs,
    product,
    products,
    reference,
    resolver,
    retention,
    status,
    timeline,
)
from auxstage.console.sessions import Sessions

_PAGES = (
    status,
    timeline,
    deliveries,
    products,
    product,
    resolver,
    baselines,
    impact,
    lost_runs,
    retention,
    reference,
)


def install(app: FastAPI, operators: Mapping[str, str]) -> None:
    """`operators` are the secrets that need no catalog, by their names in the audit trail."""
    catalog = app.state.deployment.catalog
    sessions, holders = Sessions(catalog, operators), Authenticator(catalog, operators)
    app.include_router(sign_in.routes(sessions, holders), include_in_schema=False)
    for page in _PAGES:
        app.include_router(page.router, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))
    app.add_middleware(CookieMiddleware, sessions=sessions)
