"""Resolve a granule: choose the products for all inputs of a processor, and say whether it can run."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from functools import cache
from typing import NamedTuple

from auxstage.errors import QueryError
from auxstage.selection import granule_files, one_input, other_origins
from auxstage.selection.index import NUMBER
from auxstage.selection.one_input import Presence, ResolvedInput
from auxstage.selection.policies import Policy
from auxstage.selection.products import Product
from auxstage.selection.rules import Alternative, Input, RuleSet
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.windows import DAY, OPEN_END, Window

LONGEST_GRANULE_DAYS = 366
# Looking up an enum's member costs more than comparing with it.
_NOMINAL, _ABSENT = Presence.NOMINAL, Presence.ABSENT


class Readiness(StrEnum):
    """The status of a resolution: all inputs are nominal, some are not, or a needed one is absent."""

    READY = "ready"
    DEGRADED = "degraded"
    BLOCKED = "blocked"


class Resolution(NamedTuple):
    """The answer for one processor, mode and granule."""

    status: Readiness
    inputs: Sequence[ResolvedInput]


def check_granule(granule: Window) -> Window:
    """Return the granule, or raise `QueryError` if it is too long to be meant."""
    if granule.stop - granule.start > LONGEST_GRANULE_DAYS * DAY:
        raise QueryError(f"The granule is longer than {LONGEST_GRANULE_DAYS} days. Check its start and stop.")
    return granule


class Resolver:
    """Resolves any number of granules of one processor, on one snapshot of the catalog.

    Answers are cached across granules, and a cached one keeps the first granule's attempts. To explain a
    granule, use a new resolver.
    """

    def __init__(self, rules: RuleSet, snapshot: CatalogSnapshot) -> None:
        self.rules, self.snapshot = rules, snapshot
        self._of_one_run = [wanted for wanted in rules.inputs if wanted.same_run]
        tables = [
            p
            for wanted in rules.inputs
            if not wanted.rule
            for p in snapshot.baseline_products.get(wanted.type, ())
        ]
        self._table_starts, self._table_stops = (sorted(p.span[end] for p in tables) for end in (0, 1))
        self._covering: dict[tuple[int, int], dict[Input, ResolvedInput]] = {}
        # Each with the first and last time that a granule must reach, so that it is not too old.
        self._nominal: dict[tuple[object, ...], tuple[ResolvedInput, int, int]] = {}
        self._searches: dict[Input, Alternative | None] = {}

    def resolve(self, granule: Window) -> Resolution:
        """Choose the products of every input for one granule."""
        snapshot, tables = self.snapshot, self._covering_tables(granule)
        of_one_run = _from_one_run(self._of_one_run, granule, snapshot) if self._of_one_run else {}
        inputs = [
            tables.get(wanted) or self.resolve_input(wanted, granule, of_one_run.get(wanted))
            for wanted in self.rules.inputs
        ]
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
        return with_readiness(inputs, self.rules.one_of)

    def read_ahead(self, granules: Sequence[Window]) -> None:
        """Read the products of many granules into the cache with one query for each input.

        That costs less, unless the granules lie too far apart to share products. Then nothing is read.
        """
        period = Window.between(
            min(granule.start for granule in granules), max(granule.stop for granule in granules)
        )
        for alternative in (wanted.rule.alternatives[0] for wanted in self.rules.inputs if wanted.rule):
            lo, hi = period.widened(*alternative.margins).reach
            rows = self.snapshot.finder.touching(
                alternative.types[0], self.snapshot.classes_of(alternative), lo, hi
            )
            if len(rows) <= len(granules):
                self.snapshot.finder.by_number(rows[:, NUMBER].tolist())

    def resolve_input(self, wanted: Input, granule: Window, first: list[Product] | None) -> ResolvedInput:
        """Resolve one input, or reuse the answer of an earlier granule that found the same one product.

        `first` is what its first alternative finds, if that is known already.
        """
        rule, snapshot = wanted.rule, self.snapshot
        if rule is None:
            return one_input.from_baseline(wanted, granule, snapshot)
        alternative = rule.alternatives[0]
        window, period = granule.widened(*alternative.margins), snapshot.types[alternative.types[0]].period
        first = snapshot.find(alternative, window) if first is None else first
        found, tried = first, 1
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
        if (known := self._nominal.get(key)) and known[1] <= granule.stop and granule.start <= known[2]:
            return known[0]
        resolved = one_input.by_rule(wanted, rule, granule, snapshot, first)
        if resolved.status is _NOMINAL and len(resolved.attempts) == tried:
            if rule.reach is None:
                self._nominal[key] = resolved, -OPEN_END, OPEN_END
            else:
                start, stop = granule_files.extent(resolved.products)
                self._nominal[key] = resolved, start - rule.reach, stop + rule.reach
        return resolved

    def _other_origins(self, wanted: Input) -> Alternative | None:
        """Return what finds an input's forecasts of other origins, or None if the catalog has none."""
        if wanted not in self._searches:
            search = other_origins.search_for(wanted, self.snapshot)
            self._searches[wanted] = (
                search if search and other_origins.has_any(search, self.snapshot) else None
            )
        return self._searches[wanted]

    def _covering_tables(self, granule: Window) -> dict[Input, ResolvedInput]:
        """Return the inputs for which one table of the baseline covers the granule.

        Most inputs are tables, and they stay the same until a granule passes an end of one.
        """
        key = (
            bisect_right(self._table_starts, granule.start),
            bisect_left(self._table_stops, granule.stop),
        )
        if (known := self._covering.get(key)) is None:
            answers = (
                one_input.from_baseline(wanted, granule, self.snapshot)
                for wanted in self.rules.inputs
                if not wanted.rule
            )
            known = self._covering[key] = {
                resolved.input: resolved for resolved in answers if resolved.reason == one_input.IN_BASELINE
            }
        return known


def with_readiness(inputs: list[ResolvedInput], one_of: Sequence[Sequence[str]]) -> Resolution:
    """Return the resolution of these inputs. The worst case among them gives its status.

    case                                      status
    a backup for an input that is present     does not count
    an input that the pack says never counts  does not count
    a nominal input                           ready
    a fallback, or an absent optional input   degraded
    an absent mandatory input                 blocked
    all of a `one_of` group absent            blocked
    """
    present = {resolved.input.type for resolved in inputs if resolved.status is not _ABSENT}
    missed_groups = [group for group in one_of if present.isdisjoint(group)]
    status = Readiness.BLOCKED if missed_groups else Readiness.READY
    for number, resolved in enumerate(inputs):
        if resolved.input.backup_for in present:
            inputs[number] = resolved._replace(
                counts=False, reason=f"{resolved.reason} It only backs up {resolved.input.backup_for}."
            )
        elif not resolved.input.counts:
            inputs[number] = resolved._replace(counts=False, reason=f"{resolved.reason} It is not required.")
        elif resolved.status is _NOMINAL:
            continue
        elif resolved.status is _ABSENT and resolved.input.mandatory:
            status = Readiness.BLOCKED
        elif group := next((group for group in missed_groups if resolved.input.type in group), None):
            inputs[number] = resolved._replace(
                reason=f"{resolved.reason} One of {' and '.join(group)} is needed."
            )
        elif status is Readiness.READY:
            status = Readiness.DEGRADED
    return Resolution(status, inputs)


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
