"""Resolve a granule: choose the products for all inputs of a processor, and say whether it can run."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from auxstage.errors import QueryError
from auxstage.selection import granule_files, other_origins, phrases
from auxstage.selection.attempts import Attempt, apply_rule_for_granule, substitute_lost_runs
from auxstage.selection.index import NUMBER
from auxstage.selection.policies import VAL_COVER, VAL_INTERSECT, Policy
from auxstage.selection.products import Product
from auxstage.selection.rules import Alternative, Input, Rule, RuleSet
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.windows import DAY, OPEN_END, Window, gaps, to_micros

LONGEST_GRANULE_DAYS = 366
FROM_BASELINE = "the active baseline"

# `_covering_tables` recognises by this reason that one table covers the whole granule.
_IN_BASELINE = "The baseline holds it."


class Presence(StrEnum):
    """How an input was found: by a nominal alternative, by a fallback, or not at all."""

    NOMINAL = "nominal"
    FALLBACK = "fallback"
    ABSENT = "absent"


# Looking up an enum's member costs more than comparing with it.
_NOMINAL, _ABSENT = Presence.NOMINAL, Presence.ABSENT


class Readiness(StrEnum):
    """The status of a resolution: all inputs are nominal, some are not, or a needed one is absent."""

    READY = "ready"
    DEGRADED = "degraded"
    BLOCKED = "blocked"


class ResolvedInput(NamedTuple):
    """The answer for one input, with the attempts that led to it."""

    input: Input
    status: Presence
    attempts: Sequence[Attempt]
    reason: str
    age: int | None = None
    """The microseconds from a forecast's analysis to the granule's start. Of several, the greatest.

    For any other input that is past its rule's greatest age, they count from the end of its validity, or are
    negative if that is still to start.
    """
    counts: bool = True
    """False for a backup that is not needed."""
    is_too_old: bool = False
    """It is further from the granule than its rule's greatest age."""

    @property
    def products(self) -> Sequence[Product]:
        """Return the chosen products, each with just the files that the granule needs."""
        return self.attempts[-1].listed

    @property
    def rule(self) -> str:
        """Return the text of the input's rule, or `FROM_BASELINE` if it has none."""
        return self.input.rule.text if self.input.rule else FROM_BASELINE

    @property
    def matched(self) -> str | None:
        """Return the text of the alternative that gave the products, or None if the input is absent."""
        if self.status is _ABSENT:
            return None
        return self.attempts[-1].alternative.text if self.input.rule else FROM_BASELINE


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
            tables.get(wanted) or self._input(wanted, granule, of_one_run.get(wanted))
            for wanted in self.rules.inputs
        ]
        unserved = [
            (resolved, search)
            for resolved in inputs
            if resolved.status is not _NOMINAL
            and (search := self._other_origins(resolved.input))
            and not _has_own_steps(resolved, snapshot)
        ]
        if unserved:
            changed = _from_other_origins(unserved, granule, snapshot)
            inputs = [changed.get(resolved.input, resolved) for resolved in inputs]
        return _with_readiness(inputs, self.rules.one_of)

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

    def _input(self, wanted: Input, granule: Window, first: list[Product] | None) -> ResolvedInput:
        """Resolve one input, or reuse the answer of an earlier granule that found the same one product.

        `first` is what its first alternative finds, if that is known already.
        """
        rule, snapshot = wanted.rule, self.snapshot
        if rule is None:
            return _from_baseline(wanted, granule, snapshot)
        alternative = rule.alternatives[0]
        window, period = granule.widened(*alternative.margins), snapshot.types[alternative.types[0]].period
        first = snapshot.find(alternative, window) if first is None else first
        # A forecast's age differs for each granule, and so does the share that is covered.
        if len(first) != 1 or period == "steps" or rule.min_cover:
            return _by_rule(wanted, rule, granule, snapshot, first)
        key = wanted, id(first[0]), period and granule_files.adjacent_days_key(first[0], window)
        if (known := self._nominal.get(key)) and known[1] <= granule.stop and granule.start <= known[2]:
            return known[0]
        resolved = _by_rule(wanted, rule, granule, snapshot, first)
        if resolved.status is _NOMINAL and len(resolved.attempts) == 1:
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
                _from_baseline(wanted, granule, self.snapshot)
                for wanted in self.rules.inputs
                if not wanted.rule
            )
            known = self._covering[key] = {
                resolved.input: resolved for resolved in answers if resolved.reason == _IN_BASELINE
            }
        return known


