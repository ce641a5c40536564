"""Sessions and sign-in tickets. Both are signed notes, so neither holds a token."""

import hashlib
import hmac
import secrets
import time
from collections.abc import Callable, Mapping
from datetime import timedelta
from typing import NamedTuple

from auxstage.api.access import Session
from auxstage.catalog import leases, tokens
from auxstage.catalog.database import Catalog

SESSION_SECONDS = 7 * 24 * 3600
TICKET_SECONDS = 30 * 60


class _Note(NamedTuple):
    issued: float
    nonce: str
    name: str


def _mark(key: bytes, text: str) -> str:
    return hmac.new(key, text.encode(), hashlib.sha256).hexdigest()[:32]


def _sealed(key: bytes, now: float, name: str = "") -> str:
    text = f"{int(now * 1000):x}.{secrets.token_hex(6)}.{name.encode().hex()}"
    return f"{text}.{_mark(key, text)}"


def _opened(key: bytes, sealed: str) -> _Note | None:
    text, _, mark = sealed.rpartition(".")
    if not sealed.isascii() or not hmac.compare_digest(mark, _mark(key, text)):
        return None
    issued, nonce, name = text.split(".")
    return _Note(int(issued, 16) / 1000, nonce, bytes.fromhex(name).decode())


def new_ticket(local_token: str, now: float | None = None) -> str:
    """Signs in once, for a short time, as the holder of the data folder's token."""
    return _sealed(f"ticket:{local_token}".encode(), now or time.time())


class Sessions:
    """They outlast a restart, and all end when a secret in `operators` is changed."""

    def __init__(
        self, catalog: Catalog, operators: Mapping[str, str], clock: Callable[[], float] = time.time
    ) -> None:
        # Each process of a cluster has a token file of its own.
        is_common = catalog.is_shared and tokens.ENVIRONMENT in operators
        secrets_ = [operators[tokens.ENVIRONMENT]] if is_common else sorted(operators.items())
        self._key = f"session:{secrets_}".encode()
        self._ticket_key = f"ticket:{operators.get(tokens.LOCAL) or secrets.token_hex()}".encode()
        self._catalog, self._clock = catalog, clock
        # Browsers keep cookies by host, whatever the port.
        self.cookie_name = f"auxstage-{_mark(self._key, 'cookie')[:8]}"

    def begin(self, name: str) -> str:
        """The cookie's value for the token of this name."""
        return _sealed(self._key, self._clock(), name)

    def find(self, cookie: str) -> Session | None:
        note = self._valid(self._key, cookie, SESSION_SECONDS)
        return Session(note.name, _mark(self._key, f"proof:{note.nonce}")) if note else None

    def end(self, cookie: str) -> None:
        if note := self._valid(self._key, cookie, SESSION_SECONDS):
            self._spend(note)

    def redeem(self, ticket: str) -> bool:
        note = self._valid(self._ticket_key, ticket, TICKET_SECONDS)
        return note is not None and self._spend(note)

    def _valid(self, key: bytes, sealed: str, seconds: int) -> _Note | None:
        note = _opened(key, sealed)
        if not note or self._clock() >= note.issued + seconds:
            return None
        with self._catalog.read() as tx:
            return None if leases.is_held(tx, f"spent {note.nonce}") else note

    def _spend(self, note: _Note) -> bool:
        """False if it was spent already."""
        with self._catalog.write_unversioned() as tx:
            return leases.take(tx, f"spent {note.nonce}", secrets.token_hex(8), timedelta(0, SESSION_SECONDS))
