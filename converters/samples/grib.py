"""Made-up forecasts in the form of ECMWF's feed, for the demo and for tests."""

from collections.abc import Mapping
from datetime import datetime
from functools import cache
from typing import Any

import eccodes
import numpy as np
from numpy.typing import NDArray

from auxstage.converters.c_libraries import one_at_a_time

ORDER = 32
MODEL_LEVELS = 137

# paramId: the mean, and the amplitude of a wave that travels with time.
SURFACE_FIELDS = {
    134: (100000, 2500),
    206: (0.0065, 0.001),
    31: (0.5, 0.5),
    141: (0.2, 0.2),
    165: (0, 12),
    166: (0, 8),
    243: (0.4, 0.3),
    32: (0.7, 0.15),
    188: (0.5, 0.5),
}

_ETA = np.linspace(0, 1, MODEL_LEVELS + 1)
# Not ECMWF's coefficients, but of their form: pure pressure at the top, terrain-following at the ground.
PV = np.concatenate([101325 * (_ETA**2 - _ETA**4), _ETA**4]).astype(np.float32).astype(np.float64)


def wave(phase: float, order: int = ORDER) -> NDArray[np.float64]:
    """Return a pattern within -1 and 1 that differs between north and south, so that a flip shows."""
    latitude, longitude = points(order)
    return np.asarray(0.7 * np.cos(latitude) * np.sin(3 * longitude + phase / 4) + 0.3 * np.sin(latitude))


@one_at_a_time
def message(
    parameter: int,
    analysis: datetime,
    step: int,
    values: NDArray[np.float64],
    *,
    level: int | None = None,
    edition: int = 2,
    order: int = ORDER,
    keys: Mapping[str, Any] | None = None,
) -> bytes:
    """Return one GRIB message on the classic grid of that order.

    `step` is in hours, and NaN is a missing point. `keys` are set last, so they override the others.
    """
    missing = np.isnan(values)
    # eccodes is sensitive to the order in which keys are set.
    settings: dict[str, Any] = {
        "dataDate": int(f"{analysis:%Y%m%d}"),
        "dataTime": int(f"{analysis:%H%M}"),
        "marsType": "fc" if step else "an",
        "step": step,
    }
    if level is None:
        settings["typeOfLevel"] = "surface"
    else:
        settings |= {"typeOfLevel": "hybrid", "level": level, "PVPresent": 1, "pv": PV}
    settings |= {"paramId": parameter, "bitsPerValue": 16}
    if missing.any():
        settings |= {"missingValue": 1e20, "bitmapPresent": 1}
    handle = eccodes.codes_grib_new_from_samples(f"reduced_gg_pl_{order}_grib{edition}")
    try:
        for key, value in (*settings.items(), *(keys or {}).items()):
            if isinstance(value, np.ndarray):
                eccodes.codes_set_array(handle, key, value)
            else:
                eccodes.codes_set(handle, key, value)
        eccodes.codes_set_values(handle, np.where(missing, 1e20, values))
        return bytes(eccodes.codes_get_message(handle))
    finally:
        eccodes.codes_release(handle)


@cache
def points(order: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the latitudes and longitudes, in radians, of the points of the classic grid of that order."""
    handle = eccodes.codes_grib_new_from_samples(f"reduced_gg_pl_{order}_grib2")
    try:
        latitudes, longitudes = (eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes"))
        return np.radians(latitudes), np.radians(longitudes)
    finally:
        eccodes.codes_release(handle)
