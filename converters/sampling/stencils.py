"""Which points of a grid some other points take their values from, and with which weights."""

from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.regridding import neighbours
from auxstage.converters.regridding.rows import Rows

_POINTS_AT_ONCE = 1 << 15


class Stencil:
    """The grid points that some points need, and the weights that give each point its value from those."""

    def __init__(
        self,
        rows: Rows,
        latitudes: NDArray[np.floating],
        longitudes: NDArray[np.floating],
        method: str,
        pool: Executor,
    ) -> None:
        """`method` is `nearest`, `bilinear`, or `wind`, which is bilinear without a value at the poles."""
        count = 1 if method == "nearest" else 4
        corners = np.empty((len(latitudes), count), np.int32)
        self._weights = np.ones((len(latitudes), count), np.float32)

        def locate(start: int) -> None:
            """Number the corners as `Rows.with_poles` does."""
            part = slice(start, start + _POINTS_AT_ONCE)
            places = latitudes[part].astype(float), longitudes[part].astype(float)
            if method == "nearest":
                corners[part, 0] = neighbours.nearest_by_row(rows, *places) + 1
                return
            has_poles = method == "bilinear" and max(rows.latitudes[0], -rows.latitudes[-1]) < 90
            cells = neighbours.cells(rows.with_poles if has_poles else rows, *places)
            corners[part] = cells.corners.reshape(4, -1).T + (not has_poles)
            self._weights[part] = cells.weights.reshape(4, -1).T

        list(pool.map(locate, range(0, len(latitudes), _POINTS_AT_ONCE)))
        is_needed = np.zeros(rows.size + 2, bool)
        is_needed[corners] = True
        for pole, row in zip((0, -1), rows.outermost, strict=True):
            is_needed[1:-1][row] |= is_needed[pole]
        self.numbers = np.flatnonzero(is_needed[1:-1])
        """The grid points to read, in ascending order."""
        self._at_poles = [
            slice(*np.searchsorted(self.numbers, [row.start, row.stop])) if is_needed[pole] else None
            for pole, row in zip((0, -1), rows.outermost, strict=True)
        ]
        self._corners = (np.cumsum(is_needed, dtype=np.int32) - 1).take(corners)

    def gather(self, levels: int, read: Callable[[NDArray[np.float32]], None]) -> NDArray[np.float32]:
        """Return the values that `read` fills in for `numbers`. A pole has the mean of the outermost row."""
        north, south = (int(row is not None) for row in self._at_poles)
        values = np.empty((north + len(self.numbers) + south, levels), np.float32)
        read(of_grid := values[north : len(values) - south])
        for pole, row in zip((0, -1), self._at_poles, strict=True):
            if row:
                values[pole] = of_grid[row].mean(0, "f8")
        return values

    def weighted(
        self, values: NDArray[np.float32], has_missing: bool, some: slice, shares: NDArray[np.float32]
    ) -> NDArray[np.float32]:
        """Return the values of some of the points, each times its share. `values` are from `gather`.

        Beside a missing value, a point takes that of its nearest corner.
        """
        corners, weights = values.take(self._corners[some], axis=0, mode="clip"), self._weights[some]
        found: NDArray[np.float32] = np.matmul((weights * shares[:, None])[:, None], corners)[:, 0]
        if not has_missing:
            return found
        nearest = corners[np.arange(len(corners)), weights.argmax(axis=1)]
        return np.where(np.isnan(found), nearest * shares[:, None], found)
