"""Find the periods whose inputs differ between two states of the catalog: the list of what to reprocess."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from auxstage.errors import QueryError
from auxstage.missions.packs import Mission
from auxstage.reports.sweep import shifts_of, turning_points
from auxstage.selection.attempts import nonlocal_policies
from auxstage.selection.one_input import Presence, ResolvedInput
from auxstage.selection.products import Product
from auxstage.selection.resolution import Readiness, Resolver
from auxstage.selection.rules import Alternative, Input, RuleSet
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.times import OPEN_START, OPEN_STOP
from auxstage.selection.windows import DAY, Window, duration_to_micros, from_micros, gaps, to_micros

MAX_PROBES = 300_000
"""The most granules that one search may resolve: about half a minute of work."""

_LONGEST_GRID = 2000

Span = tuple[int, int]
"""A start and a stop, in microseconds."""

_Snapshots = tuple[CatalogSnapshot, CatalogSnapshot]
"""The catalog before and after the change."""


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Two states of the catalog to compare: before and after a change."""

    mission: Mission
    earlier: Mission | None = None
    """The mission as the packs declared it before the change, if that may differ."""
    others: Sequence[Mission] = ()
    """The other missions that take the same products."""
    snapshots: Mapping[str, tuple[CatalogSnapshot, CatalogSnapshot]]
    """For each mode, the catalog before and after the change."""
    changed: Callable[[str], Sequence[Span]] = lambda type_: ()
    """Returns the validities of a type's dynamic products that only one of the two states has."""


@dataclass(frozen=True, kw_only=True)
class Period:
    """A period in which a processor's inputs differ. A granule that meets it needs reprocessing."""

    processor: str
    mode: str
    start: datetime | None
    stop: datetime | None
    types: list[str]
    before: Readiness
    after: Readiness
    """The worst status in the period after the change, as `before` is before it."""


class _Difference(NamedTuple):
    """A span in which the files of some types differ."""

    span: Span
    types: frozenset[str]
    granule: Window
    """A granule that shows the difference."""


def too_many_differences() -> QueryError:
    """Return the error for a search that would take too long."""
    return QueryError("Too much differs to go through at once. Give a start and a stop, closer together.")


def periods(scenario: Scenario, start: datetime = OPEN_START, stop: datetime = OPEN_STOP) -> list[Period]:
    """Return the periods between `start` and `stop` whose inputs differ, by processor and mode."""
    bounds = Window.around(start, stop)[:2]
    search, found = _Search(scenario, (bounds[0], bounds[1])), list[Period]()
    earlier = (scenario.earlier or scenario.mission).processors
    for processor in scenario.mission.processors.values():
        # What could not be resolved before has made nothing to reprocess.
        if processor.name not in earlier:
            continue
        for mode, rules in processor.rule_sets.items():
            if mode in scenario.snapshots and (before := earlier[processor.name].rule_sets.get(mode)):
                differences = [
                    difference for part in _parts(before, rules) for difference in search.differences(part)
                ]
                resolvers = list(map(Resolver, (before, rules), scenario.snapshots[mode]))
                found += (_period(rules, resolvers, group) for group in _group_overlapping(differences))
    return found


_Part = tuple[RuleSet, RuleSet]
"""The rules for some of a processor's inputs, before and after the change."""


def _parts(before: RuleSet, after: RuleSet) -> list[_Part]:
    """Split the rules into groups of inputs that can be resolved separately.

    Inputs that must come from the same run form one group. Every other type is a group by itself.
    """
    inputs = (*after.inputs, *before.inputs)
    of_one_run = {wanted.type for wanted in inputs if wanted.same_run}
    groups = [
        of_one_run,
        *({name} for name in dict.fromkeys(wanted.type for wanted in inputs) if name not in of_one_run),
    ]

    def only(rules: RuleSet, types: set[str]) -> RuleSet:
        return replace(
            rules, inputs=tuple(wanted for wanted in rules.inputs if wanted.type in types), one_of=()
        )

    return [(only(before, types), only(after, types)) for types in groups if types]


def _rules_key(rules: RuleSet, snapshot: CatalogSnapshot) -> tuple[object, ...]:
    """Return a key made of everything in the rules that bears on which files are listed."""
    return tuple(
        (
            *(
                wanted.type,
                wanted.nominal_alternatives,
                wanted.if_lost,
                wanted.same_run,
                wanted.rule and replace(wanted.rule, mandatory=True, max_age=None),
            ),
            *(_type_key(name, snapshot) for name in wanted.types),
            snapshot.default_classes,
        )
        for wanted in rules.inputs
    )


def _type_key(type_: str, snapshot: CatalogSnapshot) -> tuple[object, ...]:
    """Return what the packs say of a type that bears on which of its files are listed."""
    declared, conventions = snapshot.types[type_], snapshot.conventions
    return (
        declared.semi_static,
        declared.period,
        declared.semi_static and conventions.lists_all(type_),
        declared.period == "steps" and (conventions.step_interval(type_), conventions.stand_ins),
    )


