"""Measure a field piece by piece, while each piece is still in the CPU's cache."""

from dataclasses import dataclass
from math import inf, isfinite, isnan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.screening.limits import UNBOUNDED, Range, is_within
from auxstage.converters.screening.statistics import Measurement, Statistics

# Up to so many float32 values are summed in float32, which is quicker and still good to five digits.
_SHORT_SUM = 1 << 16


@dataclass
class Tally:
    """The running measurement of one field. Each thread needs its own; `merge` joins them."""

    possible: Range = UNBOUNDED
    fills: tuple[float, ...] = ()
    """The values that mark a missing point. NaN may be one."""
    points: int = 0
    present: int = 0
    impossible: int = 0
    not_finite: int = 0
    least: float = inf
    greatest: float = -inf
    total: float = 0.0

    def add(self, piece: NDArray[Any]) -> None:
        """Count in an array of numbers, of any shape."""
        values = piece.reshape(-1)
        self.points += values.size
        if not values.size:
            return
        least, greatest = float(values.min()), float(values.max())
        if not isfinite(greatest - least) or any(least <= fill <= greatest for fill in self.fills):
            if not (values := self._present(values)).size:
                return
            least, greatest = float(values.min()), float(values.max())
        self.present += values.size
        self.least, self.greatest = min(self.least, least), max(self.greatest, greatest)
        if values.dtype == np.float32 and values.size <= _SHORT_SUM and max(-least, greatest) < 1e30:
            # Twice as fast as `sum`.
            self.total += float(np.einsum("i->", values))
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                self.total += float(values.sum(dtype=np.float64))
        if not is_within((least, greatest), self.possible):
            low, high = map(np.float64, self.possible)
            self.impossible += int(np.count_nonzero((values < low) | (values > high)))

    def add_missing(self, count: int) -> None:
        """Count in points that were never stored."""
        self.points += count

    def merge(self, other: "Tally") -> None:
        """Count in the tally of another part of the field."""
        self.points += other.points
        self.present += other.present
        self.impossible += other.impossible
        self.not_finite += other.not_finite
        self.least, self.greatest = min(self.least, other.least), max(self.greatest, other.greatest)
        self.total += other.total

    @property
    def measurement(self) -> Measurement:
        """Return what has been measured so far. Every number in it is finite."""
        not_finite = self.not_finite / (self.points or 1)
        if not self.present:
            return Measurement(Statistics(None, None, None, 1.0), 0.0, not_finite)
        # Rounding or overflow must not put the mean outside the values.
        mean = min(self.greatest, max(self.least, self.total / self.present))
        statistics = Statistics(self.least, self.greatest, mean, (self.points - self.present) / self.points)
        return Measurement(statistics, self.impossible / self.present, not_finite)

    def _present(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return the values that are finite and no fill, and count those that are not finite."""
        is_data = np.ones(values.size, bool)
        for fill in self.fills:
            is_data &= ~np.isnan(values) if isnan(fill) else values != fill
        is_present = is_data & np.isfinite(values)
        self.not_finite += int(np.count_nonzero(is_data) - np.count_nonzero(is_present))
        present: NDArray[Any] = values[is_present]
        return present
