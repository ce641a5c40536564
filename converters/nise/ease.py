"""The EASE-Grid: a square map of a hemisphere in Lambert's azimuthal equal-area projection."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

EARTH_RADIUS = 6_371_228
CELL_SIZE = 25_067.525
SIDE = 721
POLE = 360
"""The row and the column of the cell that has the pole at its centre."""
HALF_WIDTH = SIDE * CELL_SIZE / 2

NORTH, SOUTH = "Northern Hemisphere", "Southern Hemisphere"
POLE_LATITUDES = {NORTH: 90, SOUTH: -90}
FIELDS = ("Extent", "Age")
CORNER = 254
"""The extent of a cell that is undefined, as its centre lies beyond the equator."""


class Hemisphere(NamedTuple):
    """The two fields of one polar map: the class of snow or ice, and the observation's age in days."""

    extent: NDArray[np.uint8]
    age: NDArray[np.uint8]


def cells_from_pole(latitudes: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the radius, in cells, of each parallel on the map of its own hemisphere."""
    return np.asarray(2 * EARTH_RADIUS / CELL_SIZE * np.sin(np.radians(90 - np.abs(latitudes)) / 2))
