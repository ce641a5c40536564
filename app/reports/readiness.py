"""Cut a period into stretches in which a processor is ready, degraded or blocked, by asking the resolver.

A time's status is that of an instant, as in the outlook. But a granule of the mode's usual length can be
worse off than each of its instants, as where one run ends and the next begins. Such a *seam* is a stretch
too. Times are in microseconds.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from auxstage.catalog.database import Transaction
from auxstage.deployment.deployment import Deployment
from auxstage.missions.mission import Mission
from auxstage.reports.impact.spans import Span
from auxstage.reports.impact.tracks import selection_key, split
from auxstage.reports.outlook import responsible_inputs, snapshots_of
from auxstage.reports.site_processors import rule_sets_in_use
from auxstage.reports.sweep import file_points, turning_points
from auxstage.selection.index import NUMBER, START, STOP
from auxstage.selection.one_input import Presence
from auxstage.selection.resolution import Readiness, Resolution, Resolver
from auxstage.selection.rules import Input, RuleSet
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.windows import OPEN_END, Window, duration_to_micros, gaps

MAX_PRODUCTS = 2000
"""The most products that a period should hold, as the work grows with them."""

_RANK = {status: rank for rank, status in enumerate(Readiness)}
_SECOND = 1_000000


class Lack(NamedTuple):
    """An input that is absent or on a fallback, and so gives a stretch its status."""

    type: str
    status: Presence


class Stretch(NamedTuple):
    """Sensing times with one status."""

    start: int
    stop: int
    status: Readiness
    lacks: tuple[Lack, ...]
    probe: Window
    """A granule for which the resolver gave this status."""
    is_seam: bool = False
    """Only a granule that reaches across it has this status. It may have no length."""
    scheduled: int | None = None
    """The scheduled baseline under which `probe` was resolved, or None for the active one."""


class Survey:
    """The stretches of a mission's processors at the moment of a read. They share what work they can."""

    def __init__(self, deployment: Deployment, tx: Transaction, mission: Mission) -> None:
        self._mission = mission
        self.rule_sets = rule_sets_in_use(tx, mission)
        self._snapshots = cache(partial(snapshots_of, deployment, tx, mission))
        self._changes: dict[object, list[int]] = {}

    def affordable_start(self, lo: int, hi: int) -> int:
        """Return `lo`, or a later time if the period holds more than `MAX_PRODUCTS` of the inputs."""
        if not self.rule_sets:
            return lo
        snapshot = self._snapshots(self.rule_sets[0].mode)[0][1]
        types = {type_ for rules in self.rule_sets for wanted in rules.inputs for type_ in wanted.types}
        rows = [snapshot.finder.touching(type_, tuple(snapshot.all_classes), lo, hi) for type_ in types]
        starts = np.sort(np.concatenate(rows)[:, START])
        return lo if len(starts) <= MAX_PRODUCTS else min(max(lo, int(starts[-MAX_PRODUCTS])), hi - 1)

    def stretches(self, rules: RuleSet, lo: int, hi: int) -> list[Stretch]:
        """Return a processor's stretches from `lo` to `hi`, in order, if nothing more arrives.

        A scheduled baseline counts for the sensing times from its own time on.
        """
        snapshots, found = self._snapshots(rules.mode), list[Stretch]()
        ends = [lo, *(min(max(time, lo), hi) for time, _ in snapshots[1:]), hi]
        for number, ((_, snapshot), span) in enumerate(zip(snapshots, pairwise(ends), strict=True)):
            if span[0] < span[1]:
                scheduled = snapshot.baseline if number else None
                found += [it._replace(scheduled=scheduled) for it in self._of_baseline(rules, snapshot, span)]
        return _merged(found)

    def example(self, rules: RuleSet, stretch: Stretch, at: int | None = None) -> tuple[Window, int | None]:
        """Return a granule that has a stretch's status, and the scheduled baseline under which it has.

        If possible it has the usual length, and starts at `at`, by default the stretch's start. If `at` is
        the stretch's stop, it ends there.
        """
        at, length = stretch.start if at is None else at, self._length(rules.mode)
        if at == stretch.stop:
            near = [(at - length, at), (max(at - length, stretch.start), at), (at - _SECOND, at - _SECOND)]
        else:
            near = [(at, at + length), (at, min(at + length, stretch.stop)), (at + _SECOND, at + _SECOND)]
        snapshots = self._snapshots(rules.mode)
        for start, stop in () if stretch.is_seam else near:
            number = sum(time <= start for time, _ in snapshots[1:])
            granule, snapshot = Window.between(start, stop), snapshots[number][1]
            if Resolver(rules, snapshot).resolve(granule).status is stretch.status:
                return granule, snapshot.baseline if number else None
        return stretch.probe, stretch.scheduled

    def lacks_at(self, rules: RuleSet, stretch: Stretch, at: int) -> tuple[Lack, ...]:
        """Return what the `example` at a time lacks, which may be less than its whole stretch does."""
        granule, scheduled = self.example(rules, stretch, at)
        (_, present), *later = self._snapshots(rules.mode)
        snapshot = next((it for _, it in later if it.baseline == scheduled), present)
        return _lacks(Resolver(rules, snapshot).resolve(granule))

    def _of_baseline(self, rules: RuleSet, snapshot: CatalogSnapshot, span: Span) -> list[Stretch]:
        """Return the stretches under one baseline: those of instants, with the seams put in."""
        instants, length = _merged(self._by_start(rules, snapshot, span, 0)), self._length(rules.mode)
        found, (lo, hi) = instants, span
        if not length or all(it.status is Readiness.BLOCKED for it in instants):
            return found
        # Whether a granule before the span is on a seam depends on instants that are before it too.
        around = _merged(self._by_start(rules, snapshot, (lo - length, hi + length), 0))
        for whole in _merged(self._by_start(rules, snapshot, (lo - length, hi), length)):
            as_bad = (it for it in around if _RANK[it.status] >= _RANK[whole.status])
            for first, last in gaps(((it.start - length, it.stop) for it in as_bad), whole.start, whole.stop):
                start, stop = sorted((first + length, last))
                if lo < stop and start < hi and first < last:
                    seam = _probed(Resolver(rules, snapshot), first, last, length)
                    if seam.status is whole.status:
                        found = _with_seam(found, seam._replace(start=max(start, lo), stop=min(stop, hi)))
        return found

    def _by_start(self, rules: RuleSet, snapshot: CatalogSnapshot, span: Span, length: int) -> list[Stretch]:
        """Return the status of the granules of this length, by their start."""
        groups = (group[0] for group in split({0: rules}, {0: snapshot}))
        cuts = {cut for group in groups for cut in self._changes_of(group, snapshot, span, length)}
        resolver = Resolver(rules, snapshot)
        return [_probed(resolver, *piece, length) for piece in pairwise(sorted({*span, *cuts}))]

    def _changes_of(self, group: RuleSet, snapshot: CatalogSnapshot, span: Span, length: int) -> list[int]:
        """Return the starts at which some of a group of inputs become nominal, a fallback or absent.

        Most products change no presence, and most processors have the same groups. So this spares the
        resolver nearly all questions about whole processors.
        """
        types = (type_ for wanted in group.inputs for type_ in wanted.types)
        held = [product for type_ in types for product in snapshot.baseline_products.get(type_, ())]
        key = selection_key(group, snapshot), tuple(held), snapshot.mode if held else None, span, length
        if key not in self._changes:
            points = {point for it in group.inputs for point in _points(it, snapshot, span, length)}
            pieces = list(pairwise(sorted({*span, *points}))) if points else []
            granules = [_granule_in(*piece, length) for piece in pieces]
            resolver = Resolver(group, snapshot)
            if granules:
                resolver.read_ahead(granules)
            presences = ([it.status for it in resolver.resolve(granule).inputs] for granule in granules)
            neighbours = zip(pieces, pairwise(presences), strict=False)
            self._changes[key] = [stop for (_, stop), (one, other) in neighbours if one != other]
        return self._changes[key]

    def _length(self, mode: str) -> int:
        return duration_to_micros(self._mission.granules[mode]) if mode in self._mission.granules else 0


