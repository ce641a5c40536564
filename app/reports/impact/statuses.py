"""Work out a processor's status over sensing time: before a history, after it, and at its worst."""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from auxstage.reports.impact.spans import Span, common, overlapping
from auxstage.reports.impact.states import History, in_force
from auxstage.reports.impact.tracks import Presences, Rules, Track
from auxstage.selection.resolution import Readiness, Resolution, Resolver, with_readiness
from auxstage.selection.windows import Window

_RANK = {status: rank for rank, status in enumerate(Readiness)}


class Statuses(NamedTuple):
    """The status in the first state, in the last, and the worst in any."""

    before: Readiness
    after: Readiness
    worst: Readiness


class Subject(NamedTuple):
    """A processor in one mode, up to the last state of a history that has it."""

    history: History
    rules: Rules
    last: int
    held: Collection[str]
    """The inputs that are not followed, by type. They count as they are in the last state."""

    def status(self, state: int, granule: Window) -> Readiness:
        """Return a granule's status in a state."""
        then = self._resolve(state, granule)
        if not self.held:
            return then.status
        inputs = [
            *(it for it in then.inputs if it.input.type not in self.held),
            *(it for it in self._resolve(self.last, granule).inputs if it.input.type in self.held),
        ]
        return with_readiness(inputs, in_force(self.rules, state).one_of).status

    def _resolve(self, state: int, granule: Window) -> Resolution:
        rule_set = in_force(self.rules, state)
        return Resolver(rule_set, self.history.snapshot(rule_set.mode, state)).resolve(granule)


def worst_of(statuses: Iterable[Readiness]) -> Readiness:
    """Return the worst of some statuses."""
    return max(statuses, key=_RANK.__getitem__)


def of_granule(subject: Subject, granule: Window, states: Iterable[int]) -> Statuses:
    """Return a granule's statuses, from these states. The first and the last must be among them."""
    found = [subject.status(state, granule) for state in sorted(set(states))]
    return Statuses(found[0], found[-1], worst_of(found))


def of_instants(
    subject: Subject, tracks: Sequence[Track], spans: Sequence[Span], cuts: Iterable[int]
) -> Iterator[tuple[Span, Statuses]]:
    """Split the spans wherever the statuses may change, and at the cuts, and yield each part with its own.

    `tracks` are those of all the processor's inputs. A status follows from the rules and the presence of each
    input, so the resolver is asked only once for each combination of those.
    """
    pieces = [track.presences(spans) for track in tracks]
    moves = sorted(
        (difference.state, number, difference.span, difference.new.presences)
        for number, track in enumerate(tracks)
        for difference in track.differences
        if difference.old.presences != difference.new.presences
    )
    edges = {*cuts, *(end for span in (*spans, *(move[2] for move in moves)) for end in span)}
    edges.update(end for of_track in pieces for span, _ in of_track for end in span)
    parts = common(pairwise(sorted(edges)), spans)
    later_rules: list[tuple[int, int, Presences]] = [(state, -1, ()) for state in subject.rules]
    moves_in = [later_rules.copy() for _ in parts]
    for state, number, span, presences in moves:
        for at in overlapping(parts, *span):
            moves_in[at].append((state, number, presences))
    starts = [[span[0] for span, _ in of_track] for of_track in pieces]
    known: dict[tuple[object, ...], Readiness] = {}
    for part, its_moves in zip(parts, moves_in, strict=True):
        middle, found = sum(part) // 2, []
        now = [each[bisect_right(at, middle) - 1][1] for each, at in zip(pieces, starts, strict=True)]
        for state, group in groupby(sorted(its_moves), lambda move: move[0]):
            for _, number, presences in group:
                if number < 0:
                    rule_set = subject.rules[state]
                else:
                    now[number] = presences
            if (key := (rule_set, *now)) not in known:
                known[key] = subject.status(state, Window.between(middle, middle))
            found.append(known[key])
        yield part, Statuses(found[0], found[-1], worst_of(found))
