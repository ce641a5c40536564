"""Give points, such as those of a reduced Gaussian grid, the values of their nearest cell."""

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.met.coordinates import Grid
from auxstage.converters.nise.ease import CORNER, POLE, SIDE, Hemisphere, cells_from_pole

# Few enough to stay in the CPU's cache.
_ROWS_AT_ONCE = 8


def regrid(north: Hemisphere, south: Hemisphere, grid: Grid) -> NDArray[np.uint8]:
    """Return the extent and the age along `rgrid`. The grid must be symmetric about the equator."""
    # A row and its mirror share cells.
    maps = _maps(north, south)
    values = np.empty((2, grid.size), np.uint8)
    start = 0
    for offsets in _northern_offsets(grid):
        cells = _cells(offsets)
        stop = start + cells.size
        for map_, first, order in zip(maps, (start, grid.size - stop), (1, -1), strict=True):
            extent, age = values[:, first : first + cells.size].reshape(2, *cells.shape)[:, ::order]
            map_.sample(cells, offsets, extent, age)
        start = stop
    return values


def at_points(
    north: Hemisphere, south: Hemisphere, latitudes: NDArray[np.floating], longitudes: NDArray[np.floating]
) -> Hemisphere:
    """Return the extent and the age at any points. The equator counts as north."""
    values = np.empty((2, len(latitudes)), np.uint8)
    for map_, is_own in zip(_maps(north, south), (latitudes >= 0, latitudes < 0), strict=True):
        angles = np.radians(longitudes[is_own], dtype=float)
        offsets = np.array([np.cos(angles), np.sin(angles)]) * cells_from_pole(
            latitudes[is_own].astype(float)
        )
        extent, age = own = np.empty(offsets.shape, np.uint8)
        map_.sample(_cells(offsets), offsets, extent, age)
        values[:, is_own] = own
    return Hemisphere(*values)


def _maps(north: Hemisphere, south: Hemisphere) -> tuple["_Map", "_Map"]:
    """Return both maps in the northern one's geometry, which the southern has upside down."""
    return _Map(north), _Map(Hemisphere(south.extent[::-1], south.age[::-1]))


def _cells(offsets: NDArray[np.float64]) -> NDArray[np.intp]:
    down, right = np.rint(offsets, out=np.empty(offsets.shape, np.float32))
    return np.asarray((down * SIDE + right + (POLE * SIDE + POLE)).astype(np.intp))


def _northern_offsets(grid: Grid) -> Iterator[NDArray[np.float64]]:
    """Yield each northern point's distance from the pole in cells: down, and to the right.

    Each array is of a few rows of one length.
    """
    radii = cells_from_pole(grid.latitudes)
    for length, group in groupby(range(len(radii) // 2), grid.row_lengths.tolist().__getitem__):
        longitudes = np.arange(length) * (2 * np.pi / length)
        directions, rows = np.array([np.cos(longitudes), np.sin(longitudes)]), list(group)
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            yield directions[:, None] * radii[rows[first : first + _ROWS_AT_ONCE], None]


class _Map:
    """A hemisphere with its cells numbered row by row."""

    def __init__(self, hemisphere: Hemisphere) -> None:
        self._extent, self._age = hemisphere.extent.ravel(), hemisphere.age.ravel()

    def sample(
        self,
        cells: NDArray[np.intp],
        offsets: NDArray[np.float64],
        extent: NDArray[np.uint8],
        age: NDArray[np.uint8],
    ) -> None:
        """Fill `extent` and `age` from `cells`, or from the nearest defined cell where one is undefined."""
        extent[:], age[:] = self._extent.take(cells), self._age.take(cells)
        if (undefined := extent == CORNER).any():
            nearest = self._nearest_defined(*offsets[:, undefined, None] + POLE)
            extent[undefined], age[undefined] = self._extent[nearest], self._age[nearest]

    def _nearest_defined(
        self, row: NDArray[np.float64], column: NDArray[np.float64], reach: int = 1
    ) -> NDArray[np.intp]:
        """Return the defined cell that is nearest to each point.

        The rows within `reach` are searched, and then more for the points that might have a nearer cell
        beyond.
        """
        rows = np.clip(np.rint(row) + np.arange(-reach, reach + 1), 0, SIDE - 1)
        in_line = (rows * SIDE + np.rint(column)).astype(np.intp)
        # A row's best is the cell in line with the point, or else the end of a defined run beside that.
        following = np.searchsorted(self._run_ends, in_line)
        beside = self._run_ends.take([following - 1, following], mode="clip")
        candidates = np.concatenate(np.where(self._extent[in_line] == CORNER, beside, in_line), axis=1)
        squares = (candidates // SIDE - row) ** 2 + (candidates % SIDE - column) ** 2
        cells: NDArray[np.intp] = candidates[np.arange(len(row)), squares.argmin(axis=1)]
        if (unsure := squares.min(axis=1) > (reach + 0.5) ** 2).any():
            cells[unsure] = self._nearest_defined(row[unsure], column[unsure], 2 * reach)
        return cells

    @cached_property
    def _run_ends(self) -> NDArray[np.intp]:
        """Return the defined cells that come just before or after an undefined one."""
        defined = self._extent != CORNER
        changes = np.flatnonzero(defined[:-1] != defined[1:])
        return np.where(defined[changes], changes, changes + 1)
