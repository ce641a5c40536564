"""Serve the metrics to Prometheus, and time selections for them."""

from time import perf_counter

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import Histogram, generate_latest
from starlette.types import ASGIApp, Receive, Scope, Send

from auxstage.api.state import state_of

router = APIRouter(tags=["operations"])

_TIMED = {
    ("GET", "/api/v1/select"): "select",
    ("GET", "/api/v1/resolve"): "resolve",
    ("POST", "/api/v1/resolve"): "resolve_many",
}


@router.get("/metrics", response_class=PlainTextResponse)
def show_metrics(request: Request) -> Response:
    """Show the metrics in the text format of Prometheus."""
    text = generate_latest(state_of(request.app).metrics.registry)
    return Response(text, media_type="text/plain; version=0.0.4; charset=utf-8")


class TimeSelections:
    """Middleware that records in a histogram how long /select and /resolve take."""

    def __init__(self, app: ASGIApp, histogram: Histogram) -> None:
        self._app = app
        self._observers = {route: histogram.labels(name).observe for route, name in _TIMED.items()}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        observe = scope["type"] == "http" and self._observers.get((scope["method"], scope["path"]))
        # A request that waits for its inputs says nothing of our speed.
        if not observe or b"wait=" in scope["query_string"]:
            return await self._app(scope, receive, send)
        began = perf_counter()
        try:
            return await self._app(scope, receive, send)
        finally:
            observe(perf_counter() - began)
