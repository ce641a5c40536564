"""The periods whose inputs differ between two states of the catalog: the list of what to reprocess."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from auxstage.missions.packs import Mission
from auxstage.operations.sweep import shifts_of, turning_points
from auxstage.selection.attempts import far_reaching
from auxstage.selection.errors import QueryError
from auxstage.selection.needs import STEP
from auxstage.selection.products import Product
from auxstage.selection.resolution import Presence, Readiness, Resolver
from auxstage.selection.rules import Input, RuleSet, Step
from auxstage.selection.stock import Stock
from auxstage.selection.times import OPEN_START, OPEN_STOP
from auxstage.selection.windows import DAY, Window, counted, gaps, margin, moment

MAX_PROBES = 300_000
"""About half a minute of work."""

_GRID = {"steps": STEP, "days": DAY}
_LONGEST_GRID = 2000

Span = tuple[int, int]


@dataclass(frozen=True, kw_only=True)
class Scenario:
    mission: Mission
    stocks: Mapping[str, tuple[Stock, Stock]]
    """By mode: before and after."""
    changed: Callable[[str], Sequence[Span]] = lambda type_: ()
    """The validities of a type's dynamic products that only one of the two has."""


@dataclass(frozen=True, kw_only=True)
class Period:
    """A granule needs reprocessing if it meets one."""

    processor: str
    mode: str
    start: datetime | None
    stop: datetime | None
    types: list[str]
    before: Readiness
    after: Readiness
    """The worst status in the period."""


class _Difference(NamedTuple):
    span: Span
    types: frozenset[str]
    granule: Window
    """One that shows it."""


def too_much() -> QueryError:
    return QueryError("Too much differs to go through at once. Give a start and a stop, closer together.")


def periods(scenario: Scenario, start: datetime = OPEN_START, stop: datetime = OPEN_STOP) -> list[Period]:
    bounds = Window.around(start, stop)[:2]
    search, found = _Search(scenario, (bounds[0], bounds[1])), list[Period]()
    for processor in scenario.mission.processors.values():
        for mode, rules in processor.rule_sets.items():
            if mode in scenario.stocks:
                differences = [it for part in _parts(rules) for it in search.differences(part)]
                resolvers = [Resolver(rules, stock) for stock in scenario.stocks[mode]]
                found += (_period(rules, resolvers, group) for group in _joined(differences))
    return found


def _parts(rules: RuleSet) -> list[RuleSet]:
    """Inputs that can be resolved apart."""
    of_one_run = tuple(wanted for wanted in rules.inputs if wanted.same_run)
    groups = [of_one_run, *((wanted,) for wanted in rules.inputs if not wanted.same_run)]
    return [replace(rules, inputs=group, one_of=()) for group in groups if group]


def _joined(differences: Iterable[_Difference]) -> list[list[_Difference]]:
    groups: list[list[_Difference]] = []
    reached = None
    for difference in sorted(differences, key=lambda it: it.span):
        if reached is None or difference.span[0] > reached:
            groups.append([])
            reached = difference.span[1]
        groups[-1].append(difference)
        reached = max(reached, difference.span[1])
    return groups


def _period(rules: RuleSet, resolvers: Sequence[Resolver], group: Sequence[_Difference]) -> Period:
    start, stop = moment(group[0].span[0]), moment(max(it.span[1] for it in group))
    before, after = (
        max((resolver.resolve(it.granule).status for it in group), key=list(Readiness).index)
        for resolver in resolvers
    )
    return Period(
        processor=rules.processor,
        mode=rules.mode,
        start=None if start == OPEN_START else start,
        stop=None if stop == OPEN_STOP else stop,
        types=sorted({type_ for it in group for type_ in it.types}),
        before=before,
        after=after,
    )


_Listing = tuple[Presence, frozenset[tuple[str, str | None]]]
_Answers = tuple[tuple[_Listing, _Listing], ...]
"""For each input, before and after."""


def _contents(products: Iterable[Product]) -> frozenset[tuple[str, str | None]]:
    return frozenset((file.name, file.sha256 or file.url) for product in products for file in product.files)


