"""Which points of a grid some other points take their values from, and with which weights."""

from concurrent.futures import Executor

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.regridding import neighbours
from auxstage.converters.regridding.rows import Rows

# The corners of so many values stay in a core's own cache.
_VALUES_AT_ONCE = 1 << 15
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

    def add_to(
        self,
        target: NDArray[np.float32],
        places: NDArray[np.intp],
        shares: NDArray[np.float32],
        values: NDArray[np.float32],
        pool: Executor,
    ) -> None:
        """Add each point's share of its value to its place in `target`. `values` are those of `numbers`.

        Beside a missing value, a point takes that of its nearest corner.
        """
        if any(self._at_poles):
            north, south = (
                [values[row].mean(0, "f8", keepdims=True)] if row else [] for row in self._at_poles
            )
            values = np.concatenate([*north, values, *south], dtype=np.float32)
        has_missing = bool(np.isnan(values).any())
        size = max(_VALUES_AT_ONCE // values.shape[1], 1)

        def add(first: int) -> None:
            for start in range(first, min(first + 16 * size, len(places)), size):
                part = slice(start, start + size)
                corners, weights = values.take(self._corners[part], axis=0, mode="clip"), self._weights[part]
                found = np.einsum("pc,pcl->pl", weights * shares[part, None], corners)
                if has_missing:
                    nearest = corners[np.arange(len(corners)), weights.argmax(axis=1)]
                    found = np.where(np.isnan(found), nearest * shares[part, None], found)
                own = places[part]
                # A slice is much faster, and the pixels of an orbit are in order of time.
                target[slice(own[0], own[-1] + 1) if own[-1] - own[0] < len(own) else own] += found

        list(pool.map(add, range(0, len(places), 16 * size)))
