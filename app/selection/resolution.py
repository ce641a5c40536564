"""Resolve a granule: choose the products for all inputs of a processor, and say whether it can run."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from enum import StrEnum
from functools import cache, lru_cache
from itertools import takewhile
from typing import Any, NamedTuple, Self

from auxstage.errors import QueryError
from auxstage.long_work import checkpoint
from auxstage.selection import alike_granules, forecast_series, granule_files, one_input, other_origins
from auxstage.selection.baseline_tables import BaselineTables
from auxstage.selection.forecast_series import ForecastSeries
from auxstage.selection.index import NUMBER
from auxstage.selection.one_input import Presence, ResolvedInput
from auxstage.selection.policies import Policy
from auxstage.selection.products import Product
from auxstage.selection.rules import Alternative, Input, Rule, RuleSet
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.windows import DAY, OPEN_END, Window

LONGEST_GRANULE_DAYS = 366
# Looking up an enum's member costs more than comparing with it.
_NOMINAL, _ABSENT = Presence.NOMINAL, Presence.ABSENT

Uncounted = dict[tuple[int, bool], tuple[ResolvedInput, ResolvedInput]]
"""Inputs before and after they were marked as not counting, by id and whether they are spare backups."""

_Reusable = tuple[ResolvedInput, int, int]
"""A nominal input, with the first and last time that a granule must reach, so that it is not too old."""


class Readiness(StrEnum):
    """The status of a resolution: all inputs are nominal, some are not, or a needed one is absent."""

    READY = "ready"
    DEGRADED = "degraded"
    BLOCKED = "blocked"


_READY = Readiness.READY


class Resolution(NamedTuple):
    """The answer for one processor, mode and granule."""

    status: Readiness
    inputs: Sequence[ResolvedInput]


def check_granule(granule: Window) -> Window:
    """Return the granule, or raise `QueryError` if it is too long to be meant."""
    if granule.stop - granule.start > LONGEST_GRANULE_DAYS * DAY:
        cause = f"The granule is longer than {LONGEST_GRANULE_DAYS} days."
        raise QueryError(f"{cause} Check its start and stop.", field="stop")
    return granule


class _Layout(NamedTuple):
    """A processor's inputs in their order: those that the tables answer, and those that are left open."""

    tables: Mapping[Input, ResolvedInput]
    answers: list[Any]
    """None in the open places."""
    open_places: list[tuple[int, Input]]

    @classmethod
    def of(cls, rules: RuleSet, tables: Mapping[Input, ResolvedInput]) -> Self:
        open_places = [(place, wanted) for place, wanted in enumerate(rules.inputs) if wanted not in tables]
        return cls(tables, list(map(tables.get, rules.inputs)), open_places)


_NO_LAYOUT = _Layout({}, [], [])


