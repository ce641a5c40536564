"""Names as people type them: in any letter case, and perhaps without their trailing underscores."""

from collections.abc import Callable, Iterable, Sequence

from auxstage.errors import QueryError, unknown


def folded(name: str) -> str:
    """Return the form in which names are compared: upper case, with no outer spaces or trailing `_`."""
    return name.strip().upper().rstrip("_")


class NameLookup:
    """A callable that turns a name as typed into its declared spelling."""

    def __init__(
        self, what: str, known: Iterable[str], owners: Callable[[str], Sequence[str]] = lambda name: ()
    ) -> None:
        """Know these names. For errors, `what` is their kind, and `owners` gives the missions with a name."""
        self._what, self._owners = what, owners
        self._known = {folded(name): name for name in known}

    def __contains__(self, given: str) -> bool:
        return folded(given) in self._known

    def __call__(self, given: str) -> str:
        """Return the declared spelling, or raise `QueryError`."""
        if name := self._known.get(folded(given)):
            return name
        if owners := " or ".join(self._owners(given)):
            raise QueryError(
                f"Unknown {self._what} {given!r} here. {owners} has it: give that as the mission."
            )
        if not self._known:
            raise QueryError(f"Unknown {self._what} {given!r}. There is none: declare it in a mission pack.")
        raise unknown(self._what, given, self._known.values())
