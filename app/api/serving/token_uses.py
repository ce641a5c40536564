"""Record when each token was last used, without a query or a write on any request's path."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime

from starlette.types import ASGIApp, Receive, Scope, Send

from auxstage.api.access import caller_of
from auxstage.catalog import tokens
from auxstage.catalog.database import Catalog, CatalogError
from auxstage.catalog.tokens import Token
from auxstage.deployment.periodic import PeriodicTask, run_periodically

log = logging.getLogger(__name__)

WRITE_EVERY_SECONDS = 60
"""A token that is in constant use is written this often by each process."""

_PAUSE_SECONDS = 1
_LAST_WRITE_SECONDS = 5


class TokenUses:
    """The uses that one process has seen. It writes a token's first at once, and later ones seldom."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog, self._lock = catalog, threading.Lock()
        self._seen: dict[str, float] = {}
        self._written: dict[str, float] = {}
        self._next_write: dict[str, float] = {}
        """By the monotonic clock."""

    def note(self, token: Token) -> None:
        """Remember that a token is used now. Callers that have no row in the catalog are left out."""
        if type(token) is Token and token.name not in (tokens.LOCAL, tokens.ENVIRONMENT):
            self._seen[token.name] = time.time()

    def up_to_date(self, token: Token) -> Token:
        """Return a token from the catalog, with any later use that this process has yet to write."""
        if token.name not in self._seen:
            return token
        at = datetime.fromtimestamp(self._seen[token.name], UTC)
        is_later = not token.last_used_at or at > token.last_used_at
        was_valid = all(at < end for end in (token.revoked_at, token.expires_at) if end)
        return replace(token, last_used_at=at) if is_later and was_valid else token

    def write(self, *, all_of_them: bool = False) -> None:
        """Write the uses that are due. That does not count as a write, so no cache or journal reacts."""
        with self._lock:
            now = time.monotonic()
            due = {
                name: at
                for name, at in self._seen.copy().items()
                if at != self._written.get(name) and (all_of_them or now >= self._next_write.get(name, now))
            }
            if not due:
                return
            with self._catalog.write_unversioned() as tx:
                tokens.record_uses(tx, {name: datetime.fromtimestamp(at, UTC) for name, at in due.items()})
            self._written |= due
            self._next_write |= dict.fromkeys(due, now + WRITE_EVERY_SECONDS)

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Write uses in the background during the block, and the rest at its end."""
        try:
            with run_periodically([PeriodicTask("recording the use of tokens", _PAUSE_SECONDS, self.write)]):
                yield
        finally:
            # A catalog that does not answer must not hold up the service's end.
            last = threading.Thread(target=self._write_the_rest, name="the last uses of tokens", daemon=True)
            last.start()
            last.join(_LAST_WRITE_SECONDS)

    def _write_the_rest(self) -> None:
        try:
            self.write(all_of_them=True)
        except CatalogError as error:
            log.warning("the last uses of tokens are not recorded: %s", error)


class NoteTokenUse:
    """Middleware that notes the token of each request that is let in."""

    def __init__(self, app: ASGIApp, uses: TokenUses) -> None:
        self._app, self._uses = app, uses

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # An open path has no caller.
        with suppress(KeyError):
            self._uses.note(caller_of(scope))
        return await self._app(scope, receive, send)