def _points(wanted: Input, snapshot: CatalogSnapshot, span: Span, length: int) -> Iterator[int]:
    """Yield the turning points of an input, and those of the files of any product that has a hole."""
    yield from turning_points(wanted, snapshot, *span, length)
    for alternative in wanted.rule.alternatives if wanted.rule else ():
        reach, classes = length + sum(map(abs, alternative.margins)), snapshot.classes_of(alternative)
        for type_ in (it for it in alternative.types if snapshot.types[it].period):
            bridge = (
                snapshot.conventions.step_interval(type_) if snapshot.types[type_].period == "steps" else 0
            )
            rows = snapshot.finder.touching(type_, classes, span[0] - reach, span[1] + reach)
            # Products with no end pile up as the archive grows. Each is one file, and so has no hole.
            for product in snapshot.finder.by_number(rows[rows[:, STOP] < OPEN_END, NUMBER].tolist()):
                lo, hi = max(product.span[0] - reach, span[0]), min(product.span[1] + reach, span[1])
                holes = gaps((file.span for file in product.files), *product.span)
                if lo < hi and any(stop - start > bridge for start, stop in holes):
                    yield from file_points(wanted, snapshot, lo, hi, length)


def _granule_in(first: int, last: int, length: int) -> Window:
    """Return a granule that starts midway between two times, on a whole second if there is one."""
    middle = (first + last) // 2
    start = middle - middle % _SECOND if middle - middle % _SECOND > first else middle
    return Window.between(start, start + length)


def _probed(resolver: Resolver, first: int, last: int, length: int) -> Stretch:
    resolution = resolver.resolve(granule := _granule_in(first, last, length))
    return Stretch(first, last, resolution.status, _lacks(resolution), granule)


def _lacks(resolution: Resolution) -> tuple[Lack, ...]:
    return tuple(Lack(it.input.type, it.status) for it in responsible_inputs(resolution))


def _with_seam(stretches: Sequence[Stretch], seam: Stretch) -> list[Stretch]:
    """Return the stretches with a seam in its place."""
    before = [it._replace(stop=min(it.stop, seam.start)) for it in stretches if it.start < seam.start]
    after = [it._replace(start=max(it.start, seam.stop)) for it in stretches if it.stop > seam.stop]
    return [*before, seam._replace(is_seam=True), *after]


def _merged(stretches: Iterable[Stretch]) -> list[Stretch]:
    """Join neighbours of one status. What they lack adds up."""
    found: list[Stretch] = []
    for stretch in stretches:
        if found and (last := found[-1]).status is stretch.status:
            lacks = tuple(dict.fromkeys(last.lacks + stretch.lacks))
            found[-1] = last._replace(
                stop=stretch.stop, lacks=lacks, is_seam=last.is_seam and stretch.is_seam
            )
        else:
            found.append(stretch)
    return found