def _group_overlapping(differences: Iterable[_Difference]) -> list[list[_Difference]]:
    """Group the differences whose spans overlap or touch, in order of time."""
    groups: list[list[_Difference]] = []
    reached = None
    for difference in sorted(differences, key=lambda difference: difference.span):
        if reached is None or difference.span[0] > reached:
            groups.append([])
            reached = difference.span[1]
        groups[-1].append(difference)
        reached = max(reached, difference.span[1])
    return groups


def _period(rules: RuleSet, resolvers: Sequence[Resolver], group: Sequence[_Difference]) -> Period:
    """Return the period that a group of differences spans, with its worst status before and after."""
    start, stop = from_micros(group[0].span[0]), from_micros(max(difference.span[1] for difference in group))
    before, after = (
        max((resolver.resolve(difference.granule).status for difference in group), key=list(Readiness).index)
        for resolver in resolvers
    )
    return Period(
        processor=rules.processor,
        mode=rules.mode,
        start=None if start == OPEN_START else start,
        stop=None if stop == OPEN_STOP else stop,
        types=sorted({type_ for difference in group for type_ in difference.types}),
        before=before,
        after=after,
    )


class _Listing(NamedTuple):
    """The files that a resolution lists for one input."""

    input_key: tuple[str, tuple[str, ...]]
    """The input's type and tasks."""
    status: Presence
    files: frozenset[tuple[str, str | None]]


_Answers = tuple[list[_Listing], list[_Listing]]
"""The listings for one granule, before and after the change."""


def _listings(inputs: Iterable[ResolvedInput]) -> list[_Listing]:
    return [
        _Listing((resolved.input.type, resolved.input.tasks), resolved.status, _contents(resolved.products))
        for resolved in inputs
    ]


def _differing_types(answers: _Answers) -> frozenset[str]:
    """Return the types of the inputs whose files differ between the two answers."""
    old, new = ({(listing.input_key, listing.files) for listing in side if listing.files} for side in answers)
    return frozenset(type_ for (type_, _), _ in old ^ new)


def _contents(products: Iterable[Product]) -> frozenset[tuple[str, str | None]]:
    """Return the name and content of each file, so that equal files of different products compare equal."""
    return frozenset((file.name, file.sha256 or file.url) for product in products for file in product.files)


