"""Find the scheduled deliveries that a series lacks. Times are in microseconds."""

from collections.abc import Collection
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from auxstage.missions.tables import Schedule
from auxstage.reports.series import Series, merge_spans
from auxstage.selection.index import GENERATED, START, STOP, Numbers
from auxstage.selection.windows import DAY, OPEN_END, duration_to_micros


class MissingDelivery(NamedTuple):
    """A scheduled delivery that is overdue, or whose run is declared lost."""

    type: str
    file_class: str
    state: Literal["overdue", "lost"]
    time: int
    """The time that it is for: a run's analysis, a day's start, or the end of the last validity."""
    start: int
    stop: int
    due: int


class Cadence(NamedTuple):
    """A schedule with a fixed interval, `every`. The other fields are offsets from a delivery's time."""

    every: int
    start: int
    stop: int
    due: int

    def at_or_before(self, time: int) -> int:
        """Return the last delivery time that is not after `time`."""
        return time // self.every * self.every

    def at_or_after(self, time: int) -> int:
        """Return the first delivery time that is not before `time`."""
        return -self.at_or_before(-time)


def cadence_of(schedule: Schedule | None) -> Cadence | None:
    """Return a schedule's cadence, or None if it has no fixed interval."""
    if schedule and schedule.every and schedule.covers and schedule.due is not None:
        return Cadence(*map(duration_to_micros, (schedule.every, *schedule.covers, schedule.due)))
    return None


def kept_from(series: Series, now: int) -> int:
    """Return the time before which retention may have removed the series' products."""
    if series.retention is None:
        return -OPEN_END
    if cadence := cadence_of(series.schedule):
        return cadence.at_or_after(now - series.retention + 1) + cadence.start
    return now - series.retention


def due_until(series: Series, now: int) -> int:
    """Return how far the series' validity should reach by now."""
    if cadence := cadence_of(series.schedule):
        return cadence.at_or_before(now - cadence.due) + cadence.stop
    if series.schedule and series.schedule.due is not None:
        return now - duration_to_micros(series.schedule.due)
    return -OPEN_END if series.is_copy else now


def missing(
    series: Series, lo: int, hi: int, now: int, lost: Collection[int], most: int
) -> list[MissingDelivery]:
    """Return the last `most` deliveries that are missing from the period `lo` to `hi`.

    A delivery belongs to the period if its validity touches it, or if the wait until it was due does.
    `lost` holds the analysis times of the runs that are declared lost.
    """
    if not series.schedule or series.schedule.due is None:
        return []
    if not (cadence := cadence_of(series.schedule)):
        # The next delivery follows on from the last validity, so at most one is missing.
        # One that lies over a day beyond the others is not the next, and may have a wrong date.
        last = series.covered_until(now, DAY) if series.first <= now else series.last()
        due = last + duration_to_micros(series.schedule.due)
        is_late = abs(last) < OPEN_END and due <= now and min(last, due) <= hi
        if not is_late:
            return []
        return [MissingDelivery(series.type, series.file_class, "overdue", last, last, OPEN_END, due)]

    lost_runs = list(lost) if series.is_forecast else []
    expected_from = max(series.first, kept_from(series, now))
    earliest = max(expected_from - cadence.start, lo - max(cadence.stop, cadence.due))
    latest = min(hi - min(cadence.start, cadence.due), max([now - cadence.due, *lost_runs]))
    times = np.arange(cadence.at_or_after(earliest), latest + 1, cadence.every)
    times = times[(times + cadence.due <= now) | np.isin(times, lost_runs)]
    if not len(times):
        return []
    rows = series.rows(int(times[0]) + cadence.start, int(times[-1]) + cadence.stop)
    if series.schedule.by_run:
        has_arrived = _are_covered_by_own_run(times, cadence, rows, series.bridge)
    else:
        has_arrived = _are_covered(times, cadence, rows, series.bridge)
    return [
        MissingDelivery(
            series.type,
            series.file_class,
            "lost" if time in lost_runs else "overdue",
            time,
            time + cadence.start,
            time + cadence.stop,
            time + cadence.due,
        )
        for time in times[~has_arrived][-most:].tolist()
    ]


def _are_covered(times: Numbers, cadence: Cadence, rows: Numbers, bridge: int) -> NDArray[np.bool_]:
    """Return for each delivery time whether the rows cover all the validity that it should bring."""
    starts, stops = merge_spans(rows[:, [START, STOP]], bridge).T
    reached = np.append(-OPEN_END, stops)[np.searchsorted(starts, times + cadence.start, "right")]
    return reached >= times + cadence.stop


def _are_covered_by_own_run(
    times: Numbers, cadence: Cadence, rows: Numbers, bridge: int
) -> NDArray[np.bool_]:
    """Return for each delivery time whether the rows generated at that time cover its validity."""
    rows = rows[np.argsort(rows[:, GENERATED])]
    firsts, ends = (np.searchsorted(rows[:, GENERATED], times + after) for after in (0, 1))
    is_covered = firsts < ends
    for n in np.flatnonzero(is_covered):
        is_covered[n] = _are_covered(times[n : n + 1], cadence, rows[firsts[n] : ends[n]], bridge)[0]
    return is_covered