class _Search:
    def __init__(self, scenario: Scenario, bounds: Span) -> None:
        self._scenario, self._bounds, self._probes = scenario, bounds, 0
        # Processors share most of their rules.
        self._known: dict[object, list[_Difference]] = {}

    def differences(self, rules: RuleSet) -> list[_Difference]:
        asks = (
            (it.type, it.nominal_steps, it.if_lost, it.rule and replace(it.rule, mandatory=True))
            for it in rules.inputs
        )
        key = rules.mode, *asks
        if key not in self._known:
            self._known[key] = self._find(rules)
        return self._known[key]

    def _find(self, rules: RuleSet) -> list[_Difference]:
        """A whole granule can lose a long product that no instant was given, so both are asked for."""
        found = list(self._sweep(rules, 0))
        if length := margin(self._scenario.mission.granules.get(rules.mode, timedelta(0))):
            noticed = [(first - length, last) for (first, last), *_ in found]
            for it in self._sweep(rules, length):
                found += (
                    it._replace(span=(first, min(last + length, self._bounds[1])))
                    for first, last in gaps(noticed, *it.span)
                )
        return found

    def _sweep(self, rules: RuleSet, length: int) -> Iterator[_Difference]:
        """By the starts of granules of this length."""
        stocks = self._scenario.stocks[rules.mode]
        resolvers = [Resolver(rules, stock) for stock in stocks]

        def ask(time: int) -> _Answers:
            self._probes += 1
            if self._probes > MAX_PROBES:
                raise too_much()
            both = (resolver.resolve(Window.between(time, time + length)).inputs for resolver in resolvers)
            return tuple(
                ((a.status, _contents(a.products)), (b.status, _contents(b.products)))
                for a, b in zip(*both, strict=True)
            )

        for lo, hi in _merged(span for it in rules.inputs for span in self._suspects(it, stocks, length)):
            points = {lo, hi}.union(*(self._points(it, stocks, lo, hi, length) for it in rules.inputs))
            if 2 * len(points) > MAX_PROBES:
                raise too_much()
            for first, last in pairwise(sorted(points)):
                for span, answers in _stretches(ask, first, last):
                    pairs = zip(rules.inputs, answers, strict=True)
                    if types := frozenset(wanted.type for wanted, (old, new) in pairs if old[1] != new[1]):
                        middle = sum(span) // 2
                        yield _Difference(span, types, Window.between(middle, middle + length))

    def _suspects(self, wanted: Input, stocks: tuple[Stock, Stock], length: int) -> Iterator[Span]:
        """Outside these, nothing that differs can bear on the input."""
        (old, new), (lo, hi) = stocks, self._bounds
        for step in wanted.rule.steps if wanted.rule else (None,):
            spans = [(time, time) for time in old.lost.keys() ^ new.lost.keys() if wanted.if_lost]
            for type_ in step.types if step else (wanted.type,):
                spans += (product.span for product in {*old.held.get(type_, ())} ^ {*new.held.get(type_, ())})
                spans += () if old.types[type_].semi_static else self._scenario.changed(type_)
            # The next day's file, or the next step, is listed too.
            room = length + sum(map(abs, step.margins)) + 2 * DAY if step else length
            for first, last in _merged((first - room, last + room) for first, last in spans):
                if step and far_reaching(step):
                    first, last = (
                        self._outward(step, stocks, length, *it) for it in ((first, -1), (last, 1))
                    )
                if max(first, lo) < min(last, hi):
                    yield max(first, lo), min(last, hi)

    def _outward(self, step: Step, stocks: Sequence[Stock], length: int, time: int, direction: int) -> int:
        """On to where a policy that looks at all products picks the same in both."""
        stride = DAY
        while counted(OPEN_START) < time < counted(OPEN_STOP):
            window = Window.between(time, time + length).widened(*step.margins)
            picks = {
                tuple(_contents(it.find(step, window, policy)) for policy in far_reaching(step))
                for it in stocks
            }
            if len(picks) == 1:
                break
            time, stride = time + direction * stride, 2 * stride
        return time

    def _points(self, wanted: Input, stocks: Sequence[Stock], lo: int, hi: int, length: int) -> set[int]:
        points = set().union(*(turning_points(wanted, stock, lo, hi, length) for stock in stocks))
        for step in wanted.rule.steps if wanted.rule else ():
            ends = {end for type_ in step.types for span in self._scenario.changed(type_) for end in span}
            # Files mostly change at these times. That only saves halving.
            grid = _GRID.get(stocks[0].types[step.types[0]].period or "")
            if grid and (hi - lo) // grid < _LONGEST_GRID:
                ends.update(range(lo // grid * grid, hi + grid, grid))
            shifts = shifts_of(step.margins, length)
            points |= {end + shift for end in ends for shift in shifts if lo < end + shift < hi}
        return points


def _stretches(ask: Callable[[int], _Answers], first: int, last: int) -> Iterator[tuple[Span, _Answers]]:
    """The answers strictly between two points. Those at two times are the same between them if they agree."""
    if last - first < 2:
        return
    low, answers, final = first + 1, ask(first + 1), ask(last - 1)
    while answers != final:
        high, beyond = last - 1, final
        while high - low > 1:
            if (middle := ask((low + high) // 2)) == answers:
                low = (low + high) // 2
            else:
                high, beyond = (low + high) // 2, middle
        # The tie lies at one of the two, and is most likely the rounder.
        edge = high if high % 1000 == 0 else low
        yield (first, edge), answers
        first, low, answers = edge, high, beyond
    yield (first, last), answers


def _merged(spans: Iterable[Span]) -> list[Span]:
    merged: list[Span] = []
    for first, last in sorted(spans):
        if merged and first <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(last, merged[-1][1])
        else:
            merged.append((first, last))
    return merged
