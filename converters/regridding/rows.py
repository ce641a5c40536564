"""A global grid whose points lie on rows of one latitude, as regular and reduced grids do."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.met.coordinates import Grid


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows from north to south, each eastward from the longitude `west`. Points are numbered so."""

    name: str
    latitudes: NDArray[np.float64]
    lengths: NDArray[np.int64]
    spacings: NDArray[np.float64]
    """The degrees between each row's points. The gap that closes the circle may be smaller, or even 0."""
    west: float = 0.0

    @cached_property
    def size(self) -> int:
        """Return the number of points."""
        return int(self.lengths.sum())

    @cached_property
    def starts(self) -> NDArray[np.int64]:
        """Return the number of each row's first point."""
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def is_regular(self) -> bool:
        """Return whether all rows have the same longitudes."""
        return not (np.ptp(self.lengths) or np.ptp(self.spacings))

    @cached_property
    def with_poles(self) -> "Rows":
        """Return the grid with one more point at each pole, so that its own points are numbered from 1."""
        latitudes = np.concatenate([[90], self.latitudes, [-90]])
        lengths, spacings = np.pad(self.lengths, 1, constant_values=1), np.pad(self.spacings, 1, "edge")
        return Rows(self.name, latitudes, lengths, spacings, self.west)

    @property
    def outermost(self) -> tuple[slice, slice]:
        """Return the points of the first and the last row, without a meridian that is repeated."""
        north, south = (min(int(self.lengths[row]), round(360 / self.spacings[row])) for row in (0, -1))
        return slice(0, north), slice(int(self.starts[-1]), int(self.starts[-1]) + south)


@lru_cache(maxsize=16)
def rows_of(grid: Grid) -> Rows:
    """Return the rows of a reduced Gaussian grid."""
    return Rows(grid.name.partition("-")[0], grid.latitudes, grid.row_lengths, 360 / grid.row_lengths)


def regular_rows(
    name: str, latitudes: NDArray[np.float64], columns: int, spacing: float, west: float
) -> Rows:
    """Return a grid whose rows all have the same longitudes."""
    return Rows(name, latitudes, np.full(len(latitudes), columns), np.full(len(latitudes), spacing), west)
