"""Check the scope and the expiry that a new token is asked for, and tell how near a token is to its end."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Literal

from auxstage.catalog.tokens import Role, Token, TokenScope
from auxstage.errors import ForbiddenError, QueryError
from auxstage.missions.names import NameLookup
from auxstage.missions.packs import Missions
from auxstage.selection.times import format_time

WARNING_PERIOD = timedelta(days=14)
"""For so long before its expiry, a token is `expiring`."""

TokenState = Literal["active", "expiring", "expired", "revoked"]


def checked_scope(
    packs: Missions, role: Role, types: Sequence[str] | None, missions: Sequence[str] | None
) -> TokenScope | None:
    """Return the scope in the packs' spelling, or None if neither list is given. Raise `QueryError`."""
    if types is None and missions is None:
        return None
    if role is not Role.PROVIDER:
        instead = "A reader brings nothing" if role is Role.READER else "An operator may change everything"
        raise QueryError(
            f"A scope limits what a provider delivers and registers. {instead}. Choose the role provider, or"
            " leave out the types and missions.",
            field="role",
        )
    in_missions = _spelled("missions", missions, lambda name: packs.named(name).name)
    declared = (type_ for name in in_missions or packs.by_name for type_ in packs.by_name[name].types)

    def owners(type_: str) -> list[str]:
        return [name for name, mission in packs.by_name.items() if type_ in mission.type_named]

    return TokenScope(_spelled("types", types, NameLookup("type", declared, owners)), in_missions)


def _spelled(field: str, names: Sequence[str] | None, spell: Callable[[str], str]) -> tuple[str, ...]:
    # A list that a script has failed to fill must not give a token for everything.
    if names is not None and not names:
        raise QueryError(f"The list of {field} is empty. Name one, or leave it out for all.", field=field)
    try:
        return tuple(sorted(set(map(spell, names or ()))))
    except QueryError as error:
        raise QueryError(str(error), field=field) from None


def checked_expiry(
    creator: Token, expires_at: datetime | None, expires_in: timedelta | None
) -> datetime | None:
    """Return when a new token expires, if it does. It may not outlast the token that creates it."""
    now, field = datetime.now(UTC), "expires_at" if expires_in is None else "expires_in"
    if expires_in is not None:
        if expires_at:
            raise QueryError("The expiry is given both as a time and as a duration. Give one.", field=field)
        try:
            expires_at = now + expires_in
        except OverflowError:
            raise QueryError("That is too long. For no end, leave the expiry out.", field=field) from None
    if expires_at and expires_at <= now:
        raise QueryError(
            f"The token would expire at {format_time(expires_at)}, which is not in the future. Give a later"
            " expiry.",
            field=field,
        )
    if creator.expires_at and (not expires_at or expires_at > creator.expires_at):
        raise ForbiddenError(
            f"Your own token expires at {format_time(creator.expires_at)}, and one that you create may not"
            " outlast it. Give an expiry up to then.",
            field=field,
        )
    return expires_at


def state_of(token: Token) -> TokenState:
    """Return whether a token works, and if so, whether it soon will not."""
    if token.revoked_at:
        return "revoked"
    if token.has_expired:
        return "expired"
    is_near_end = token.expires_at and token.expires_at - WARNING_PERIOD <= datetime.now(UTC)
    return "expiring" if is_near_end else "active"
