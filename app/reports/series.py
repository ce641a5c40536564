"""Look up the validities of a series: the dynamic products of one type and file class.

Times are in microseconds, as in `selection.windows`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from auxstage.missions.mission import Mission
from auxstage.missions.tables import Schedule
from auxstage.selection.granule_files import STEP_INTERVAL
from auxstage.selection.index import START, STOP, Numbers
from auxstage.selection.policies import policy_named
from auxstage.selection.snapshot import ProductFinder
from auxstage.selection.windows import OPEN_END, Window, duration_to_micros

_EARLIEST = policy_named("ClosestStartValidity"), Window.between(-OPEN_END, -OPEN_END + 1)
_LAST_TO_END = policy_named("LatestStopValidity")
_LAST_BEFORE = policy_named("LatestValidityBefore")


@dataclass(frozen=True)
class Series:
    """The dynamic products of one type and file class, with their schedule and retention."""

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

    @property
    def bridge(self) -> int:
        """Return the longest pause between two products that does not count as a gap."""
        if self.schedule and self.schedule.bridge is not None:
            return duration_to_micros(self.schedule.bridge)
        return STEP_INTERVAL if self.is_forecast else 0

    def rows(self, lo: int, hi: int) -> Numbers:
        """Return the index rows of the products in a period, and of those within `bridge` of it."""
        return self.finder.touching(self.type, (self.file_class,), lo - self.bridge, hi + self.bridge)

    def stretches(self, lo: int, hi: int) -> Numbers:
        """Return the start and stop of each unbroken stretch of validity in or near a period."""
        return merge_spans(self.rows(lo, hi)[:, [START, STOP]], self.bridge)

    def last(self) -> int:
        """Return where its validity ends, or where it began if every product was removed."""
        found = self.finder.shortlist(self.type, (self.file_class,), _LAST_TO_END, Window.between(0, 1))
        return max((product.span[1] for product in found), default=self.first)

    def covered_until(self, now: int) -> int:
        """Return the end of the stretch that contains `now`, or else of the stretch before."""
        ahead = self.stretches(now, OPEN_END)
        if len(ahead) and ahead[0, 0] <= now:
            return int(ahead[0, 1])
        found = self.finder.shortlist(self.type, (self.file_class,), _LAST_BEFORE, Window.between(now, now))
        return max((product.span[1] for product in found), default=min(self.first, now))


def series_of(finder: ProductFinder, mission: Mission, type_: str) -> Iterator[Series]:
    """Yield a type's series: one for each file class that ever had a product."""
    declared, classes = mission.types[type_], mission.file_classes
    removed = [removal.product for removal in finder.removed(type_, classes, *_EARLIEST)]
    earliest = [*finder.shortlist(type_, classes, *_EARLIEST), *removed]
    is_copy = any(other.regridded_as == type_ for other in mission.types.values())
    for name in classes:
        if starts := [product.span[0] for product in earliest if product.file_class == name]:
            retention = duration_to_micros(declared.retention[name]) if name in declared.retention else None
            schedule = mission.schedules.get((type_, name))
            yield Series(
                finder, type_, name, min(starts), schedule, declared.period == "steps", retention, is_copy
            )


def merge_spans(spans: Numbers, bridge: int) -> Numbers:
    """Sort rows of start and stop, and merge those that are at most `bridge` apart."""
    if not len(spans):
        return spans
    starts, stops = spans[np.argsort(spans[:, 0])].T
    reached = np.maximum.accumulate(stops)
    breaks = np.flatnonzero(starts[1:] - reached[:-1] > bridge)
    return np.column_stack((starts[np.append(0, breaks + 1)], reached[np.append(breaks, -1)]))
