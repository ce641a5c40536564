"""From a global latitude-longitude grid to a reduced Gaussian one, a band of points at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.met.chunks import chunk_points
from auxstage.converters.met.coordinates import Grid


class _Band(NamedTuple):
    """The weights of one chunk: the source rows around each row, and the column west of each point."""

    south: NDArray[np.intp]
    north: NDArray[np.intp]
    northward: NDArray[np.float32]
    west: NDArray[np.intp]
    """An index into the band's rows, laid end to end."""
    eastward: NDArray[np.float32]


@dataclass(frozen=True)
class Weights:
    """The weights that interpolate from one latitude-longitude grid to one reduced Gaussian grid."""

    columns: NDArray[np.intp]
    """The source's columns eastward from 0 degrees, with one more at each end to close the circle."""
    bands: tuple[_Band, ...]

    def bilinear(self, field: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """Interpolate a field bilinearly, and yield the values of one chunk at a time.

        It goes along the meridians first, where there are few points, and then along each row.
        """
        field = field.take(self.columns, axis=1)
        for band in self.bands:
            # As a + w (b - a), which keeps a constant exact and a mixing ratio from going negative.
            rows = field[band.south]
            rows += (field[band.north] - rows) * band.northward[:, None]
            cells = rows.ravel()
            values = np.diff(cells).take(band.west)
            values *= band.eastward
            values += cells.take(band.west)
            yield values

    def bilinear_sum(self, field: NDArray[Any]) -> float:
        """Return the sum of all the values that `bilinear` yields, without computing them."""
        shares = self._shares
        return float(np.einsum("ij,ij->", field[: len(shares)].take(self.columns, axis=1), shares))

    @cached_property
    def _shares(self) -> NDArray[np.float64]:
        """Return each cell's weight, summed over all points, by row and by index in `columns`."""
        last_row = max(max(band.south.max(), band.north.max()) for band in self.bands)
        shares = np.zeros((last_row + 1, len(self.columns)))
        for band in self.bands:
            size = len(band.south) * len(self.columns)
            from_east = np.bincount(band.west, band.eastward, size)
            cells = np.bincount(band.west, minlength=size) - from_east + np.roll(from_east, 1)
            rows = cells.reshape(len(band.south), -1)
            np.add.at(shares, band.north, from_north := rows * band.northward[:, None])
            np.add.at(shares, band.south, rows - from_north)
        return shares

    def bilinear_with_missing(
        self, field: NDArray[Any], missing: NDArray[np.bool_], fill: Any
    ) -> Iterator[NDArray[Any]]:
        """Interpolate as `bilinear` does, but give `fill` wherever a missing cell has any weight."""
        known, shares = self.bilinear(np.where(missing, 0, field)), self.bilinear(missing.astype("f4"))
        for values, share in zip(known, shares, strict=True):
            values[share > 0] = fill
            yield values

    def nearest(self, field: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """Yield the value of the nearest cell for each point, one chunk at a time.

        A point on the edge between two cells takes the eastern or northern one.
        """
        field = field.take(self.columns, axis=1)
        for band in self.bands:
            rows = field[np.where(band.northward < 0.5, band.south, band.north)]
            yield rows.take(band.west + (band.eastward >= 0.5))


def is_global(latitudes: NDArray[np.float64], longitudes: NDArray[np.float64]) -> bool:
    """Return whether the cells reach both poles and go round, with no row or column left out."""
    if not (np.isfinite(longitudes).all() and (abs(latitudes) <= 90.001).all()):
        return False
    rows, columns = np.sort(latitudes), np.unique(longitudes % 360)
    if min(len(rows), len(columns)) < 2:
        return False
    heights, widths = np.diff(rows), np.diff(columns, append=columns[0] + 360)
    even = all(gaps.min() > 0 and gaps.max() < 1.6 * np.median(gaps) for gaps in (heights, widths))
    return even and bool(max(90 + rows[0], 90 - rows[-1]) <= 1.01 * heights.max())


@lru_cache(maxsize=1)
def weights(latitudes: tuple[float, ...], longitudes: tuple[float, ...], grid: Grid) -> Weights:
    """Return the weights from cells with these centres, in any order, to the grid.

    The result is cached, because the files of an archive share their grid.
    """
    rows = np.argsort(latitudes)
    south, northward = _between(np.array(latitudes)[rows], grid.latitudes)
    north = np.minimum(south + 1, len(rows) - 1)
    # A grid may have both -180 and 180.
    centres, columns = np.unique(np.array(longitudes) % 360, return_index=True)
    centres = np.concatenate([centres[-1:] - 360, centres, centres[:1] + 360])
    columns = np.concatenate([columns[-1:], columns, columns[:1]])
    bands, size = [], chunk_points(grid.size)
    for start in range(0, grid.size, size):
        points = np.arange(start, min(start + size, grid.size))
        row = np.searchsorted(grid.row_starts, points, side="right") - 1
        west, eastward = _between(centres, (points - grid.row_starts[row]) * 360 / grid.row_lengths[row])
        west += (row - row[0]) * len(columns)
        own = slice(row[0], row[-1] + 1)
        bands.append(_Band(rows[south[own]], rows[north[own]], northward[own], west, eastward))
    return Weights(columns, tuple(bands))


def _between(
    centres: NDArray[np.float64], targets: NDArray[np.float64]
) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
    """Return the index of the centre before each target, and the fraction of the way to the next.

    A target beyond either end gets the end itself.
    """
    fraction, before = np.modf(np.interp(targets, centres, np.arange(len(centres))))
    return before.astype(np.intp), fraction.astype(np.float32)
