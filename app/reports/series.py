"""Look up the validities of a series: the dynamic products of one type and file class.

Times are in microseconds, as in `selection.windows`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from auxstage.missions.mission import Mission
from auxstage.missions.tables import Schedule
from auxstage.selection.granule_files import STEP_INTERVAL
from auxstage.selection.index import START, STOP, Numbers
from auxstage.selection.policies import LATEST_STOP, Micros, Policy, policy_named, started
from auxstage.selection.snapshot import ProductFinder
from auxstage.selection.times import FURTHEST_AHEAD, FURTHEST_PLANNED
from auxstage.selection.windows import OPEN_END, Window, duration_to_micros

_EARLIEST = policy_named("ClosestStartValidity"), Window.between(-OPEN_END, -OPEN_END + 1)
_LAST_TO_END = Policy("LatestStopValidity", started, LATEST_STOP)


@dataclass(frozen=True)
class Series:
    """The dynamic products of one type and file class, with their schedule and retention.

    Products from an impossible future are left out, so that a wrong date never hides a gap.
    """

    finder: ProductFinder
    type: str
    file_class: str
    first: int
    """The earliest validity start that it ever had. Nothing is expected before that."""
    schedule: Schedule | None
    is_forecast: bool
    retention: int | None
    is_copy: bool
    """Whether it is regridded from another type on arrival, and so is never due by itself."""
    step_interval: int = STEP_INTERVAL
    now: int = OPEN_END
    """The moment from which the future is judged."""

    @property
    def bridge(self) -> int:
        """Return the longest pause between two products that does not count as a gap."""
        if self.schedule and self.schedule.bridge is not None:
            return duration_to_micros(self.schedule.bridge)
        return self.step_interval if self.is_forecast else 0

    def rows(self, lo: int, hi: int) -> Numbers:
        """Return the index rows of the products in a period, and of those within `bridge` of it."""
        rows = self.finder.touching(self.type, (self.file_class,), lo - self.bridge, hi + self.bridge)
        possible: Numbers = rows[self._is_possible(rows[:, START], rows[:, STOP])]
        return possible

    def stretches(self, lo: int, hi: int) -> Numbers:
        """Return the start and stop of each unbroken stretch of validity in or near a period."""
        return merge_spans(self.rows(lo, hi)[:, [START, STOP]], self.bridge)

    def last(self) -> int:
        """Return where its validity ends, or where it began if every product was removed."""
        return self._last_stop(self.now + duration_to_micros(FURTHEST_AHEAD), self.first)

    def covered_until(self, now: int, bridge: int = 0) -> int:
        """Return the end of the stretch that contains `now`, or else of the stretch before.

        Pauses up to `bridge` do not end the stretch, even if they are gaps.
        """
        ahead = merge_spans(self.stretches(now - bridge, OPEN_END), bridge)
        if len(ahead) and ahead[0, 0] <= now:
            return int(ahead[0, 1])
        return self._last_stop(now, min(self.first, now))

    def _last_stop(self, before: int, default: int) -> int:
        """Return the latest stop of the products that start before a time."""
        window = Window.between(before, before)
        found = self.finder.shortlist(self.type, (self.file_class,), _LAST_TO_END, window)
        if all(self._is_possible(*product.span) for product in found):
            return max((product.span[1] for product in found), default=default)
        rows = self.rows(-OPEN_END, before)
        return max(rows[rows[:, START] < before, STOP].tolist(), default=default)

    def _is_possible(self, start: Micros, stop: Micros) -> Any:
        """Return whether a validity can be known by now. It takes numbers, or arrays of them."""
        has_possible_start = start <= self.now + duration_to_micros(FURTHEST_AHEAD)
        if self.schedule is None:
            return has_possible_start
        # What is renewed on a schedule does not last for decades, unless it says that it has no end.
        has_possible_stop = (stop == OPEN_END) | (stop <= self.now + duration_to_micros(FURTHEST_PLANNED))
        return has_possible_start & has_possible_stop


def series_of(finder: ProductFinder, mission: Mission, type_: str, now: int = OPEN_END) -> Iterator[Series]:
    """Yield a type's series as of `now`: one for each file class that ever had a product."""
    declared, classes = mission.types[type_], mission.file_classes
    removed = [removal.product for removal in finder.removed(type_, classes, *_EARLIEST)]
    earliest = [*finder.shortlist(type_, classes, *_EARLIEST), *removed]
    is_copy = any(other.regridded_as == type_ for other in mission.types.values())
    is_forecast, interval = declared.period == "steps", mission.conventions.step_interval(type_)
    for name in classes:
        if starts := [product.span[0] for product in earliest if product.file_class == name]:
            retention = duration_to_micros(declared.retention[name]) if name in declared.retention else None
            schedule = mission.schedules.get((type_, name))
            yield Series(
                finder, type_, name, min(starts), schedule, is_forecast, retention, is_copy, interval, now
            )


def merge_spans(spans: Numbers, bridge: int) -> Numbers:
    """Sort rows of start and stop, and merge those that are at most `bridge` apart."""
    if not len(spans):
        return spans
    starts, stops = spans[np.argsort(spans[:, 0])].T
    reached = np.maximum.accumulate(stops)
    breaks = np.flatnonzero(starts[1:] - reached[:-1] > bridge)
    return np.column_stack((starts[np.append(0, breaks + 1)], reached[np.append(breaks, -1)]))
