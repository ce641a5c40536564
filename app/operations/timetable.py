"""Which of a lane's scheduled deliveries are not there."""

from collections.abc import Collection
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from auxstage.missions.tables import Schedule
from auxstage.operations.lanes import Lane, joined
from auxstage.selection.index import GENERATED, START, STOP, Numbers
from auxstage.selection.windows import FAR, margin


class Missing(NamedTuple):
    type: str
    file_class: str
    state: Literal["overdue", "lost"]
    time: int
    """What the delivery is for: a run's analysis, a day's start, or the end of the last validity."""
    start: int
    stop: int
    due: int


class Beat(NamedTuple):
    """A schedule with `every`. The other three count from a delivery's time."""

    every: int
    start: int
    stop: int
    due: int

    def at_or_before(self, time: int) -> int:
        return time // self.every * self.every

    def at_or_after(self, time: int) -> int:
        return -self.at_or_before(-time)


def beat_of(schedule: Schedule | None) -> Beat | None:
    if schedule and schedule.every and schedule.covers and schedule.due is not None:
        return Beat(*map(margin, (schedule.every, *schedule.covers, schedule.due)))
    return None


def kept_from(lane: Lane, now: int) -> int:
    """Before this, retention may have removed what there was."""
    if lane.retention is None:
        return -FAR
    if beat := beat_of(lane.schedule):
        return beat.at_or_after(now - lane.retention + 1) + beat.start
    return now - lane.retention


def due_until(lane: Lane, now: int) -> int:
    """How far the lane should reach by now."""
    if beat := beat_of(lane.schedule):
        return beat.at_or_before(now - beat.due) + beat.stop
    if lane.schedule and lane.schedule.due is not None:
        return now - margin(lane.schedule.due)
    return -FAR if lane.is_copy else now


def missing(lane: Lane, lo: int, hi: int, now: int, lost: Collection[int], most: int) -> list[Missing]:
    """The last `most` of those that touch a period, with their validity or their wait until they were due."""
    if not lane.schedule or lane.schedule.due is None:
        return []
    if not (beat := beat_of(lane.schedule)):
        last = lane.last()
        due = last + margin(lane.schedule.due)
        is_late = abs(last) < FAR and due <= now and min(last, due) <= hi
        return [Missing(lane.type, lane.file_class, "overdue", last, last, FAR, due)] if is_late else []

    declared = [time for time in lost if lane.is_forecast]
    earliest = max(max(lane.first, kept_from(lane, now)) - beat.start, lo - max(beat.stop, beat.due))
    latest = min(hi - min(beat.start, beat.due), max([now - beat.due, *declared]))
    times = np.arange(beat.at_or_after(earliest), latest + 1, beat.every)
    times = times[(times + beat.due <= now) | np.isin(times, declared)]
    if not len(times):
        return []
    rows = lane.rows(int(times[0]) + beat.start, int(times[-1]) + beat.stop)
    if lane.schedule.by_run:
        rows = rows[np.argsort(rows[:, GENERATED])]
        firsts, ends = (np.searchsorted(rows[:, GENERATED], times + after) for after in (0, 1))
        came = firsts < ends
        for n in np.flatnonzero(came):
            came[n] = _are_covered(times[n : n + 1], beat, rows[firsts[n] : ends[n]], lane.bridge)[0]
    else:
        came = _are_covered(times, beat, rows, lane.bridge)
    return [
        Missing(
            lane.type,
            lane.file_class,
            "lost" if time in declared else "overdue",
            time,
            time + beat.start,
            time + beat.stop,
            time + beat.due,
        )
        for time in times[~came][-most:].tolist()
    ]


def _are_covered(times: Numbers, beat: Beat, rows: Numbers, bridge: int) -> NDArray[np.bool_]:
    starts, stops = joined(rows[:, [START, STOP]], bridge).T
    reached = np.append(-FAR, stops)[np.searchsorted(starts, times + beat.start, "right")]
    return reached >= times + beat.stop
