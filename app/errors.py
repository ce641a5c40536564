"""Mistakes in a query. None may come back as "nothing found"."""

from collections.abc import Iterable
from difflib import get_close_matches


class QueryError(ValueError):
    """The message names the cause and the remedy."""


class NotFoundError(QueryError):
    """It names something that does not exist."""


class ConflictError(QueryError):
    """It is well formed, but things are not as it assumes."""


def unknown(what: str, given: str, known: Iterable[str]) -> QueryError:
    names = {name.lower(): name for name in known}
    nearest = [names[match] for match in get_close_matches(given.lower(), names)]
    advice = (
        f"Did you mean {' or '.join(nearest)}?" if nearest else f"Use one of {', '.join(names.values())}."
    )
    return QueryError(f"Unknown {what} {given!r}. {advice}")
