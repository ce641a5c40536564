"""Resolve orbit after orbit, and add up what is ready, what is missing and what is to be fetched."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import datetime

from auxstage.reports.orbits import Orbits
from auxstage.reports.outlook import responsible_inputs
from auxstage.selection.one_input import Presence, ResolvedInput
from auxstage.selection.products import File, Product
from auxstage.selection.resolution import Readiness, Resolution, Resolver
from auxstage.selection.rules import Input, RuleSet
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.windows import Window, from_micros

_Answers = dict[tuple[Input, Window], ResolvedInput]


@dataclass(slots=True)
class PlannedOrbit:
    """The status of one orbit for one processor."""

    processor: str
    orbit: int | None
    start: datetime
    stop: datetime
    status: Readiness
    absent: Sequence[str]
    """The types of the inputs that count and are absent."""
    fallback: Sequence[str]
    """The types of the inputs that count and are on a fallback."""
    reason: str | None
    """That of the first input which gives it its status. None if it is ready."""
    started: bool
    """A job of the campaign has been given its inputs."""
    withdrawn: bool = False
    """It takes a file that has been withdrawn since the campaign's moment."""


@dataclass(slots=True)
class Hole:
    """Successive orbits in which an input is absent, or on a fallback."""

    type: str
    status: Presence
    start: datetime
    stop: datetime
    orbits: int
    blocks: bool
    """It blocks at least one of these processors."""
    processors: list[str]
    reason: str
    """Why, in its first orbit."""


class Plan:
    """The plan of some processors, which grows as orbits are added in the order of time.

    `started` has, by processor, the indexes of the orbits that its jobs have been given inputs for.
    """

    def __init__(
        self,
        rule_sets: Sequence[RuleSet],
        orbits: Orbits,
        started: Mapping[str, set[int]],
        is_withdrawn: Callable[[Product, File], bool],
    ) -> None:
        self.is_withdrawn = is_withdrawn
        self._rule_sets, self._orbits, self._started = _with_common_inputs(rule_sets), orbits, started
        self._last_holes: dict[tuple[str, Presence], Hole] = {}
        self.rows: dict[str, list[PlannedOrbit]] = {rules.processor: [] for rules in rule_sets}
        self.holes: list[Hole] = []
        self.files: dict[tuple[str, str | None, str | None], tuple[Product, File]] = {}
        """Each distinct file, with a product that holds it."""

    def add(self, snapshot: CatalogSnapshot, indexes: range) -> None:
        """Resolve the next orbits for every processor."""
        orbits, shared = [self._orbits[index] for index in indexes], _Answers()
        resolvers = [_SharingResolver(rules, snapshot, shared) for rules in self._rule_sets]
        for resolver in resolvers:
            resolver.read_ahead([orbit.window for orbit in orbits])
        # By identity, as most answers recur. Each is kept, so that its id stays its own.
        seen: dict[int, tuple[ResolvedInput, bool]] = {}
        for index, (number, window) in zip(indexes, orbits, strict=True):
            start, stop = from_micros(window.start), from_micros(window.stop)
            for resolver in resolvers:
                processor, resolution = resolver.rules.processor, resolver.resolve(window)
                is_started = index in self._started.get(processor, ())
                row = PlannedOrbit(
                    processor, number, start, stop, resolution.status, (), (), None, is_started
                )
                self.rows[processor].append(row)
                if resolution.status is not Readiness.READY:
                    self._add_causes(row, resolution)
                for resolved in resolution.inputs:
                    if id(resolved) not in seen:
                        seen[id(resolved)] = resolved, self._add_files(resolved)
                    row.withdrawn |= seen[id(resolved)][1]

    def _add_files(self, resolved: ResolvedInput) -> bool:
        """Add an input's files, and return whether any is withdrawn."""
        any_withdrawn = False
        for product in resolved.products:
            for file in product.files:
                self.files[file.name, file.sha256, file.url] = product, file
                any_withdrawn |= self.is_withdrawn(product, file)
        return any_withdrawn

    def _add_causes(self, row: PlannedOrbit, resolution: Resolution) -> None:
        """Say in a row why it is not ready, and add it to the hole of each input that it lacks."""
        lacking = [it for it in resolution.inputs if it.counts and it.status is not Presence.NOMINAL]
        responsible = responsible_inputs(resolution)
        row.absent = tuple(it.input.type for it in lacking if it.status is Presence.ABSENT)
        row.fallback = tuple(it.input.type for it in lacking if it.status is Presence.FALLBACK)
        row.reason = responsible[0].reason
        blockers = {it.input for it in responsible} if row.status is Readiness.BLOCKED else ()
        for resolved in lacking:
            key = resolved.input.type, resolved.status
            hole = self._last_holes.get(key)
            if hole is None or hole.stop < row.start:
                hole = self._last_holes[key] = Hole(*key, row.start, row.stop, 1, False, [], resolved.reason)
                self.holes.append(hole)
            elif hole.stop < row.stop:
                hole.stop, hole.orbits = row.stop, hole.orbits + 1
            hole.blocks |= resolved.input in blockers
            if row.processor not in hole.processors:
                hole.processors.append(row.processor)


class _SharingResolver(Resolver):
    """A resolver that reuses what those of other processors have found for the same input and granule."""

    def __init__(self, rules: RuleSet, snapshot: CatalogSnapshot, shared: _Answers) -> None:
        super().__init__(rules, snapshot)
        self._shared = shared

    def resolve_input(self, wanted: Input, granule: Window, first: list[Product] | None) -> ResolvedInput:
        """Resolve one input, unless another processor's resolver has."""
        if first is not None:
            # It is of the run that this processor's other inputs come from.
            return super().resolve_input(wanted, granule, first)
        if (known := self._shared.get((wanted, granule))) is None:
            known = self._shared[wanted, granule] = super().resolve_input(wanted, granule, None)
        return known


def _with_common_inputs(rule_sets: Sequence[RuleSet]) -> list[RuleSet]:
    """Return the rule sets with one object for inputs that are alike, since inputs compare by identity."""
    known: dict[tuple[object, ...], Input] = {}

    def common(wanted: Input) -> Input:
        return known.setdefault(tuple(getattr(wanted, key.name) for key in fields(wanted)), wanted)

    return [replace(rules, inputs=tuple(map(common, rules.inputs))) for rules in rule_sets]


def tally(rows: Sequence[PlannedOrbit]) -> dict[str, int]:
    """Count the rows: all of them, those of each status, and those that have been started."""
    by_status = Counter(row.status for row in rows)
    counts = {status.value: by_status[status] for status in Readiness}
    return {"orbits": len(rows), **counts, "started": sum(row.started for row in rows)}
