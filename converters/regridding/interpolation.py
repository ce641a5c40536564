"""Interpolate fields from any global grid to a reduced Gaussian one, with weights that are computed once."""

import threading
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.met.coordinates import Grid, locations
from auxstage.converters.regridding.neighbours import Degrees, cells, nearest_on_sphere, regular_cells
from auxstage.converters.regridding.rows import Rows

# Larger blocks leave the cache, and smaller ones wait more often for the GIL.
_POINTS_AT_ONCE = 1 << 17
_LOCK = threading.Lock()


# Screening reports values that are not finite.
@np.errstate(invalid="ignore", over="ignore")
def bilinear(values: NDArray[np.float32], rows: Rows, grid: Grid, *, is_wind: bool) -> NDArray[np.float32]:
    """Return a field on `grid`, linear along the two rows around each point and then between them.

    Beyond the outermost row it goes on to that row's mean at the pole, unless it is a component of the wind.
    """
    if not is_wind and min(rows.latitudes[0], -rows.latitudes[-1]) < grid.latitudes[0]:
        north, south = (values[row].mean(dtype="f8", keepdims=True) for row in rows.outermost)
        values, rows = np.concatenate([north, values, south], dtype="f4"), rows.with_poles
    result = np.empty(grid.size, np.float32)
    for block, its_cells in _in_blocks(regular_cells if rows.is_regular else cells, rows, grid):
        result[block] = its_cells.interpolate(values)
    return result


def nearest(values: NDArray[np.float32], rows: Rows, grid: Grid) -> NDArray[np.float32]:
    """Return a field on `grid`, with the value of the nearest point."""
    return np.concatenate([values.take(points) for _, points in _in_blocks(nearest_on_sphere, rows, grid)])


def _in_blocks(
    find: Callable[[Rows, Degrees, Degrees], Any], rows: Rows, grid: Grid
) -> Iterator[tuple[slice, Any]]:
    """Yield each block of the grid's points with its neighbours. Only the first thread computes them."""
    with _LOCK:
        return iter(_neighbours(find, rows, grid))


# A download has a grid or two, and each may need plain weights, those of the winds, and nearest points.
@lru_cache(maxsize=6)
def _neighbours(
    find: Callable[[Rows, Degrees, Degrees], Any], rows: Rows, grid: Grid
) -> list[tuple[slice, Any]]:
    spans = (
        (start, min(start + _POINTS_AT_ONCE, grid.size)) for start in range(0, grid.size, _POINTS_AT_ONCE)
    )
    return [(slice(*span), find(rows, *locations(grid, *span))) for span in spans]
