"""Work out when each processor turns degraded or blocked if nothing more arrives, by asking the resolver.

Times are sensing times: the state at a time is that of a granule of that instant.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache

from auxstage.catalog.database import Transaction
from auxstage.deployment.deployment import Deployment
from auxstage.missions.packs import Mission
from auxstage.reports.scheduled import scheduled_snapshots
from auxstage.reports.site_processors import rule_sets_in_use
from auxstage.reports.sweep import turning_points
from auxstage.selection import phrases
from auxstage.selection.index import START
from auxstage.selection.one_input import Presence, ResolvedInput
from auxstage.selection.resolution import Readiness, Resolution, Resolver
from auxstage.selection.rules import Input, RuleSet
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.times import format_time
from auxstage.selection.windows import Window, duration_to_micros, from_micros, to_micros

HORIZON = timedelta(days=30)
MAX_CHANGES = 20

Snapshots = Sequence[tuple[int, CatalogSnapshot]]
"""Snapshots of the catalog, each with the time from which its baseline is active."""


@dataclass(frozen=True)
class Cause:
    """An input that is absent or on a fallback, with the reason."""

    type: str
    status: Presence
    reason: str


@dataclass(frozen=True)
class Change:
    """A coming change of a processor's status, with the inputs that cause it."""

    at: datetime
    """The new status holds for granules that reach past this time."""
    status: Readiness
    causes: list[Cause]


@dataclass(frozen=True, kw_only=True)
class Outlook:
    """The present status of one processor and mode, and how it changes if nothing more arrives."""

    mission: str
    processor: str
    mode: str
    status: Readiness
    since: datetime | None
    """When it stopped being ready. None if it is ready, or was never ready within the horizon."""
    causes: list[Cause]
    degraded_from: datetime | None
    """The first time from now on at which it is not ready."""
    blocked_from: datetime | None
    changes: list[Change]
    summary: str


def outlooks(
    deployment: Deployment,
    tx: Transaction,
    mission: Mission,
    at: datetime | None = None,
    horizon: timedelta = HORIZON,
    modes: Sequence[str] = (),
) -> list[Outlook]:
    """Return the outlook of every processor that is in use, in these modes or in all modes.

    It starts at the sensing time `at`, which by default is the transaction's time.
    """
    now, reach = to_micros(at or tx.at), duration_to_micros(horizon)
    snapshots = {mode: snapshots_of(deployment, tx, mission, mode) for mode in modes or mission.modes}
    return [
        _outlook(mission.name, _Axis(rules, snapshots[rules.mode], now, reach))
        for rules in rule_sets_in_use(tx, mission)
        if rules.mode in snapshots
    ]


def snapshots_of(deployment: Deployment, tx: Transaction, mission: Mission, mode: str) -> Snapshots:
    """Return the present snapshot, and one for each baseline that is scheduled for this mode."""
    snapshot = deployment.cache.processor_snapshot(tx, mission, mode)
    later = scheduled_snapshots(tx, mission.name, snapshot)
    return [(to_micros(time), each) for time, each in [(tx.at, snapshot), *later]]


class _Axis:
    """The time axis of one processor and mode, from a horizon before now to a horizon after."""

    def __init__(self, rules: RuleSet, snapshots: Snapshots, now: int, reach: int) -> None:
        self.rules, self.now, self.lo, self.hi = rules, now, now - reach, now + reach
        self._switches = [time for time, _ in snapshots[1:]]
        self._resolvers = [Resolver(rules, snapshot) for _, snapshot in snapshots]
        self._points = cache(self._find_points)

    def snapshot(self, time: int) -> CatalogSnapshot:
        """Return the snapshot whose baseline is active at this time."""
        return self._resolver(time).snapshot

    def resolve(self, time: int) -> Resolution:
        """Resolve a granule of this instant."""
        return self._resolver(time).resolve(Window.between(time, time))

    def walk(self, direction: int) -> Iterator[tuple[int, Resolution]]:
        """Yield each turning point after now (+1) or before it (-1), with the resolution just beyond it."""
        time, resolution = self.now, self.resolve(self.now)
        while True:
            # It stays blocked for as long as any one mandatory input stays absent.
            blockers = [resolved.input for resolved in resolution.inputs if _blocks(resolved)]
            watched = [blockers[0]] if blockers else self.rules.inputs
            nearest = (self._next(wanted, time, direction) for wanted in watched)
            points = [point for point in nearest if point is not None]
            if not points:
                return
            point = min(points) if direction > 0 else max(points)
            time, resolution = point + direction, self.resolve(point + direction)
            yield point, resolution

    def _next(self, wanted: Input, time: int, direction: int) -> int | None:
        """Return the input's nearest turning point in this direction, if it has one."""
        points = self._points(wanted)
        index = bisect_left(points, time) if direction > 0 else bisect_right(points, time) - 1
        return points[index] if 0 <= index < len(points) else None

    def _find_points(self, wanted: Input) -> list[int]:
        found = (turning_points(wanted, resolver.snapshot, self.lo, self.hi) for resolver in self._resolvers)
        return sorted({time for time in self._switches if self.lo <= time <= self.hi}.union(*found))

    def _resolver(self, time: int) -> Resolver:
        return self._resolvers[bisect_right(self._switches, time)]


