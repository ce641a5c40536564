"""What a reader hands to the painter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.quicklook.results import Field


@dataclass
class Statistics:
    points: int = 0
    missing: int = 0
    minimum: float | None = None
    maximum: float | None = None

    def add(self, values: NDArray[Any]) -> None:
        """NaN is missing."""
        missing = int(np.isnan(values).sum())
        self.points += values.size
        self.missing += missing
        if missing < values.size:
            low, high = float(np.nanmin(values)), float(np.nanmax(values))
            self.minimum = low if self.minimum is None else min(low, self.minimum)
            self.maximum = high if self.maximum is None else max(high, self.maximum)


@dataclass(frozen=True)
class Raster:
    values: NDArray[np.float64]
    """One for each pixel, NaN where there is none."""
    tally: Statistics
    classes: str | None = None
    """A key of `colours.CLASSES`."""
    axes: tuple[str, str] | None = None
    """Of an image: what runs down, and across."""


class Reader(Protocol):
    @property
    def fields(self) -> Mapping[str, Field]: ...

    def read(self, name: str, indices: Sequence[int], width: int) -> Raster: ...


def pixel_centres(width: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Latitudes from the north, and longitudes from 180 degrees west."""
    step = 360 / width
    return 90 - step * (np.arange(width // 2) + 0.5), step * (np.arange(width) + 0.5) - 180
