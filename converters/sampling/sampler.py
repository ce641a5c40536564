"""Work out the planned values, a block of points and a few levels at a time, so that memory is bounded."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import lru_cache
from math import ceil, prod

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.grib.encoding import default_jobs
from auxstage.converters.interface import Progress
from auxstage.converters.regridding.neighbours import WINDS
from auxstage.converters.regridding.rows import Rows
from auxstage.converters.sampling import reading
from auxstage.converters.sampling.files import MET
from auxstage.converters.sampling.plan import Plan
from auxstage.converters.sampling.series import UNCOVERED, Series, Step
from auxstage.converters.sampling.stencils import Stencil

Write = Callable[[str, slice, range | None, NDArray[np.float32]], None]
"""Takes a variable's name, some points, its levels if it has any, and the values by point and level."""

# Larger blocks inflate fewer bands twice. A block's levels are taken in groups of at most so many values.
MAX_BLOCK_POINTS = 1 << 20
MAX_BLOCK_VALUES = 1 << 24


def block_shape(shape: tuple[int, ...], levels: int) -> tuple[int, int]:
    """Return how many points and levels are worked on at once. A block has whole rows of `shape`."""
    rows, across = (shape[0], prod(shape[1:])) if shape else (1, 1)
    points = max(_even_part(rows, max(MAX_BLOCK_POINTS // max(across, 1), 1)) * across, 1)
    return points, _even_part(levels, max(MAX_BLOCK_VALUES // points, 1))


def run(plan: Plan, write: Write, progress: Progress) -> None:
    """Sample every variable and pressure of the plan, and hand the values to `write`."""
    shape, count = plan.points.shape, len(plan.points.time)
    size = block_shape(shape, 1)[0]
    fields = sum(len(vertical.levels.numbers) if vertical else 1 for *_, vertical in plan.wanted)
    done, total = 0, fields * ceil(count / size)

    def groups(levels: int) -> Iterator[range]:
        step = block_shape(shape, levels)[1]
        return (range(start, min(start + step, levels)) for start in range(0, levels, step))

    with ThreadPoolExecutor(plan.options.jobs or default_jobs()) as pool:
        for start in range(0, count, size):
            part = slice(start, min(start + size, count))
            block = _Block(plan, part, pool)
            for name, series, vertical in plan.wanted:
                for levels in groups(len(vertical.levels.numbers) if vertical else 1):
                    write(name, part, levels if vertical else None, block.values(series, levels))
                    progress(done := done + len(levels), total)
            for prefix, (_, a, b), surface_pressure in plan.verticals:
                if surface_pressure:
                    surface = block.values(surface_pressure, range(1))
                    for levels in groups(len(a)):
                        pressure = surface * np.array(b, np.float32)[levels]
                        pressure += np.array(a, np.float32)[levels]
                        write(f"{prefix}pressure", part, levels, pressure)


def _even_part(count: int, most: int) -> int:
    """Return the size of the fewest equal parts of `count` that have at most `most` each."""
    return ceil(count / ceil(count / most)) if count else 1


class _Block:
    """Some successive points. It keeps the last few stencils, which the next variable may share."""

    def __init__(self, plan: Plan, part: slice, pool: Executor) -> None:
        self._points, self._part, self._pool, self._method = plan.points, part, pool, plan.options.method
        self._located = np.flatnonzero(plan.points.is_located[part])
        self._times, self._time_numbers = np.unique(
            plan.points.time[part][self._located], return_inverse=True
        )
        self._places, self._stencil = lru_cache(4)(self._find_places), lru_cache(4)(self._make_stencil)

    def values(self, series: Series, levels: range) -> NDArray[np.float32]:
        """Return a variable's values by point and level, with NaN where it has none."""
        earlier, later_share, _ = brackets = series.around(self._times)
        is_covered = np.zeros(self._part.stop - self._part.start, bool)
        is_covered[self._located] = (earlier != UNCOVERED)[self._time_numbers]
        values = np.zeros((len(is_covered), len(levels)), np.float32)
        values[~is_covered] = np.nan
        for number in brackets.steps:
            of_time = np.where(
                earlier == number, 1 - later_share, np.where(earlier == number - 1, later_share, 0)
            )
            # The times are in order, so those that a step serves follow each other.
            served = np.flatnonzero(of_time)
            if len(served):
                span = int(served[0]), int(served[-1]) + 1
                places, time_numbers = self._places(span)
                self._add(series, series.steps[number], levels, span, places, of_time[time_numbers], values)
        return values

    def _add(
        self,
        series: Series,
        step: Step,
        levels: range,
        span: tuple[int, int],
        places: NDArray[np.intp],
        shares: NDArray[np.float32],
        values: NDArray[np.float32],
    ) -> None:
        if step.file.rows is None:
            from auxstage.converters.nise import reading as nise
            from auxstage.converters.nise.regridding import at_points

            _, north, south = nise.read(step.file.source)
            values[places, 0] = getattr(at_points(north, south, *self._degrees(places)), series.name)
            return
        method = "nearest" if series.variable.is_flag else self._method
        is_wind = method == "bilinear" and series.kind == MET and series.name in WINDS
        stencil = self._stencil(step.file.rows, "wind" if is_wind else method, span)
        at_grid = reading.read(step, series.name, levels, stencil.numbers, self._pool)
        stencil.add_to(values, places, shares, at_grid, self._pool)

    def _find_places(self, span: tuple[int, int]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Return the points whose time has a number within `span`, and those numbers."""
        is_inside = (self._time_numbers >= span[0]) & (self._time_numbers < span[1])
        return self._located[is_inside], self._time_numbers[is_inside]

    def _make_stencil(self, rows: Rows, method: str, span: tuple[int, int]) -> Stencil:
        return Stencil(rows, *self._degrees(self._places(span)[0]), method, self._pool)

    def _degrees(self, places: NDArray[np.intp]) -> tuple[NDArray[np.floating], NDArray[np.floating]]:
        return self._points.latitude[self._part][places], self._points.longitude[self._part][places]
