"""The steps that the files have of one variable, and which of them serve a time."""

from collections.abc import Sequence
from datetime import timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.admission.validity import claims_from_times
from auxstage.converters.sampling.files import CH4, CO, MET, NISE, TM5, InputFile
from auxstage.converters.sampling.points import TIME, as_datetime64, format_time
from auxstage.converters.sampling.terms import SampleOptions

UNCOVERED = -1

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
# By kind: the gap between steps that is never a hole, and the longest between files that are evenly spaced.
_GAPS = {MET: (3 * _HOUR, 6 * _HOUR), TM5: (3 * _HOUR, _DAY), CH4: (_DAY, _DAY), CO: (31 * _DAY, 31 * _DAY)}
# These have one field for each day or month.
_PERIODS = {NISE: "days", CH4: "days", CO: "months"}


class Step(NamedTuple):
    """One time of a file."""

    file: InputFile
    number: int


class Brackets(NamedTuple):
    """For each of some times, the step before it or `UNCOVERED`, and the weight of the next step."""

    earlier: NDArray[np.intp]
    later_share: NDArray[np.float32]
    is_held: NDArray[np.bool_]
    """Whether one step serves, although it is of another time."""

    @property
    def steps(self) -> NDArray[np.intp]:
        """Return the numbers of the steps that serve any of the times."""
        return np.union1d(self.earlier[self.earlier != UNCOVERED], self.earlier[self.later_share > 0] + 1)


class Series:
    """The steps of one variable, in order of time. Each is from the latest generated file that has it."""

    def __init__(self, name: str, files: Sequence[InputFile], options: SampleOptions) -> None:
        by_time = {
            time: Step(file, number)
            for file in sorted(files, key=lambda file: file.generated_at)
            for number, time in enumerate(file.times)
        }
        times = sorted(by_time)
        self.name, self.kind, self.variable = name, files[0].kind, files[0].variables[name]
        self.steps = [by_time[time] for time in times]
        self.times = np.array(list(map(as_datetime64, times)), TIME)
        self._reaches_next = np.append(self._are_joined(options.max_gap), False)
        self._starts = self._stops = self.times
        if period := _PERIODS.get(self.kind):
            spans = [claims_from_times([time], period) for time in times]
            self._starts, self._stops = np.array(
                [[as_datetime64(end) for end in (it.validity_start, it.validity_stop) if end] for it in spans]
            ).T
        if self.kind == NISE:
            self._stops = self._stops + np.timedelta64(options.snow_age)

    def around(self, times: NDArray[np.datetime64]) -> Brackets:
        """Return the steps for these times. A flag takes the nearer, and a field without time any."""
        after = np.searchsorted(self.times, times, side="right")
        earlier, later = np.maximum(after - 1, 0), np.minimum(after, len(self.times) - 1)
        is_between = (after > 0) & self._reaches_next[earlier]
        since = times - self.times[earlier]
        gaps = np.maximum(np.diff(self.times, append=self.times[-1]), np.timedelta64(1, "us"))
        share = np.where(is_between, since / gaps[earlier], 0).astype(np.float32)
        if not self.variable.has_time:
            return Brackets(earlier, np.zeros_like(share), np.zeros_like(is_between))
        is_held = ~is_between & (since != np.timedelta64(0))
        if is_held.any():
            by_earlier = (after > 0) & (times <= self._stops[earlier])
            by_later = (after == later) & (times >= self._starts[later])
            earlier = np.select([~is_held, by_later, by_earlier], [earlier, later, earlier], UNCOVERED)
        if self.variable.is_flag:
            earlier, share = earlier + (share > 0.5), np.zeros_like(share)
        return Brackets(earlier, share, is_held & (earlier != UNCOVERED))

    def why_uncovered(self, time: np.datetime64) -> str:
        """Say which steps there are instead of those that a time needs, and what would help."""
        after = int(np.searchsorted(self.times, time))
        if self.kind == NISE:
            days = np.datetime_as_string(self.times[max(after - 1, 0) : after + 1], "D")
            return f"the nearest is of {' and '.join(days)}. Add its day, allow an older with --snow-age"
        if 0 < after < len(self.times):
            earlier, later = map(format_time, self.times[after - 1 : after + 1])
            return f"there is a hole from {earlier} to {later}. Add its steps, bridge it with --max-gap"
        first, last = format_time(self.times[0]), format_time(self.times[-1])
        return f"the steps run from {first} to {last}. Add a step on each side of it"

    def _are_joined(self, max_gap: timedelta | None) -> NDArray[np.bool_]:
        """Return for each two successive steps whether they cover the time between them."""
        gaps = np.diff(self.times)
        if self.kind not in _GAPS or not len(gaps):
            return np.zeros(len(gaps), bool)
        if max_gap is not None:
            return np.asarray(gaps <= np.timedelta64(max_gap))
        usual, longest = map(np.timedelta64, _GAPS[self.kind])
        in_one_file = np.array([one.file is other.file for one, other in pairwise(self.steps)])
        return np.asarray((gaps <= usual) | ((gaps == gaps.min()) & (in_one_file | (gaps <= longest))))
