"""Find the points of a grid that surround other points, and their weights."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.regridding.rows import Rows

Degrees = NDArray[np.float64]

WINDS = ("u10", "v10")
"""East and north turn round a pole, so these have no one value there. They keep that of the outermost row."""


class Cells(NamedTuple):
    """For each of some points, the two grid points around it on the row north of it and on that south."""

    corners: NDArray[np.int32]
    """By row, then west or east, then point."""
    eastward: NDArray[np.float32]
    """By row, then point: how far the point is on the way from west to east."""
    southward: NDArray[np.float32]

    def interpolate(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return a field at the points, bilinearly."""
        north, south = map(_between, values.take(self.corners, mode="clip"), self.eastward)
        return _between((north, south), self.southward)

    @property
    def weights(self) -> NDArray[np.float32]:
        """Return the weight of each of the `corners`."""
        of_row = np.stack([1 - self.southward, self.southward])
        return np.stack([of_row * (1 - self.eastward), of_row * self.eastward], axis=1)


class RegularCells(NamedTuple):
    """Cells of a regular grid, for points on few latitudes. Whole rows are mixed first, at half the cost."""

    columns: int
    rows: NDArray[np.intp]
    """North and south of each latitude."""
    southward: NDArray[np.float32]
    sides: NDArray[np.intp]
    """West and east of each point, in the mixed rows."""
    eastward: NDArray[np.float32]

    def interpolate(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return a field at the points, bilinearly."""
        mixed = _between(values.reshape(-1, self.columns).take(self.rows, 0, mode="clip"), self.southward)
        return _between(mixed.take(self.sides, mode="clip"), self.eastward)


def _between(ends: Any, share: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return the values at `share` of the way from the first of `ends` to the second, overwriting both."""
    # As a + w (b - a), which keeps a constant exact.
    first, second = ends
    second -= first
    second *= share
    first += second
    return np.asarray(first)


def regular_cells(rows: Rows, latitudes: Degrees, longitudes: Degrees) -> RegularCells:
    """Do as `cells`, for a grid whose rows all have the same longitudes."""
    distinct, numbers = np.unique(latitudes, return_inverse=True)
    pair, southward = _rows_around(rows, distinct)
    west, east, eastward, _ = _columns_around(rows, np.zeros(1, np.intp), longitudes)
    sides = np.stack([west, east]) + numbers * (columns := int(rows.lengths[0]))
    return RegularCells(columns, pair, southward.astype("f4")[:, None], sides, eastward.astype("f4"))


def cells(rows: Rows, latitudes: Degrees, longitudes: Degrees) -> Cells:
    """Return the cells of some points. Beyond the outermost row, that row is taken."""
    pair, southward = _rows_around(rows, latitudes)
    west, east, eastward, _ = _columns_around(rows, pair, longitudes)
    return Cells(
        np.stack([west, east], axis=1).astype(np.int32), eastward.astype("f4"), southward.astype("f4")
    )


def nearest_on_sphere(rows: Rows, latitudes: Degrees, longitudes: Degrees) -> NDArray[np.int32]:
    """Return the number of the grid point that is nearest to each point, of the four around it."""
    pair, _ = _rows_around(rows, latitudes)
    west, east, eastward, width = _columns_around(rows, pair, longitudes)
    own, of_row = np.radians(latitudes), np.radians(rows.latitudes)
    apart = np.radians(np.minimum(eastward, 1 - eastward) * width)
    north, south = (
        np.sin((of_row[pair] - own) / 2) ** 2 + np.cos(of_row)[pair] * np.cos(own) * np.sin(apart / 2) ** 2
    )
    in_row = np.where(eastward < 0.5, west, east)
    return np.asarray(np.where(north <= south, in_row[0], in_row[1]), np.int32)


def nearest_by_row(rows: Rows, latitudes: Degrees, longitudes: Degrees) -> NDArray[np.int32]:
    """Return the grid points that the processors take: on the nearest row, that of the nearest longitude."""
    pair, southward = _rows_around(rows, latitudes)
    west, east, eastward, _ = _columns_around(rows, np.where(southward <= 0.5, pair[0], pair[1]), longitudes)
    return np.where(eastward < 0.5, west, east).astype(np.int32)


def _rows_around(rows: Rows, latitudes: Degrees) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Return the rows north and south of each latitude, and how far it is on the way south."""
    count = len(rows.latitudes)
    position = np.interp(-latitudes, -rows.latitudes, np.arange(count))
    north = position.astype(np.intp)
    return np.stack([north, np.minimum(north + 1, count - 1)]), position - north


def _columns_around(rows: Rows, row: NDArray[np.intp], longitudes: Degrees) -> tuple[NDArray[Any], ...]:
    """Return the points west and east of each longitude, how far it is on the way, and their distance."""
    spacing, last, start = rows.spacings[row], rows.lengths[row] - 1, rows.starts[row]
    offset = (longitudes - rows.west) % 360
    # Without the margin, rounding would put some points that are on the grid into the cell before.
    column = np.minimum((offset / spacing + 1e-9).astype(np.intp), last)
    closes, before = column == last, column * spacing
    width = np.where(closes, np.maximum(360 - before, 1e-9), spacing)
    eastward = np.clip((offset - before) / width, 0, 1)
    return start + column, start + np.where(closes, 0, column + 1), eastward, width