def _with_readiness(inputs: list[ResolvedInput], one_of: Sequence[Sequence[str]]) -> Resolution:
    """Return the resolution of these inputs. The worst case among them gives its status.

    case                                      status
    a backup for an input that is present     does not count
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


def _by_rule(
    wanted: Input, rule: Rule, granule: Window, snapshot: CatalogSnapshot, first: list[Product]
) -> ResolvedInput:
    """Resolve an input by its rule, and then by the substitutes for lost runs if it allows those."""
    attempts = apply_rule_for_granule(rule, wanted.nominal_alternatives, granule, snapshot, first)
    last, lost = attempts[-1], None
    if (
        not last.listed
        and wanted.if_lost
        and (lost := substitute_lost_runs(attempts[0], wanted.if_lost, snapshot))
    ):
        attempts.append(last := lost)
    if not last.listed:
        most_specific = next((attempt for attempt in reversed(attempts) if attempt.lacks), attempts[0])
        return ResolvedInput(wanted, Presence.ABSENT, attempts, describe_shortfall(most_specific))
    is_fallback = bool(lost) or last.is_nearest_file or len(attempts) > wanted.nominal_alternatives
    if lost:
        run = snapshot.lost_steps[min(snapshot.lost_steps, key=lambda time: abs(time - granule.start))]
        reason = f"The run of {phrases.time(run)} is declared lost, so {wanted.if_lost} steps stand in."
    else:
        reason = (
            _describe_fallback(attempts, granule) if is_fallback else f"Found by {last.alternative.call}."
        )
        if len(last.listed) > 1 and _runs_overlap(last.listed, snapshot):
            reason += " The runs overlap, so each file is listed only for the steps to take from it."
    return _with_age(wanted, rule, attempts, reason, is_fallback, granule, snapshot)


def _runs_overlap(products: Sequence[Product], snapshot: CatalogSnapshot) -> bool:
    """Return whether these are forecasts whose files were cut short so that each step is listed once."""
    is_cut = snapshot.conventions.revision > 1 and snapshot.types[products[0].type].period == "steps"
    return is_cut and any(one.span[1] >= other.span[0] for one, other in pairwise(products))


def _with_age(
    wanted: Input,
    rule: Rule,
    attempts: Sequence[Attempt],
    reason: str,
    is_fallback: bool,
    granule: Window,
    snapshot: CatalogSnapshot,
) -> ResolvedInput:
    """Return an input that was found. If too old, or of another origin, it is a fallback that says so."""
    listed, age = attempts[-1].listed, None
    if snapshot.types[attempts[-1].alternative.types[0]].period == "steps":
        if origin := snapshot.other_origin(listed[0]):
            is_fallback, reason = True, f"{reason} Its origin, {origin}, is not operational."
        run = min(to_micros(product.generated_at) for product in listed)
        age = granule.start - run
        reason += (
            f" The run of {phrases.time(run)} is {phrases.length(max(age, 0))} old at the granule's start."
        )
    if rule.reach is not None and (excess := excess_age(rule, listed, granule, snapshot)) is not None:
        reason += f" {describe_age(rule, excess)}"
        return ResolvedInput(wanted, Presence.FALLBACK, attempts, reason, age or excess, is_too_old=True)
    return ResolvedInput(wanted, Presence.FALLBACK if is_fallback else _NOMINAL, attempts, reason, age)


def excess_age(
    rule: Rule, products: Sequence[Product], granule: Window, snapshot: CatalogSnapshot
) -> int | None:
    """Return the products' age at a granule if it is above the rule's greatest age, or else None.

    It counts from the end of their validity, or for forecasts from the oldest analysis. It is negative for
    products that start after the granule.
    """
    if rule.reach is None or not products:
        return None
    start, stop = granule_files.extent(products)
    if snapshot.types[products[0].type].period == "steps":
        stop = min(to_micros(product.generated_at) for product in products)
    if granule.start - stop > rule.reach:
        return granule.start - stop
    return granule.stop - start if start - granule.stop > rule.reach else None


def describe_age(rule: Rule, age: int) -> str:
    """Return a sentence that says how old products are, given their `excess_age`."""
    length = phrases.length(abs(age))
    how = f"is {length} old" if age > 0 else f"starts {length} after the granule"
    return f"It {how}, which is more than {rule.age_limit} allows."


def _has_own_steps(resolved: ResolvedInput, snapshot: CatalogSnapshot) -> bool:
    """Return whether an input's rule found a forecast for the granule, and not just a distant file."""
    last = resolved.attempts[-1]
    is_forecast = snapshot.types[last.alternative.types[0]].period == "steps"
    return bool(last.listed) and is_forecast and not last.is_nearest_file


