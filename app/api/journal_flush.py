"""Put a change in the journal before it is answered, so that no rebuild or failover undoes it."""

from anyio import CapacityLimiter, to_thread
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from auxstage.api.problems import problem
from auxstage.api.serving.pooling import is_dry_run
from auxstage.catalog import epochs
from auxstage.recovery.journal import FLUSH_TIMEOUT_SECONDS, Journal

# These must be quick. Deliveries and job records have their notes.
_EXEMPT_PREFIXES = ("/api/v1/uploads", "/api/v1/resolve")
_DELIVERIES, _REGISTRATIONS = "/api/v1/deliveries", "/api/v1/products"
_MOST_WAITING = 100
_ONLY_ASKS = "/api/v1/packs/check"
_IN_DOUBT = (
    "The change may be in force, but the catalog or the store went away before it was in the journal, so a"
    " failover could undo it. Once /readyz answers 200, look, and if need be try again."
)

SECURE_SECONDS = 20.0
"""How long a change waits for the journal if the catalog can fail over."""


class JournalFlushMiddleware:
    """Middleware that holds the success of a change until the journal has caught up with the catalog.

    On SQLite, the answer is sent anyway after `FLUSH_TIMEOUT_SECONDS`. Where a failover may lose the change,
    the answer is 503 unless the journal has it. A 409 is held too: it may say that the change was made
    already, or is kept as a request for approval.
    """

    def __init__(self, app: ASGIApp, journal: Journal) -> None:
        self._app, self._journal = app, journal
        self._seconds = SECURE_SECONDS if journal.can_fail_over else FLUSH_TIMEOUT_SECONDS
        # Threads of their own, so that changes that wait for the store leave the others to everything else.
        self._threads = CapacityLimiter(_MOST_WAITING)
        # SQLite loses a registration only with its whole catalog, and then `rebuild` says what to repeat.
        self._exempt_paths = {_DELIVERIES} if journal.can_fail_over else {_DELIVERIES, _REGISTRATIONS}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") not in ("POST", "PUT", "PATCH", "DELETE") or self._is_exempt(scope):
            return await self._app(scope, receive, send)

        is_replaced = False

        async def send_once_recorded(message: Message) -> None:
            nonlocal is_replaced
            is_held = message["type"] == "http.response.start" and self._must_wait(message["status"])
            if is_held and not await to_thread.run_sync(
                self._journal.catch_up_within, self._seconds, limiter=self._threads
            ):
                is_replaced = True
                await problem(503, _IN_DOUBT, {"Retry-After": "5"})(scope, receive, send)
            if not is_replaced:
                await send(message)

        with epochs.one_epoch():
            return await self._app(scope, receive, send_once_recorded)

    def _must_wait(self, status: int) -> bool:
        return status < 300 or status == 409

    def _is_exempt(self, scope: Scope) -> bool:
        if (path := scope["path"]) == _ONLY_ASKS or is_dry_run(scope["query_string"]):
            return True
        return not path.startswith("/api/") or path.startswith(_EXEMPT_PREFIXES) or path in self._exempt_paths
