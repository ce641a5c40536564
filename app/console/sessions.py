"""Sessions and sign-in tickets. Both are signed notes, so neither holds a token."""

import hashlib
import hmac
import secrets
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from auxstage.api.access import Session
from auxstage.catalog import tokens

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

    def __init__(self, operators: Mapping[str, str], clock: Callable[[], float] = time.time) -> None:
        self._key = f"session:{sorted(operators.items())}".encode()
        self._ticket_key = f"ticket:{operators.get(tokens.LOCAL) or secrets.token_hex()}".encode()
        self._clock, self._started = clock, int(clock() * 1000) / 1000
        self._spent: dict[str, float] = {}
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
        # What was spent before a restart is forgotten, so no ticket from then counts.
        if note is None or note.issued < self._started:
            return False
        self._spend(note)
        return True

    def _valid(self, key: bytes, sealed: str, seconds: int) -> _Note | None:
        note = _opened(key, sealed)
        is_live = note and note.nonce not in self._spent and self._clock() < note.issued + seconds
        return note if is_live else None

    def _spend(self, note: _Note) -> None:
        oldest = self._clock() - SESSION_SECONDS
        self._spent = {nonce: issued for nonce, issued in self._spent.items() if issued > oldest}
        self._spent[note.nonce] = note.issued
