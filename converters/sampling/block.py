"""A variable's values at some successive points, as the sum of what each step gives them."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.regridding.neighbours import WINDS
from auxstage.converters.regridding.rows import Rows
from auxstage.converters.sampling import reading
from auxstage.converters.sampling.files import MET
from auxstage.converters.sampling.points import Points
from auxstage.converters.sampling.series import UNCOVERED, Series, Step
from auxstage.converters.sampling.stencils import Stencil

Values = Callable[[slice], NDArray[np.float32]]
"""Gives the values of some of a block's points by point and level, with NaN where there is none."""

_Weighted = Callable[[slice, NDArray[np.float32]], NDArray[np.float32]]

# The corners of so many values stay in a core's own cache.
_VALUES_AT_ONCE = 1 << 16


class _Served(NamedTuple):
    """The points that one step serves, and its weight at each of their distinct times."""

    step: Step
    places: NDArray[np.intp]
    time_numbers: NDArray[np.int32]
    shares: NDArray[np.float32]
    stencil: Stencil | None
    """NISE has none."""


class Block:
    """Some successive points. It keeps the last few stencils, which the next variable may share."""

    def __init__(self, points: Points, part: slice, method: str, pool: Executor) -> None:
        self._points, self._part, self._pool, self._method = points, part, pool, method
        self._times = points.distinct_times(part)
        # A point without a location has a number past the last.
        self._time_numbers = np.searchsorted(self._times, points.time[part]).astype(np.int32)
        self._time_numbers[~points.is_located[part]] = len(self._times)
        self._places, self._stencil = lru_cache(4)(self._find_places), lru_cache(4)(self._make_stencil)
        self._served = lru_cache(1)(lambda series: list(self._find_served(series)))

    def grid_points(self, series: Series) -> int:
        """Return how many values of each level `read` holds."""
        return sum(len(served.stencil.numbers) for served in self._served(series) if served.stencil)

    def read(self, series: Series, levels: range) -> Values:
        """Read what the points need of a variable. Any thread may call the result."""
        start = np.append(np.where(series.around(self._times).earlier == UNCOVERED, np.nan, 0), np.nan)
        steps = [(served, self._read_step(series, levels, served)) for served in self._served(series)]
        size = max(_VALUES_AT_ONCE // len(levels), 1)

        def values(part: slice) -> NDArray[np.float32]:
            found = np.zeros((part.stop - part.start, len(levels)), np.float32)
            found[np.isnan(start.take(self._time_numbers[part]))] = np.nan
            for served, weighted in steps:
                first, end = np.searchsorted(served.places, [part.start, part.stop])
                for some in (slice(at, min(at + size, end)) for at in range(first, end, size)):
                    own = served.places[some] - part.start
                    # A slice is much faster, and the pixels of an orbit are in order of time.
                    index = slice(own[0], own[-1] + 1) if own[-1] - own[0] < len(own) else own
                    found[index] += weighted(some, served.shares.take(served.time_numbers[some]))
            return found

        return values

    def _find_served(self, series: Series) -> Iterator[_Served]:
        earlier, later_share, _ = brackets = series.around(self._times)
        method = "nearest" if series.variable.is_flag else self._method
        if method == "bilinear" and series.kind == MET and series.name in WINDS:
            method = "wind"
        for number in brackets.steps:
            shares = np.where(
                earlier == number, 1 - later_share, np.where(earlier == number - 1, later_share, 0)
            )
            # The times are in order, so those that a step serves follow each other.
            if len(served := np.flatnonzero(shares)):
                step, span = series.steps[number], (int(served[0]), int(served[-1]) + 1)
                stencil = None if step.file.rows is None else self._stencil(step.file.rows, method, span)
                yield _Served(step, *self._places(span), shares[slice(*span)].copy(), stencil)

    def _read_step(self, series: Series, levels: range, served: _Served) -> _Weighted:
        if stencil := served.stencil:
            read = partial(reading.read, served.step, series.name, levels, stencil.numbers, self._pool)
            at_grid = stencil.gather(len(levels), read)
            return partial(stencil.weighted, at_grid, bool(np.isnan(at_grid.min())))
        from auxstage.converters.nise import reading as nise
        from auxstage.converters.nise.regridding import at_points

        _, north, south = nise.read(served.step.file.source)
        flags = getattr(at_points(north, south, *self._degrees(served.places)), series.name)
        return lambda some, shares: (flags[some] * shares)[:, None]

    def _find_places(self, span: tuple[int, int]) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
        """Return the points whose time has a number within `span`, and those numbers from its start."""
        places = np.flatnonzero((self._time_numbers >= span[0]) & (self._time_numbers < span[1]))
        return places, self._time_numbers[places] - np.int32(span[0])

    def _make_stencil(self, rows: Rows, method: str, span: tuple[int, int]) -> Stencil:
        return Stencil(rows, *self._degrees(self._places(span)[0]), method, self._pool)

    def _degrees(self, places: NDArray[np.intp]) -> tuple[NDArray[np.floating], NDArray[np.floating]]:
        return self._points.latitude[self._part][places], self._points.longitude[self._part][places]
