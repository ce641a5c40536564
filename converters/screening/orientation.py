"""Tell from surface pressure or elevation whether a field shows the Earth the right way round.

A field shows the Earth where it is high at the great ice sheets and plateaus, and low at the oceans and
plains. Both are needed, so that a field which shows no Earth at all is never taken for a misplaced one.
"""

from collections.abc import Sequence
from math import log, nan

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.screening.limits import Limits

GRAVITY = 9.80665

# Latitude and longitude: East Antarctica twice, Tibet, Greenland and the Altiplano. All are above 2,900 m.
_HIGH = ((-82, 75), (-76, 120), (33, 88), (73, -40), (-19, -68))
# Nine points at sea, several on the latitudes above, and four in plains below 300 m.
_LOW = (
    *((85, 180), (73, 5), (33, -160), (33, -45), (0, -140), (-19, -110), (-19, 80), (-58, 120), (-75, -170)),
    *((60, 75), (55, 35), (-3, -63), (-28, 138)),
)
# In metres. They leave room for a coarse grid's smooth mountains, and for the deepest cyclone at sea.
_HIGH_ABOVE, _LOW_BELOW = 2000, 1200
_SEA_LEVEL_PRESSURE, _SCALE_HEIGHT = 101325, 8000

# How a field is misplaced: the signs of its latitudes and longitudes, and what is added to the longitudes.
_PLACEMENTS = {
    "": (1, 1, 0),
    "flipped north to south": (-1, 1, 0),
    "turned by 180° of longitude": (1, 1, 180),
    "flipped north to south and turned by 180° of longitude": (-1, 1, 180),
    "mirrored east to west": (1, -1, 0),
    "flipped north to south and mirrored east to west": (-1, -1, 0),
    "mirrored east to west and turned by 180° of longitude": (1, -1, 180),
    "flipped north to south, mirrored east to west and turned by 180° of longitude": (-1, -1, 180),
}

POINTS = tuple(
    (north * latitude, (east * longitude + turn) % 360)
    for north, east, turn in _PLACEMENTS.values()
    for latitude, longitude in (*_HIGH, *_LOW)
)
"""The latitudes, and longitudes from 0 to 360, at which `fault` needs a field's values."""


def indices(latitudes: NDArray[np.float64], row_lengths: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the points nearest to `POINTS` on a grid whose rows each run eastward from 0°."""
    latitude, longitude = np.array(POINTS).T
    rows = abs(latitudes[:, None] - latitude).argmin(axis=0)
    lengths = row_lengths.astype(np.int64)
    in_row = np.rint(longitude / 360 * lengths[rows]).astype(np.int64) % np.maximum(lengths[rows], 1)
    return np.asarray((np.cumsum(lengths) - lengths)[rows] + in_row)


def fault(values: Sequence[float] | NDArray[np.floating], limits: Limits) -> str | None:
    """Say how a field misplaces the Earth, given its values at `POINTS`, or return None if it does not.

    The text goes on from the field's name. A missing value is NaN or a huge fill value.
    """
    if not limits.relief:
        return None
    found = [float(value) for value in values]
    heights = np.array([_height(value, limits) for value in found]).reshape(len(_PLACEMENTS), -1)
    tibet = f"it is {limits.quantity(found[2])} in Tibet (33° N, 88° E)"
    if wrong := _misplacement(heights):
        worst = int(np.nan_to_num(heights[0, : len(_HIGH)], nan=np.inf).argmin())
        latitude, longitude = _HIGH[worst]
        place = f"{abs(latitude)}° {'NS'[latitude < 0]}, {abs(longitude)}° {'EW'[longitude < 0]}"
        return (
            f"has the ice sheets and plateaus in the wrong places: it is {limits.quantity(found[worst])} at"
            f" {place}; expected high ground there; it looks {wrong}"
        )
    if limits.relief == "height" and not _high_points(heights).any() and _high_points(heights * GRAVITY)[0]:
        return (
            f"has the Earth's relief at a tenth of its height: {tibet}; expected about 5000 m there;"
            " it looks like height in metres where geopotential was due"
        )
    return None


def _height(value: float, limits: Limits) -> float:
    """Return the height of the ground in metres that a value stands for, or NaN."""
    if not abs(value) < 1e9:
        return nan
    if limits.relief == "height":
        return value
    return _SCALE_HEIGHT * log(_SEA_LEVEL_PRESSURE / value) if value > 0 else nan


def _high_points(heights: NDArray[np.float64]) -> NDArray[np.int64]:
    """Return for each placement how many landmarks are high, or 0 if it does not show the Earth.

    One landmark and one low point may be off.
    """
    high = (heights[:, : len(_HIGH)] > _HIGH_ABOVE).sum(axis=1)
    low = (heights[:, len(_HIGH) :] < _LOW_BELOW).sum(axis=1)
    return np.asarray(high * ((high >= len(_HIGH) - 1) & (low >= len(_LOW) - 1)))


def _misplacement(heights: NDArray[np.float64]) -> str:
    """Return the placement that shows the Earth best, unless the right one shows it too."""
    high = _high_points(heights)
    return "" if high[0] else list(_PLACEMENTS)[int(high.argmax())]
