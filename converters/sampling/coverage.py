"""Check that the steps of variables cover some points, and note the files that serve."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.interface import InputError
from auxstage.converters.sampling.files import NISE, InputFile
from auxstage.converters.sampling.points import Points
from auxstage.converters.sampling.series import UNCOVERED, Brackets, Series


class Coverage:
    """The files that serve some points. With `fill`, a point that none covers is only warned of."""

    def __init__(self, points: Points, *, fill: bool) -> None:
        self._points, self._fill = points, fill
        self._times = points.distinct_times()
        self._files: dict[Series, list[InputFile]] = {}
        self._concerned: dict[tuple[str, str], list[str]] = defaultdict(list)
        """The variables of each warning, by the words before and after their names."""

    def files_of(self, series: Series) -> list[InputFile]:
        """Return the files that serve a series, or raise `InputError` for the first point without one."""
        if series not in self._files:
            brackets = series.around(self._times)
            for words in self._check(series, brackets):
                self._concerned[words].append(series.name)
            self._files[series] = list(dict.fromkeys(series.steps[step].file for step in brackets.steps))
        return self._files[series]

    @property
    def used(self) -> set[InputFile]:
        """Return the files of all series so far."""
        return {file for files in self._files.values() for file in files}

    @property
    def warnings(self) -> list[str]:
        """Return the warnings of all series so far."""
        return [f"{start} {', '.join(names)} {end}" for (start, end), names in self._concerned.items()]

    def _check(self, series: Series, brackets: Brackets) -> Iterator[tuple[str, str]]:
        points, is_uncovered, is_held = self._points, brackets.earlier == UNCOVERED, brackets.is_held
        if is_uncovered.any():
            first, count = self._first_and_count(self._times[is_uncovered])
            others = f" and {count - 1:,} more" if count > 1 else ""
            start = f"{points.describe(first)}{others}: no step of"
            if not self._fill:
                why = series.why_uncovered(points.time[first])
                raise InputError(f"{start} {series.name} covers it, as {why}, or give --fill.")
            yield start, "covers it, so the value is missing."
        how = "of their own day or month, with none beyond."
        if series.kind == NISE:
            is_held = is_held & (self._times - series.times[brackets.earlier] > np.timedelta64(1, "D"))
            how = "of an earlier day."
        if is_held.any():
            yield f"{points.name}: {self._first_and_count(self._times[is_held])[1]:,} have the", how

    def _first_and_count(self, times: NDArray[np.datetime64]) -> tuple[int, int]:
        """Return the first of the points that have one of these sorted times, and how many they are."""
        own = self._points.time
        has_one = (times.take(np.searchsorted(times, own), mode="clip") == own) & self._points.is_located
        return int(has_one.argmax()), int(np.count_nonzero(has_one))
