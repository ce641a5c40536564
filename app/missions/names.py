"""Names as people type them: in any letter case, and perhaps without their trailing underscores."""

from collections.abc import Iterable

from auxstage.selection.errors import QueryError, unknown


def folded(name: str) -> str:
    return name.strip().upper().rstrip("_")


class Spellings:
    def __init__(self, what: str, known: Iterable[str]) -> None:
        self._what = what
        self._known = {folded(name): name for name in known}

    def __contains__(self, given: str) -> bool:
        return folded(given) in self._known

    def __call__(self, given: str) -> str:
        """The true spelling, or `QueryError`."""
        if name := self._known.get(folded(given)):
            return name
        if not self._known:
            raise QueryError(f"Unknown {self._what} {given!r}. There is none: declare it in a mission pack.")
        raise unknown(self._what, given, self._known.values())