class _Search:
    """A search for the differences of one scenario, which counts its probes and remembers its results."""

    def __init__(self, scenario: Scenario, bounds: Span) -> None:
        self._scenario, self._bounds, self._probes = scenario, bounds, 0
        # Processors share most of their rules.
        self._known: dict[object, list[_Difference]] = {}

    def differences(self, part: _Part) -> list[_Difference]:
        """Return where the files differ for one group of inputs."""
        mode = part[1].mode
        old, new = map(_rules_key, part, self._scenario.snapshots[mode])
        if (key := (mode, old, new)) not in self._known:
            self._known[key] = self._find(part, rules_differ=old != new)
        return self._known[key]

    def _find(self, part: _Part, rules_differ: bool) -> list[_Difference]:
        """Search with instants, and then with granules of the mode's length.

        A whole granule can lose a long product that no instant was given, so instants alone are not enough.
        """
        found = list(self._sweep(part, rules_differ, 0))
        if length := duration_to_micros(self._scenario.mission.granules.get(part[1].mode, timedelta(0))):
            noticed = [(first - length, last) for (first, last), *_ in found]
            for difference in self._sweep(part, rules_differ, length):
                found += (
                    difference._replace(span=(first, min(last + length, self._bounds[1])))
                    for first, last in gaps(noticed, *difference.span)
                )
        return found

    def _sweep(self, part: _Part, rules_differ: bool, length: int) -> Iterator[_Difference]:
        """Yield the spans of start times at which a granule of this length gets other files."""
        snapshots = self._scenario.snapshots[part[1].mode]
        resolvers = list(map(Resolver, part, snapshots))

        def probe(time: int) -> _Answers:
            self._probes += 1
            if self._probes > MAX_PROBES:
                raise too_many_differences()
            old, new = (
                resolver.resolve(Window.between(time, time + length)).inputs for resolver in resolvers
            )
            return _listings(old), _listings(new)

        if rules_differ:
            # Under another rule, any time may have other files.
            suspects = [self._bounds]
        else:
            suspects = _merge_spans(
                span for wanted in part[1].inputs for span in self._suspect_spans(wanted, snapshots, length)
            )
        for lo, hi in suspects:
            points = {lo, hi}
            for rules, snapshot in zip(part, snapshots, strict=True):
                points.update(*(self._points(wanted, snapshot, lo, hi, length) for wanted in rules.inputs))
            if 2 * len(points) > MAX_PROBES:
                raise too_many_differences()
            for first, last in pairwise(sorted(points)):
                for span, answers in _spans_of_equal_answers(probe, first, last):
                    if types := _differing_types(answers):
                        middle = sum(span) // 2
                        yield _Difference(span, types, Window.between(middle, middle + length))

    def _suspect_spans(self, wanted: Input, snapshots: _Snapshots, length: int) -> Iterator[Span]:
        """Yield the spans outside which nothing that differs can bear on the input."""
        lo, hi = self._bounds
        if wanted.rule:
            spans = [
                span
                for alternative in wanted.rule.alternatives
                for span in self._affected_spans(wanted, alternative, snapshots, length)
            ]
        else:
            changes = self._changed_spans(wanted, (wanted.type,), snapshots)
            spans = _merge_spans((first - length, last + length) for first, last in changes)
        for first, last in spans:
            if max(first, lo) < min(last, hi):
                yield max(first, lo), min(last, hi)

    def _changed_spans(self, wanted: Input, types: Iterable[str], snapshots: _Snapshots) -> list[Span]:
        """Return the validities of the products, and the lost steps, that only one of the states has."""
        old, new = snapshots
        spans: list[Span] = []
        if wanted.if_lost:
            spans += ((time, time) for time in old.lost_steps.keys() ^ new.lost_steps.keys())
        for type_ in types:
            tables = {*old.baseline_products.get(type_, ())} ^ {*new.baseline_products.get(type_, ())}
            spans += (table.span for table in tables)
            if not old.types[type_].semi_static:
                spans += self._scenario.changed(type_)
        return spans

    def _affected_spans(
        self, wanted: Input, alternative: Alternative, snapshots: _Snapshots, length: int
    ) -> Iterator[Span]:
        """Yield the changed spans, widened by as far as one alternative of a rule can look."""
        changes = self._changed_spans(wanted, alternative.types, snapshots)
        # The next day's file, or the next step, is listed too.
        step = snapshots[1].conventions.step_interval(alternative.types[0])
        reach = length + sum(map(abs, alternative.margins)) + 2 * max(DAY, step)
        for first, last in _merge_spans((first - reach, last + reach) for first, last in changes):
            if nonlocal_policies(alternative):
                first = self._move_outward(alternative, snapshots, length, first, -1)
                last = self._move_outward(alternative, snapshots, length, last, +1)
            yield first, last

    def _move_outward(
        self, alternative: Alternative, snapshots: _Snapshots, length: int, time: int, direction: int
    ) -> int:
        """Move a time outward until each policy that looks at all products picks the same in both states."""
        stride = DAY
        while to_micros(OPEN_START) < time < to_micros(OPEN_STOP):
            window = Window.between(time, time + length).widened(*alternative.margins)
            picks = {
                tuple(
                    _contents(snapshot.find(alternative, window, policy))
                    for policy in nonlocal_policies(alternative)
                )
                for snapshot in snapshots
            }
            if len(picks) == 1:
                break
            time, stride = time + direction * stride, 2 * stride
        return time

    def _points(self, wanted: Input, snapshot: CatalogSnapshot, lo: int, hi: int, length: int) -> set[int]:
        """Return the start times between `lo` and `hi` at which the input's files may change."""
        points = turning_points(wanted, snapshot, lo, hi, length)
        if not wanted.rule:
            return points
        for alternative in wanted.rule.alternatives:
            ends = {
                end for type_ in alternative.types for span in self._scenario.changed(type_) for end in span
            }
            # Files mostly change at these times. Adding them only saves bisection.
            grids = {"steps": snapshot.conventions.step_interval(alternative.types[0]), "days": DAY}
            grid = grids.get(snapshot.types[alternative.types[0]].period or "")
            if grid and (hi - lo) // grid < _LONGEST_GRID:
                ends.update(range(lo // grid * grid, hi + grid, grid))
            shifts = shifts_of(alternative.margins, length)
            points |= {end + shift for end in ends for shift in shifts if lo < end + shift < hi}
        return points


def _spans_of_equal_answers(
    probe: Callable[[int], _Answers], first: int, last: int
) -> Iterator[tuple[Span, _Answers]]:
    """Yield the spans of equal answers strictly between two points, found by bisection.

    If the answers at two times agree, they are taken to be the same at all times between.
    """
    if last - first < 2:
        return
    low, answers, final = first + 1, probe(first + 1), probe(last - 1)
    while answers != final:
        high, beyond = last - 1, final
        while high - low > 1:
            if (middle := probe((low + high) // 2)) == answers:
                low = (low + high) // 2
            else:
                high, beyond = (low + high) // 2, middle
        # The exact edge is one of these two microseconds, and most likely the rounder one.
        edge = high if high % 1000 == 0 else low
        yield (first, edge), answers
        first, low, answers = edge, high, beyond
    yield (first, last), answers


def _merge_spans(spans: Iterable[Span]) -> list[Span]:
    """Return the spans in order, with those that overlap or touch merged."""
    merged: list[Span] = []
    for first, last in sorted(spans):
        if merged and first <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(last, merged[-1][1])
        else:
            merged.append((first, last))
    return merged
