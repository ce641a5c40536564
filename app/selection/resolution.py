"""All that a processor takes for a granule."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from functools import cache
from typing import NamedTuple

from auxstage.errors import QueryError
from auxstage.selection import granule_files, phrases
from auxstage.selection.attempts import Attempt, apply_rule_for_granule, substitute_lost_runs
from auxstage.selection.index import NUMBER
from auxstage.selection.policies import VAL_COVER, VAL_INTERSECT, Policy
from auxstage.selection.products import Product
from auxstage.selection.rules import Alternative, Input, Rule, RuleSet
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.windows import DAY, Window, gaps, to_micros

LONGEST_GRANULE_DAYS = 366
FROM_BASELINE = "the active baseline"

_HELD = "The baseline holds it."


class Presence(StrEnum):
    NOMINAL = "nominal"
    FALLBACK = "fallback"
    ABSENT = "absent"


# Looking a member up costs more than the rest of a test for it.
_NOMINAL, _ABSENT = Presence.NOMINAL, Presence.ABSENT


class Readiness(StrEnum):
    READY = "ready"
    DEGRADED = "degraded"
    BLOCKED = "blocked"


class ResolvedInput(NamedTuple):
    input: Input
    status: Presence
    attempts: Sequence[Attempt]
    reason: str
    age: int | None = None
    """From a forecast's analysis to the granule's start; the greatest, if there are several."""
    counts: bool = True
    """False for a backup that is not needed."""

    @property
    def products(self) -> Sequence[Product]:
        return self.attempts[-1].listed

    @property
    def rule(self) -> str:
        return self.input.rule.text if self.input.rule else FROM_BASELINE

    @property
    def matched(self) -> str | None:
        if self.status is _ABSENT:
            return None
        return self.attempts[-1].alternative.text if self.input.rule else FROM_BASELINE


class Resolution(NamedTuple):
    status: Readiness
    inputs: Sequence[ResolvedInput]


def check_granule(granule: Window) -> Window:
    if granule.stop - granule.start > LONGEST_GRANULE_DAYS * DAY:
        raise QueryError(f"The granule is longer than {LONGEST_GRANULE_DAYS} days. Check its start and stop.")
    return granule


class Resolver:
    """For any number of granules of one processor, on one stock.

    An input that is as it was for an earlier granule is given again, with that granule's attempts. So an
    explanation needs a resolver of its own.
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
        self._nominal: dict[tuple[object, ...], ResolvedInput] = {}

    def resolve(self, granule: Window) -> Resolution:
        stock, tables = self.snapshot, self._covering_tables(granule)
        settled = _from_one_run(self._of_one_run, granule, stock) if self._of_one_run else {}
        inputs = [tables.get(it) or self._input(it, granule, settled.get(it)) for it in self.rules.inputs]
        return _judged(inputs, self.rules.one_of)

    def read_ahead(self, granules: Sequence[Window]) -> None:
        """Reading their products at once costs less, unless they lie too far apart to share any."""
        period = Window.between(min(it.start for it in granules), max(it.stop for it in granules))
        for step in (wanted.rule.alternatives[0] for wanted in self.rules.inputs if wanted.rule):
            lo, hi = period.widened(*step.margins).reach
            rows = self.snapshot.finder.touching(step.types[0], self.snapshot.classes_of(step), lo, hi)
            if len(rows) <= len(granules):
                self.snapshot.finder.by_number(rows[:, NUMBER].tolist())

    def _input(self, wanted: Input, granule: Window, first: list[Product] | None) -> ResolvedInput:
        rule, stock = wanted.rule, self.snapshot
        if rule is None:
            return _from_baseline(wanted, granule, stock)
        step = rule.alternatives[0]
        window, period = granule.widened(*step.margins), stock.types[step.types[0]].period
        first = stock.find(step, window) if first is None else first
        # A forecast's age differs for each granule, and so does the share that is covered.
        if len(first) != 1 or period == "steps" or rule.min_cover:
            return _by_rule(wanted, rule, granule, stock, first)
        key = wanted, id(first[0]), period and granule_files.adjacent_days_key(first[0], window)
        if (resolved := self._nominal.get(key)) is None:
            resolved = _by_rule(wanted, rule, granule, stock, first)
            if resolved.status is _NOMINAL and len(resolved.attempts) == 1:
                self._nominal[key] = resolved
        return resolved

    def _covering_tables(self, granule: Window) -> dict[Input, ResolvedInput]:
        """Most inputs are tables, and they are the same until a granule passes an end of one."""
        situation = (
            bisect_right(self._table_starts, granule.start),
            bisect_left(self._table_stops, granule.stop),
        )
        if (known := self._covering.get(situation)) is None:
            each = (_from_baseline(it, granule, self.snapshot) for it in self.rules.inputs if not it.rule)
            known = self._covering[situation] = {it.input: it for it in each if it.reason == _HELD}
        return known


def _judged(inputs: list[ResolvedInput], one_of: Sequence[Sequence[str]]) -> Resolution:
    present = {it.input.type for it in inputs if it.status is not _ABSENT}
    missed_groups = [group for group in one_of if present.isdisjoint(group)]
    status = Readiness.BLOCKED if missed_groups else Readiness.READY
    for number, it in enumerate(inputs):
        if it.input.backup_for in present:
            inputs[number] = it._replace(
                counts=False, reason=f"{it.reason} It only backs up {it.input.backup_for}."
            )
        elif it.status is _NOMINAL:
            continue
        elif it.status is _ABSENT and it.input.mandatory:
            status = Readiness.BLOCKED
        elif group := next((group for group in missed_groups if it.input.type in group), None):
            inputs[number] = it._replace(reason=f"{it.reason} One of {' and '.join(group)} is needed.")
        elif status is Readiness.READY:
            status = Readiness.DEGRADED
    return Resolution(status, inputs)


