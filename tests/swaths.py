"""Files with the geolocation of Sentinel-5P's Level 1B and Level 2 products, and nothing else."""

from datetime import UTC, datetime, timedelta

import netCDF4
import numpy as np

LEVEL_2 = ("PRODUCT", "PRODUCT")
LEVEL_1B = ("BAND4_RADIANCE/STANDARD_MODE/GEODATA", "BAND4_RADIANCE/STANDARD_MODE/OBSERVATIONS")


def day_side(scanlines, pixels, node=175):
    """Return the latitudes and longitudes of a swath of 2,600 km from pole to pole, like that of S5P."""
    along = np.radians(np.linspace(-100, 100, scanlines))[:, None]
    across, tilt = np.radians(np.linspace(-11.7, 11.7, pixels)), np.radians(98.7)
    x, y, z = np.cos(across) * np.cos(along), np.cos(across) * np.sin(along), np.sin(across)
    y, z = y * np.cos(tilt) - z * np.sin(tilt), y * np.sin(tilt) + z * np.cos(tilt)
    longitudes = np.degrees(np.arctan2(y, x) - 0.07 * along) + node
    return np.degrees(np.arcsin(z)).astype("f4"), ((longitudes + 180) % 360 - 180).astype("f4")


def swath_file(path, start, seconds, latitudes, longitudes, groups=LEVEL_2):
    """`seconds` since `start` are by scanline, or by pixel too. What is masked gets a fill value."""
    midnight = start.replace(hour=0, minute=0, second=0)
    with netCDF4.Dataset(path, "w") as root:
        places, times = map(root.createGroup, groups)
        dimensions = ("time", "scanline", "ground_pixel")
        for name, size in zip(dimensions, (1, *latitudes.shape), strict=True):
            root[groups[0].removesuffix("/GEODATA")].createDimension(name, size)
        for name, values in (("latitude", latitudes), ("longitude", longitudes)):
            places.createVariable(name, "f4", dimensions, fill_value=9.96921e36)[0] = values
        reference = times.createVariable("time", "i4", ("time",))
        reference.units = "seconds since 2010-01-01 00:00:00"
        reference[0] = (midnight - datetime(2010, 1, 1, tzinfo=UTC)) / timedelta(seconds=1)
        delta = times.createVariable(
            "delta_time", "i4", dimensions[: 1 + seconds.ndim], fill_value=-2147483647
        )
        delta.units = "milliseconds"
        delta[0] = np.ma.round(1000 * (seconds + (start - midnight).seconds))
    return path