class Resolver:
    """Resolves any number of granules of one processor, on one snapshot of the catalog.

    Answers are cached across granules, and a cached one keeps the first granule's attempts. To explain a
    granule, use a new resolver, without the `tables` of an earlier one.
    """

    def __init__(
        self, rules: RuleSet, snapshot: CatalogSnapshot, tables: BaselineTables | None = None
    ) -> None:
        self.rules, self.snapshot = rules, snapshot
        self._of_one_run = [wanted for wanted in rules.inputs if wanted.same_run]
        self._tables = tables or BaselineTables(rules, snapshot)
        self._layout = _NO_LAYOUT
        self._series: dict[Input, ForecastSeries] = {}
        self._in_vain: dict[Input, int] = {}
        self._uncounted: Uncounted = {}
        self._nominal: dict[tuple[object, ...], _Reusable] = {}
        self._alike: dict[Input, tuple[alike_granules.Keys, dict[Hashable, _Reusable]]] = {}
        self._searches: dict[Input, Alternative | None] = {}
        self.has_one_granule = False
        """Whether `read_ahead` was told of just one, so that nothing is worth keeping for the next."""

    def resolve(self, granule: Window) -> Resolution:
        """Choose the products of every input for one granule."""
        checkpoint()
        snapshot, tables = self.snapshot, self._tables.covering(granule, self.snapshot)
        of_one_run = _from_one_run(self._of_one_run, granule, snapshot) if self._of_one_run else {}
        if tables is not self._layout.tables:
            self._layout = _Layout.of(self.rules, tables)
        inputs, is_nominal = self._layout.answers.copy(), True
        for place, wanted in self._layout.open_places:
            resolved = inputs[place] = self.resolve_input(wanted, granule, of_one_run.get(wanted))
            is_nominal = is_nominal and resolved.status is _NOMINAL
        if is_nominal:
            for place, is_spare in _uncounted_if_nominal(self.rules):
                inputs[place] = _not_counting(inputs[place], is_spare, self._uncounted)
            return Resolution(_READY, inputs)
        unserved = [
            (resolved, search)
            for resolved in inputs
            if resolved.status is not _NOMINAL
            and (search := self._other_origins(resolved.input))
            and not one_input.has_own_steps(resolved, snapshot)
        ]
        if unserved:
            changed = one_input.from_other_origins(unserved, granule, snapshot)
            inputs = [changed.get(resolved.input, resolved) for resolved in inputs]
        return with_readiness(inputs, self.rules.one_of, self._uncounted)

    def read_ahead(self, granules: Sequence[Window]) -> None:
        """Read the products of many granules into the cache with one query for each input.

        That costs less, unless the granules lie too far apart to share products. Then nothing is read.
        For a single granule, one query reads what the first alternatives of all inputs find.
        """
        snapshot = self.snapshot
        self.has_one_granule = len(granules) == 1
        if self.has_one_granule:
            with_rules = (it for it in self.rules.inputs if not it.same_run)
            snapshot.expect((it.rule.alternatives[0] for it in with_rules if it.rule), granules[0])
            return
        period = Window.between(
            min(granule.start for granule in granules), max(granule.stop for granule in granules)
        )
        for wanted, rule in ((it, it.rule) for it in self.rules.inputs if it.rule):
            in_vain = self._in_vain[wanted] = _alternatives_in_vain(wanted, snapshot)
            first = rule.alternatives[in_vain]
            lo, hi = period.widened(*first.margins).reach
            rows = snapshot.finder.touching(first.types[0], snapshot.classes_of(first), lo, hi)
            if len(rows) <= len(granules):
                products = snapshot.finder.by_number(rows[:, NUMBER].tolist())
                if not in_vain and forecast_series.applies_to(wanted, snapshot):
                    self._series[wanted] = ForecastSeries(wanted, first, period, products, snapshot)
                elif keys := alike_granules.keys_for(first, period, products, snapshot):
                    self._alike[wanted] = keys, {}

    def resolve_input(self, wanted: Input, granule: Window, first: list[Product] | None) -> ResolvedInput:
        """Resolve one input, or reuse the answer of an earlier granule that found the same one product.

        `first` is what its first alternative finds, if that is known already.
        """
        rule, snapshot = wanted.rule, self.snapshot
        if self.has_one_granule and rule and first is None:
            first = snapshot.find(rule.alternatives[0], granule.widened(*rule.alternatives[0].margins))
            return one_input.by_rule(wanted, rule, granule, snapshot, first)
        if first is None and (series := self._series.get(wanted)) and (resolved := series.resolve(granule)):
            return resolved
        alike = self._alike.get(wanted) if first is None else None
        place = alike[0].of_granule(granule) if alike else None
        known = alike[1].get(place) if alike else None
        if known and known[1] <= granule.stop and granule.start <= known[2]:
            return known[0]
        if rule is None:
            return one_input.from_baseline(wanted, granule, snapshot)
        tried = 1 if first else self._in_vain.get(wanted, 0) + 1
        alternative = rule.alternatives[tried - 1]
        window, period = granule.widened(*alternative.margins), snapshot.types[alternative.types[0]].period
        if alike and place is not None:
            found = alike[0].find(window)
        else:
            found = snapshot.find(alternative, window) if first is None or tried > 1 else first
        first = found if tried == 1 else []
        # An alternative that finds none of its whole products leaves it all to the next.
        while not found and not period and tried < wanted.nominal_alternatives:
            alternative, tried = rule.alternatives[tried], tried + 1
            window, period = (
                granule.widened(*alternative.margins),
                snapshot.types[alternative.types[0]].period,
            )
            found = snapshot.find(alternative, window)
        # A forecast's age differs for each granule, and so does the share that is covered.
        if len(found) != 1 or period == "steps" or rule.min_cover:
            return one_input.by_rule(wanted, rule, granule, snapshot, first)
        key = wanted, tried, id(found[0]), period and granule_files.adjacent_days_key(found[0], window)
        if not ((known := self._nominal.get(key)) and known[1] <= granule.stop and granule.start <= known[2]):
            resolved = one_input.by_rule(wanted, rule, granule, snapshot, first)
            if resolved.status is not _NOMINAL or len(resolved.attempts) != tried:
                return resolved
            known = self._nominal[key] = _reusable(resolved, rule)
        # The key holds only for the first alternative that was searched.
        if alike and place is not None and tried == self._in_vain[wanted] + 1:
            alike[1][place] = known
        return known[0]

    def _other_origins(self, wanted: Input) -> Alternative | None:
        """Return what finds an input's forecasts of other origins, or None if the catalog has none."""
        if wanted not in self._searches:
            search = other_origins.search_for(wanted, self.snapshot)
            self._searches[wanted] = (
                search if search and other_origins.has_any(search, self.snapshot) else None
            )
        return self._searches[wanted]