def _from_other_origins(
    unserved: Sequence[tuple[ResolvedInput, Alternative]], granule: Window, snapshot: CatalogSnapshot
) -> dict[Input, ResolvedInput]:
    """Return the inputs that another origin could serve: with its files if allowed, or else saying so."""
    offers = {it.input: other_origins.serving(search, granule, snapshot) for it, search in unserved}
    chosen = dict(other_origins.choose(offers, snapshot.conventions.stand_ins, granule, snapshot))
    changed = {}
    for resolved, search in unserved:
        if not offers[wanted := resolved.input]:
            continue
        if wanted.rule and (listed := chosen.get(wanted)):
            found = offers[wanted][listed[0].origin or ""]
            attempts = [*resolved.attempts, Attempt(search, granule.widened(*search.margins), found, listed)]
            reason = f"{describe_shortfall(attempts[0])} Another forecast stands in."
            changed[wanted] = _with_age(wanted, wanted.rule, attempts, reason, True, granule, snapshot)
        else:
            origins = other_origins.in_order_of(["*"], offers[wanted])
            changed[wanted] = resolved._replace(
                reason=f"{resolved.reason} A forecast of the origin {' or '.join(origins)}, which is not"
                f" operational, could stand in. To use it, ask with origin={origins[0]} (`--origin`), or"
                " add it to the pack's [origins] stand_ins."
            )
    return changed


def _from_baseline(wanted: Input, granule: Window, snapshot: CatalogSnapshot) -> ResolvedInput:
    """Resolve an input without a rule: by the table that covers the granule, or several that do together."""
    alternative = _baseline_alternative(wanted.type)
    if found := snapshot.find(alternative, granule):
        listed = granule_files.serving_tables(found, granule, snapshot) if len(found) > 1 else found
        return ResolvedInput(wanted, _NOMINAL, [Attempt(alternative, granule, found, listed)], _IN_BASELINE)
    meeting = VAL_INTERSECT.select(snapshot.baseline_products.get(wanted.type, ()), granule)
    for classes in ((snapshot.mode,), snapshot.default_classes, snapshot.all_classes):
        found = [table for table in meeting if table.file_class in classes]
        if not gaps((table.span for table in found), granule.start, granule.stop):
            reason = "The baseline changes tables within the granule."
            listed = granule_files.serving_tables(found, granule, snapshot)
            return ResolvedInput(wanted, _NOMINAL, [Attempt(alternative, granule, found, listed)], reason)
    which = " that is valid for the granule" if wanted.type in snapshot.baseline_products else ""
    reason = f"The {snapshot.mode} baseline holds no {wanted.type}{which}."
    return ResolvedInput(wanted, _ABSENT, [Attempt(alternative, granule, ())], reason)


@cache
def _baseline_alternative(type_: str) -> Alternative:
    return Alternative(types=(type_,), policy=VAL_COVER)


def describe_types(alternative: Alternative) -> str:
    """Name an alternative's types and class for a sentence, such as "AUX_MET_2D of class OFFL"."""
    types = " or ".join(alternative.types)
    return f"{types} of class {alternative.file_class}" if alternative.file_class else types


def describe_shortfall(attempt: Attempt) -> str:
    """Return a sentence that says why an attempt gave no answer."""
    if attempt.lacks:
        return f"{describe_types(attempt.alternative)} has no {attempt.lacks}."
    return f"There is no {describe_requirement(attempt)}."


def describe_requirement(attempt: Attempt) -> str:
    """Describe the product that an attempt looked for, such as "AUX_NISE__ that covers ..."."""
    alternative, window = attempt.alternative, attempt.window
    requirement = alternative.policy.requirement.format(
        period=phrases.period(window.lo, window.hi), end=phrases.time(window.hi)
    )
    return f"{describe_types(alternative)} {requirement}".strip()


def _describe_fallback(attempts: Sequence[Attempt], granule: Window) -> str:
    """Say what the first alternative missed, and what was taken instead."""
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
