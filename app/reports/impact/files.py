"""Work out when each file was in force, and for which sensing times, from the changes of the answers."""

from collections.abc import Iterable, Iterator, Sequence
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

from auxstage.reports.impact.spans import Span, merged, overlapping
from auxstage.reports.impact.tracks import Difference, Listed
from auxstage.selection.windows import OPEN_END, gaps


class FileRole(StrEnum):
    """When a file was in force: from the first state on, only in between, or up to the last state."""

    OLD = "old"
    INTERIM = "interim"
    NEW = "new"


class Use(NamedTuple):
    """A file that was listed for a span of sensing times, from one state until another."""

    file: Listed
    states: Span
    """The first state that lists it, and the first that no longer does. Either may be an open end."""
    span: Span

    @property
    def role(self) -> FileRole:
        """Return whether it was there from the beginning, is there at the end, or neither."""
        since, until = self.states
        return FileRole.OLD if since == -OPEN_END else FileRole.NEW if until == OPEN_END else FileRole.INTERIM


def uses_of(differences: Iterable[Difference]) -> list[Use]:
    """Return the uses of the files that come or go. The differences must be in the order of their states."""
    by_file: dict[Listed, list[tuple[Difference, bool]]] = {}
    for difference in differences:
        for file in difference.old.files ^ difference.new.files:
            by_file.setdefault(file, []).append((difference, file in difference.new.files))
    return [use for file, moves in by_file.items() for use in _uses_of_one(file, moves)]


def _uses_of_one(file: Listed, moves: Sequence[tuple[Difference, bool]]) -> Iterator[Use]:
    """Yield a file's uses, given each difference in which it comes (true) or goes."""
    parts = list(pairwise(sorted({end for difference, _ in moves for end in difference.span})))
    came: dict[Span, int] = {}
    found: dict[Span, list[Span]] = {}
    for difference, comes in moves:
        for part in (parts[at] for at in overlapping(parts, *difference.span)):
            if comes:
                came[part] = difference.state
            else:
                found.setdefault((came.pop(part, -OPEN_END), difference.state), []).append(part)
    for part, state in came.items():
        found.setdefault((state, OPEN_END), []).append(part)
    return (Use(file, states, span) for states, spans in found.items() for span in merged(spans))


def only_of_granules(of_granules: Iterable[Use], of_instants: Iterable[Use], length: int) -> Iterator[Use]:
    """Yield the uses by whole granules that those by their instants do not tell, with the times sensed."""
    by_file: dict[Listed, list[Use]] = {}
    for use in of_instants:
        by_file.setdefault(use.file, []).append(use)
    for use in of_granules:
        told = (
            (other.span[0] - length, other.span[1])
            for other in by_file.get(use.file, ())
            if other.states[0] <= use.states[0] and use.states[1] <= other.states[1]
        )
        yield from (use._replace(span=(first, last + length)) for first, last in gaps(told, *use.span))


def joined(uses: Iterable[Use]) -> list[Use]:
    """Join the uses of one file in one role whose states overlap, and return them by type and time."""
    found: list[Use] = []
    for _, role, use in sorted((use.file, use.role, use) for use in uses):
        last = found[-1] if found else None
        if last and last.file == use.file and last.role is role and use.states[0] < last.states[1]:
            states = last.states[0], max(last.states[1], use.states[1])
            found[-1] = Use(
                use.file, states, (min(last.span[0], use.span[0]), max(last.span[1], use.span[1]))
            )
        else:
            found.append(use)
    return sorted(found, key=lambda use: (use.file.type, use.states, use.span))