def with_readiness(
    inputs: list[ResolvedInput], one_of: Sequence[Sequence[str]], uncounted: Uncounted | None = None
) -> Resolution:
    """Return the resolution of these inputs. The worst case among them gives its status.

    case                                      status
    a backup for an input that is present     does not count
    an input that the pack says never counts  does not count
    a nominal input                           ready
    a fallback, or an absent optional input   degraded
    an absent mandatory input                 blocked
    all of a `one_of` group absent            blocked

    With the same `uncounted`, an input that recurs and does not count is the same object each time.
    """
    uncounted = {} if uncounted is None else uncounted
    present = {resolved.input.type for resolved in inputs if resolved.status is not _ABSENT}
    missed_groups = [group for group in one_of if present.isdisjoint(group)]
    status = Readiness.BLOCKED if missed_groups else Readiness.READY
    for number, resolved in enumerate(inputs):
        wanted = resolved.input
        if (is_spare := wanted.backup_for in present) or not wanted.counts:
            inputs[number] = _not_counting(resolved, is_spare, uncounted)
        elif resolved.status is _NOMINAL:
            continue
        elif resolved.status is _ABSENT and wanted.mandatory:
            status = Readiness.BLOCKED
        elif group := next((group for group in missed_groups if wanted.type in group), None):
            inputs[number] = resolved._replace(
                reason=f"{resolved.reason} One of {' and '.join(group)} is needed."
            )
        elif status is Readiness.READY:
            status = Readiness.DEGRADED
    return Resolution(status, inputs)


@lru_cache(256)
def _uncounted_if_nominal(rules: RuleSet) -> list[tuple[int, bool]]:
    """Return the place of each input that does not count if all are nominal, and whether it is a backup."""
    present = {wanted.type for wanted in rules.inputs}
    return [
        (place, wanted.backup_for in present)
        for place, wanted in enumerate(rules.inputs)
        if wanted.backup_for in present or not wanted.counts
    ]


def _not_counting(resolved: ResolvedInput, is_spare: bool, uncounted: Uncounted) -> ResolvedInput:
    """Return an input that is marked as not counting, and says why."""
    if not (known := uncounted.get(key := (id(resolved), is_spare))):
        why = f"It only backs up {resolved.input.backup_for}." if is_spare else "It is not required."
        known = uncounted[key] = resolved, resolved._replace(counts=False, reason=f"{resolved.reason} {why}")
    return known[1]


def _reusable(resolved: ResolvedInput, rule: Rule) -> _Reusable:
    if rule.reach is None:
        return resolved, -OPEN_END, OPEN_END
    start, stop = granule_files.extent(resolved.products)
    return resolved, start - rule.reach, stop + rule.reach


def _alternatives_in_vain(wanted: Input, snapshot: CatalogSnapshot) -> int:
    """Count the alternatives, from the first to before the last nominal one, that have no product at all."""

    def has_nothing(alternative: Alternative) -> bool:
        is_in_baseline = any(type_ in snapshot.baseline_products for type_ in alternative.types)
        return not (is_in_baseline or other_origins.has_any(alternative, snapshot))

    leading = wanted.rule.alternatives[: wanted.nominal_alternatives][:-1] if wanted.rule else ()
    return len(list(takewhile(has_nothing, leading)))


def _from_one_run(
    inputs: Sequence[Input], granule: Window, snapshot: CatalogSnapshot
) -> dict[Input, list[Product]]:
    """Return what each input's first alternative finds in the newest run that serves them all.

    The result is empty if there is no such run.
    """
    firsts = {wanted: wanted.rule.alternatives[0] for wanted in inputs if wanted.rule}
    if len(firsts) < 2:
        return {}
    windows = {wanted: granule.widened(*alternative.margins) for wanted, alternative in firsts.items()}
    admitted = {
        wanted: snapshot.find(alternative, windows[wanted], _unranked(alternative.policy))
        for wanted, alternative in firsts.items()
    }
    runs = set.intersection(*({product.generated_at for product in found} for found in admitted.values()))
    if not runs:
        return {}
    run = max(runs)
    return {
        wanted: alternative.policy.select(
            (p for p in admitted[wanted] if p.generated_at == run), windows[wanted]
        )
        for wanted, alternative in firsts.items()
    }


@cache
def _unranked(policy: Policy) -> Policy:
    """Return a local policy in a form that picks all that it admits. Any other stays as it is."""
    return replace(policy, ranking=None, otherwise=None) if policy.is_local else policy