def _from_one_run(
    inputs: Sequence[Input], granule: Window, stock: CatalogSnapshot
) -> dict[Input, list[Product]]:
    """What the first step of each finds in the newest run that serves them all, if there is one."""
    steps = {wanted: wanted.rule.alternatives[0] for wanted in inputs if wanted.rule}
    if len(steps) < 2:
        return {}
    windows = {wanted: granule.widened(*step.margins) for wanted, step in steps.items()}
    offers = {w: stock.find(step, windows[w], _unranked(step.policy)) for w, step in steps.items()}
    runs = set.intersection(*({product.generated_at for product in found} for found in offers.values()))
    run = max(runs, default=None)
    return {
        wanted: step.policy.select((p for p in offers[wanted] if p.generated_at == run), windows[wanted])
        for wanted, step in steps.items()
        if run
    }


@cache
def _unranked(policy: Policy) -> Policy:
    return replace(policy, ranking=None, otherwise=None) if policy.is_local else policy


def _by_rule(
    wanted: Input, rule: Rule, granule: Window, stock: CatalogSnapshot, first: list[Product]
) -> ResolvedInput:
    attempts = apply_rule_for_granule(rule, wanted.nominal_alternatives, granule, stock, first)
    last, lost = attempts[-1], None
    if (
        not last.listed
        and wanted.if_lost
        and (lost := substitute_lost_runs(attempts[0], wanted.if_lost, stock))
    ):
        attempts.append(last := lost)
    if not last.listed:
        telling = next((attempt for attempt in reversed(attempts) if attempt.lacks), attempts[0])
        return ResolvedInput(wanted, Presence.ABSENT, attempts, describe_shortfall(telling))
    is_fallback = bool(lost) or last.is_nearest_file or len(attempts) > wanted.nominal_alternatives
    if lost:
        run = stock.lost_steps[min(stock.lost_steps, key=lambda time: abs(time - granule.start))]
        reason = f"The run of {phrases.time(run)} is declared lost, so {wanted.if_lost} steps stand in."
    else:
        reason = _stand_in(attempts, granule) if is_fallback else f"Found by {last.alternative.call}."
    age = None
    if stock.types[last.alternative.types[0]].period == "steps":
        run = min(to_micros(product.generated_at) for product in last.listed)
        age = granule.start - run
        reason += (
            f" The run of {phrases.time(run)} is {phrases.length(max(age, 0))} old at the granule's start."
        )
    return ResolvedInput(wanted, Presence.FALLBACK if is_fallback else _NOMINAL, attempts, reason, age)


def _from_baseline(wanted: Input, granule: Window, stock: CatalogSnapshot) -> ResolvedInput:
    step = _baseline_step(wanted.type)
    if found := stock.find(step, granule):
        return ResolvedInput(wanted, _NOMINAL, [Attempt(step, granule, found, found)], _HELD)
    meeting = VAL_INTERSECT.select(stock.baseline_products.get(wanted.type, ()), granule)
    for classes in ((stock.mode,), stock.default_classes, stock.all_classes):
        found = [table for table in meeting if table.file_class in classes]
        if not gaps((table.span for table in found), granule.start, granule.stop):
            reason = "The baseline changes tables within the granule."
            return ResolvedInput(wanted, _NOMINAL, [Attempt(step, granule, found, found)], reason)
    which = " that is valid for the granule" if wanted.type in stock.baseline_products else ""
    reason = f"The {stock.mode} baseline holds no {wanted.type}{which}."
    return ResolvedInput(wanted, _ABSENT, [Attempt(step, granule, ())], reason)


@cache
def _baseline_step(type_: str) -> Alternative:
    return Alternative(types=(type_,), policy=VAL_COVER)


def describe_types(alternative: Alternative) -> str:
    return " or ".join(alternative.types) + (
        f" of class {alternative.file_class}" if alternative.file_class else ""
    )


def describe_shortfall(attempt: Attempt) -> str:
    """Why a step gave no answer."""
    if attempt.lacks:
        return f"{describe_types(attempt.alternative)} has no {attempt.lacks}."
    return f"There is no {describe_requirement(attempt)}."


def describe_requirement(attempt: Attempt) -> str:
    step, window = attempt.alternative, attempt.window
    demand = step.policy.requirement.format(
        period=phrases.period(window.lo, window.hi), end=phrases.time(window.hi)
    )
    return f"{describe_types(step)} {demand}".strip()


def _stand_in(attempts: Sequence[Attempt], granule: Window) -> str:
    last = attempts[-1]
    missed = describe_shortfall(attempts[0]) if len(attempts) > 1 else "No file is valid for the granule."
    end = max(file.span[1] for product in last.listed for file in product.files)
    lag = (
        f", whose file ends {phrases.length(granule.start - end)} before the granule"
        if end < granule.start
        else ""
    )
    types = tuple(dict.fromkeys(product.type for product in last.listed))
    other = "" if types == attempts[0].alternative.types else f"{' and '.join(types)} by "
    return f"{missed} Fell back to {other}{last.alternative.call}{lag}."
