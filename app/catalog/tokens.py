"""Tokens, of which only a hash is stored. They are random, so a fast hash is enough."""

import hashlib
import json
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any, Self

from sqlalchemy import Connection, String, bindparam, cast, insert, or_, select, update

from auxstage.catalog import audit
from auxstage.catalog.database import Catalog, Transaction
from auxstage.catalog.driver_query import DriverQuery
from auxstage.catalog.tables import tokens
from auxstage.errors import ConflictError, NotFoundError
from auxstage.selection.times import format_time
from auxstage.selection.windows import from_micros

# The audit trail's names for the token file, AUXSTAGE_TOKEN and the inbox.
LOCAL, ENVIRONMENT, INBOX = "token-file", "environment", "inbox"

_HOLDER = DriverQuery(
    select(tokens.c.name, tokens.c.role, cast(tokens.c.scope, String), tokens.c.expires_at).where(
        tokens.c.sha256 == bindparam("sha256"), tokens.c.revoked_at.is_(None)
    )
)


class Role(StrEnum):
    """What a token may do. Each role may do all that those before it may."""

    READER = "reader"
    PROVIDER = "provider"
    OPERATOR = "operator"

    def includes(self, other: "Role") -> bool:
        """Return whether this role may do all that `other` may."""
        return _RANKS[self] >= _RANKS[other]


_RANKS = {role: rank for rank, role in enumerate(Role)}


@dataclass(frozen=True)
class TokenScope:
    """The types and missions that a token may deliver and register. An empty list sets no limit."""

    types: tuple[str, ...] = ()
    missions: tuple[str, ...] = ()

    @classmethod
    def from_json(cls, stored: Mapping[str, Sequence[str]]) -> Self:
        """Return the scope that `to_json` describes."""
        return cls(tuple(stored.get("types", ())), tuple(stored.get("missions", ())))

    def to_json(self) -> dict[str, list[str]]:
        """Return the lists that set a limit, as the catalog and the audit trail store them."""
        return {key: list(names) for key, names in vars(self).items() if names}

    def allows(self, mission: str | None, type_: str | None) -> bool:
        """Return whether it includes this mission and this type. None stands for one that is not known."""
        limits = (mission, self.missions), (type_, self.types)
        return all(name is None or not allowed or name in allowed for name, allowed in limits)

    def __str__(self) -> str:
        return " of ".join(filter(None, [", ".join(self.types) or "any type", " or ".join(self.missions)]))


@dataclass(frozen=True)
class Token:
    """The record of a token, without its secret."""

    name: str
    role: Role
    created_at: datetime | None = None
    revoked_at: datetime | None = None
    scope: TokenScope | None = None
    """None if it may bring whatever its role allows."""
    expires_at: datetime | None = None
    last_used_at: datetime | None = None

    @property
    def has_expired(self) -> bool:
        """Return whether its time is up, by this machine's clock: a read's moment may be an `as_of`."""
        return self.expires_at is not None and self.expires_at <= datetime.now(UTC)


def create(
    tx: Transaction,
    name: str,
    role: Role,
    actor: str,
    scope: TokenScope | None = None,
    expires_at: datetime | None = None,
) -> tuple[Token, str]:
    """Create a token, and return it with its secret, which can never be read again.

    Raise `ConflictError` if the name is reserved or was ever used.
    """
    if name in (LOCAL, ENVIRONMENT, INBOX) or find(tx, name):
        raise ConflictError(
            f"The name {name!r} is taken, or stands in the audit trail. Choose another.", field="name"
        )
    secret, limits = secrets.token_hex(32), scope.to_json() if scope else {}
    values = {"name": name, "role": role, "sha256": _hashed(secret.encode()), "created_at": tx.at}
    tx.connection.execute(insert(tokens).values(**values, scope=limits or None, expires_at=expires_at))
    expiry = {"expires_at": format_time(expires_at)} if expires_at else {}
    audit.record(tx, actor, "token.create", name, None, {"role": role, **limits, **expiry})
    return Token(name, role, tx.at, scope=scope, expires_at=expires_at), secret


def revoke(tx: Transaction, name: str, actor: str) -> Token:
    """Revoke a token and return it, or raise `NotFoundError`. Harmless to repeat."""
    live = update(tokens).where(tokens.c.name == name, tokens.c.revoked_at.is_(None))
    if tx.connection.execute(live.values(revoked_at=tx.at)).rowcount:
        audit.record(tx, actor, "token.revoke", name, None, {})
    if found := find(tx, name):
        return found
    raise NotFoundError(f"No token is called {name!r}. `auxstage token list` shows them.")


def listed(tx: Transaction) -> list[Token]:
    """Return all tokens, the oldest first, revoked ones too."""
    return _fetch(tx)


def find(tx: Transaction, name: str) -> Token | None:
    """Return the token of this name, even if it is revoked or has expired, or None."""
    return next(iter(_fetch(tx, tokens.c.name == name)), None)


def valid_named(tx: Transaction, name: str) -> Token | None:
    """Return the token of this name, or None if there is none, or it is revoked or has expired."""
    token = find(tx, name)
    return token if token and not (token.revoked_at or token.has_expired) else None


def why_ended(tx: Transaction, secret: bytes) -> str | None:
    """Tell a secret's holder when its token was revoked or expired. Return None if neither is so."""
    for token in _fetch(tx, tokens.c.sha256 == _hashed(secret)):
        if token.revoked_at:
            return f"The token {token.name!r} was revoked at {format_time(token.revoked_at)}"
        if token.expires_at and token.has_expired:
            return f"The token {token.name!r} expired at {format_time(token.expires_at)}"
    return None


def record_uses(tx: Transaction, uses: Mapping[str, datetime]) -> None:
    """Move each token's last use forward to the time given, unless the token had ended by then."""
    # In one order, so that two processes cannot each wait for a row of the other.
    for name, at in sorted(uses.items()):
        is_later = or_(tokens.c.last_used_at.is_(None), tokens.c.last_used_at < at)
        was_valid = (or_(end.is_(None), end > at) for end in tokens.c["revoked_at", "expires_at"])
        tx.connection.execute(
            update(tokens).where(tokens.c.name == name, is_later, *was_valid).values(last_used_at=at)
        )


def holder_of(catalog: Catalog, secret: bytes, nonblocking: bool = False) -> Token | None:
    """Return the token that has this secret, or None if there is none, or it is revoked or has expired."""
    return catalog.look_up(lambda connection: holder_within(connection, secret), nonblocking)


def holder_within(connection: Connection, secret: bytes) -> Token | None:
    """Do what `holder_of` does, on a connection that is open already."""
    for name, role, scope, expiry in _HOLDER.rows(connection, {"sha256": _hashed(secret)}):
        limits = TokenScope.from_json(json.loads(scope)) if scope else None
        token = Token(name, Role(role), scope=limits, expires_at=expiry and from_micros(expiry))
        return None if token.has_expired else token
    return None


def _hashed(secret: bytes) -> str:
    return hashlib.sha256(secret).hexdigest()


def _fetch(tx: Transaction, *conditions: Any) -> list[Token]:
    rows = tx.connection.execute(select(tokens).where(*conditions).order_by(tokens.c.created_at))
    return [
        Token(
            row.name,
            Role(row.role),
            row.created_at,
            row.revoked_at,
            TokenScope.from_json(row.scope) if row.scope else None,
            row.expires_at,
            row.last_used_at,
        )
        for row in rows
    ]
