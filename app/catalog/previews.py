"""Tie a change to its preview, so that what is confirmed is what was shown.

A preview comes with a digest of what the change would do. The change works that out again in its own write
transaction, and is refused if the digest has become another.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Set
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from enum import Enum

from auxstage.errors import ConflictError, NotFoundError, QueryError

_MOVED = "Nothing was changed, because things have moved since the preview."


class MovedError(QueryError):
    """A change would no longer do what its preview showed."""


def digest_of(*facts: object) -> str:
    """Return a short digest of what a change would do.

    The facts are texts, numbers, times, enums or None, and sequences, sets or mappings of them. The order of
    a set or a mapping does not count. Leave out whatever moves although the change would do the same.
    """
    return hashlib.sha256(json.dumps(_plain(facts)).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Seen:
    """The previews on which a caller has confirmed a change."""

    digests: frozenset[str] | None = None
    """None if the caller has set no condition."""

    def check(self, digest: str) -> None:
        """Raise `MovedError` unless the caller saw this digest. Call it in the change's write transaction."""
        if self.digests is not None and digest not in self.digests:
            raise MovedError(f"{_MOVED} Look at it again, and confirm that.")

    @contextmanager
    def still_possible(self) -> Iterator[None]:
        """Turn a conflict into `MovedError`, since a change that was previewed was possible then."""
        try:
            yield
        except (ConflictError, NotFoundError) as error:
            if self.digests is None:
                raise
            raise MovedError(f"{_MOVED} {error}") from error


UNCONDITIONAL = Seen()
"""For a change that is made whatever the state is."""


def _plain(fact: object) -> object:
    """Return a fact as JSON values that are the same in every process."""
    if fact is None or isinstance(fact, str | int | float):
        return fact
    if isinstance(fact, Enum):
        return fact.name
    if isinstance(fact, date | timedelta):
        return str(fact)
    if isinstance(fact, Mapping | Set):
        return sorted(map(_plain, fact.items() if isinstance(fact, Mapping) else fact), key=json.dumps)
    if isinstance(fact, list | tuple):
        return [_plain(item) for item in fact]
    raise TypeError(f"A {type(fact).__name__} has no digest. Give the fields of it that matter.")
