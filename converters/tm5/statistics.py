"""Take the statistics of a regridded variable, mostly from its source, which has far fewer points."""

import threading
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.screening.statistics import Statistics
from auxstage.converters.screening.tally import Tally
from auxstage.converters.tm5.interpolation import Weights


class CopyTally:
    """The running measurement of one variable's copy, whose fields are regridded on several threads."""

    def __init__(self, weights: Weights) -> None:
        self._weights, self._whole, self._lock = weights, Tally(), threading.Lock()

    @property
    def statistics(self) -> Statistics:
        """Return the statistics of all the fields that have passed."""
        return self._whole.measurement.statistics

    def passing(self, bands: Iterable[NDArray[Any]], fills: tuple[float, ...]) -> Iterator[NDArray[Any]]:
        """Yield the bands of a regridded field, and count in every point."""
        tally = Tally(fills=fills)
        yield from map(tally.passing, bands)
        self._merge(tally)

    def bilinear(self, field: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """Yield the interpolated bands of a field that has no missing cell, and count them in.

        Their sum is a weighted sum of the cells. No point exceeds the cells around it, so a band is searched
        only if one of its cells exceeds the extremes so far.
        """
        self._merge(Tally(total=self._weights.bilinear_sum(field)))
        for band, values in zip(self._weights.bands, self._weights.bilinear(field), strict=True):
            self._add_band(values, field, np.append(band.south, band.north))
            yield values

    def _add_band(self, values: NDArray[Any], field: NDArray[Any], rows: NDArray[np.intp]) -> None:
        tally, cells = Tally(points=values.size, present=values.size), field[rows.min() : rows.max() + 1]
        if cells.min() < self._whole.least:
            tally.least = float(values.min())
        if cells.max() > self._whole.greatest:
            tally.greatest = float(values.max())
        self._merge(tally)

    def _merge(self, tally: Tally) -> None:
        with self._lock:
            self._whole.merge(tally)
