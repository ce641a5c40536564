"""The errors that a caller's mistake raises, in any layer. None may come back as "nothing found"."""

from collections.abc import Iterable
from difflib import get_close_matches


class QueryError(ValueError):
    """A mistake in a request or its arguments. The message names the cause and the remedy.

    `field` is the parameter, or the key of the body, that is at fault. The console shows the message there.
    """

    field: str | None = None

    def __init__(self, *args: object, field: str | None = None) -> None:
        super().__init__(*args)
        self.field = field


class NotFoundError(QueryError):
    """The request names something that does not exist."""


class ConflictError(QueryError):
    """The request is well formed, but conflicts with the current state."""


class ForbiddenError(QueryError):
    """The caller may not do this, although its role may."""


def unknown(what: str, given: str, known: Iterable[str], field: str | None = None) -> QueryError:
    """Return the error for an unknown name. It suggests the nearest known names, or else lists them all."""
    names = {name.lower(): name for name in known}
    nearest = [names[match] for match in get_close_matches(given.lower(), names)]
    advice = (
        f"Did you mean {' or '.join(nearest)}?" if nearest else f"Use one of {', '.join(names.values())}."
    )
    return QueryError(f"Unknown {what} {given!r}. {advice}", field=field)
