"""A field sampled at the pixels of a picture, and the protocol of the readers that make one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.quicklook.results import Field


@dataclass
class Statistics:
    """The running count and range of a field's values."""

    points: int = 0
    missing: int = 0
    minimum: float | None = None
    maximum: float | None = None

    def add(self, values: NDArray[Any]) -> None:
        """Take more values into the counts and the range. NaN is missing."""
        missing = int(np.isnan(values).sum())
        self.points += values.size
        self.missing += missing
        if missing < values.size:
            low, high = float(np.nanmin(values)), float(np.nanmax(values))
            self.minimum = low if self.minimum is None else min(low, self.minimum)
            self.maximum = high if self.maximum is None else max(high, self.maximum)


@dataclass(frozen=True)
class Raster:
    """A field's value at each pixel, with the statistics of all its points."""

    values: NDArray[np.float64]
    """A value for each pixel, NaN where there is none."""
    tally: Statistics
    classes: str | None = None
    """A key of `colours.CLASSES`."""
    axes: tuple[str, str] | None = None
    """What runs down and across an image of a table. None for a map."""


class Reader(Protocol):
    """An open file with fields that can be drawn."""

    @property
    def fields(self) -> Mapping[str, Field]:
        """Return the fields that can be drawn, by name."""

    def read(self, name: str, indices: Sequence[int], width: int) -> Raster:
        """Return a field's value at each pixel, with `indices` for the dimensions that are not drawn."""


def pixel_centres(width: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the latitudes of a world map's rows and the longitudes of its columns.

    Latitudes run from the north, and longitudes from 180 degrees west.
    """
    step = 360 / width
    return 90 - step * (np.arange(width // 2) + 0.5), step * (np.arange(width) + 0.5) - 180