def _blocks(resolved: ResolvedInput) -> bool:
    """Return whether this input blocks the processor by itself."""
    wanted = resolved.input
    return resolved.status is Presence.ABSENT and wanted.mandatory and not wanted.backup_for


def _outlook(mission: str, axis: _Axis) -> Outlook:
    present = axis.resolve(axis.now)
    status, changes = present.status, list[Change]()
    for point, resolution in axis.walk(+1):
        if resolution.status is not status:
            status, previous = resolution.status, axis.resolve(point - 1)
            causes = [
                _cause(axis, point, resolved, previous)
                for resolved in responsible_inputs(resolution, previous)
            ]
            changes.append(Change(from_micros(point), status, causes))
            if len(changes) >= MAX_CHANGES and any(change.status is Readiness.BLOCKED for change in changes):
                break
    since = None
    if present.status is not Readiness.READY:
        since = next(
            (from_micros(point) for point, earlier in axis.walk(-1) if earlier.status is Readiness.READY),
            None,
        )
    causes = [
        Cause(resolved.input.type, resolved.status, resolved.reason)
        for resolved in responsible_inputs(present)
    ]
    states = [Change(from_micros(axis.now), present.status, causes), *changes]
    return Outlook(
        mission=mission,
        processor=axis.rules.processor,
        mode=axis.rules.mode,
        status=present.status,
        since=since,
        causes=causes,
        degraded_from=next((state.at for state in states if state.status is not Readiness.READY), None),
        blocked_from=next((state.at for state in states if state.status is Readiness.BLOCKED), None),
        changes=changes,
        summary=_summary(axis, states),
    )


def responsible_inputs(resolution: Resolution, before: Resolution | None = None) -> list[ResolvedInput]:
    """Return the inputs that give a resolution its status.

    If some of them have changed since `before`, return only those.
    """
    not_nominal = [
        resolved
        for resolved in resolution.inputs
        if resolved.counts and resolved.status is not Presence.NOMINAL
    ]
    if resolution.status is Readiness.BLOCKED:
        absent = [resolved for resolved in not_nominal if resolved.status is Presence.ABSENT]
        not_nominal = [resolved for resolved in absent if resolved.input.mandatory] or absent
    status_before = {resolved.input: resolved.status for resolved in before.inputs} if before else {}
    return [
        resolved for resolved in not_nominal if status_before.get(resolved.input) is not resolved.status
    ] or not_nominal


def _cause(axis: _Axis, point: int, resolved: ResolvedInput, previous: Resolution) -> Cause:
    """Explain why an input's status changes at `point`: a new baseline, or the end of its products."""
    wanted, snapshot, reason = resolved.input, axis.snapshot(point + 1), resolved.reason
    [before] = [other for other in previous.inputs if other.input is wanted]
    if snapshot.baseline != axis.snapshot(point - 1).baseline:
        reason = f"baseline {snapshot.baseline} takes effect without a valid {wanted.type}"
    elif (
        before.status is Presence.NOMINAL
        and (end := max(product.span[1] for product in before.products)) <= point
    ):
        type_, alternative = before.products[0].type, before.attempts[-1].alternative
        later = (
            snapshot.finder.touching(type_, snapshot.classes_of(alternative), point, axis.hi)[:, START]
            > point
        )
        ending = "ends" if end == point else f"ended {phrases.length(point - end)} before"
        reason = f"{type_} {ending}, and the next starts later" if later.any() else f"last {type_} {ending}"
        if resolved.is_too_old and wanted.rule and len(resolved.attempts) <= wanted.nominal_alternatives:
            reason += f", which is all that {wanted.rule.age_limit} allows"
    return Cause(wanted.type, resolved.status, reason)


def _summary(axis: _Axis, states: Sequence[Change]) -> str:
    """Describe the present state unless it is ready, and then each state that is worse than all before."""
    ranks, worsening = list(Readiness), list[Change]()
    for state in states:
        if ranks.index(state.status) > (ranks.index(worsening[-1].status) if worsening else 0):
            worsening.append(state)
    parts = []
    for state in worsening:
        if state is states[0]:
            when = "now"
            why = ", ".join(f"{cause.type} {cause.status}" for cause in state.causes)
        else:
            when = f"from {format_time(state.at)}"
            why = ", ".join(cause.reason.rstrip(".") for cause in state.causes)
        parts.append(f"{state.status} {when}: {why}")
    outcome = "; ".join(parts) or f"ready for the next {phrases.length(axis.hi - axis.now)} at least"
    return f"{axis.rules.processor} {axis.rules.mode} is {outcome}."
