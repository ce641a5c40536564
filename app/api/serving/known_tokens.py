"""Check a token that is known already within a selection's own read.

On PostgreSQL, a look-up of its own would cost a selection another thread and another round trip. Revoking a
token is a write, so a read that sees the same last write as the token's last check need not ask again.
Expiring is no write, so that is checked each time.
"""

from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime

from auxstage.catalog import tokens
from auxstage.catalog.changes import last_write_time
from auxstage.catalog.database import Transaction
from auxstage.catalog.tokens import Token


class RevokedError(Exception):
    """The token with which a request was let in is not valid any more."""


@dataclass
class KnownToken:
    """A token that was valid, and the last write of the catalog in which that was checked."""

    token: Token
    valid_after: datetime | None = None


@dataclass
class Check:
    """The check of one request's token. Until that is done, nothing may be sent to the caller."""

    secret: bytes
    known: KnownToken
    is_due: bool = True


current: ContextVar[Check | None] = ContextVar("check of a token", default=None)


def check_within(tx: Transaction) -> None:
    """Do the current request's check, if one is due. Raise `RevokedError` if it fails."""
    if (check := current.get()) and check.is_due:
        if check.known.token.has_expired:
            raise RevokedError
        if check.known.valid_after != (last_write_at := last_write_time(tx)):
            if tokens.holder_within(tx.connection, check.secret) != check.known.token:
                raise RevokedError
            check.known.valid_after = last_write_at
        check.is_due = False
