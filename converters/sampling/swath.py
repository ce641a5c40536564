"""Read the times and places of the ground pixels of a Sentinel-5P Level 1B or Level 2 file."""

import re
from datetime import timedelta
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from auxstage.converters.interface import Source
from auxstage.converters.netcdf.reading import as_input_error, open_netcdf, read_header
from auxstage.converters.sampling.points import as_datetime64, as_degrees, check_count
from auxstage.converters.sampling.terms import SWATH_DIMENSIONS

_EPOCH = "seconds since 2010-01-01"


def read(source: Source) -> tuple[NDArray[Any], ...]:
    """Return the pixels' times, latitudes and longitudes, which broadcast to scanlines by ground pixels."""
    places, times = _groups(source)
    with open_netcdf(source) as root, as_input_error(source, "its geolocation cannot be read"):
        check_count(source.name, root[f"{places}/latitude"].shape)
        latitude, longitude = (
            _of_one_time(root[f"{places}/{name}"], 2) for name in ("latitude", "longitude")
        )
        # Some processors give each scanline a time, and others each pixel.
        delta = root[f"{times}/delta_time"]
        offsets = (
            _of_one_time(delta, 2) if "ground_pixel" in delta.dimensions else _of_one_time(delta, 1)[:, None]
        )
        start, unit = _start_and_unit(root[f"{times}/time"], getattr(delta, "units", "milliseconds"))
        time = start + np.rint(np.ma.filled(offsets.astype("f8"), np.nan) * unit).astype("timedelta64[us]")
        check_count(source.name, np.broadcast_shapes(time.shape, latitude.shape, longitude.shape))
        return time, as_degrees(latitude), as_degrees(longitude)


def _start_and_unit(reference: Any, units: str) -> tuple[np.datetime64, float]:
    """Return the time that `delta_time` counts from, and the microseconds of its unit."""
    unit, _, since = units.strip().partition(" since ")
    # Only some products name the start in the units. The others count from `time`.
    if re.match(r"\d{4}-", since):
        start = _date(0, f"seconds since {since}")
    else:
        start = _date(reference[...].item(), getattr(reference, "units", _EPOCH))
    epoch = f"{unit} since 2010-01-01"
    return as_datetime64(start), (_date(1, epoch) - _date(0, epoch)) / timedelta(microseconds=1)


def _date(number: Any, units: str) -> Any:
    return netCDF4.num2date(number, units, only_use_cftime_datetimes=False)


def _groups(source: Source) -> tuple[str, str]:
    """Return the groups that have the places and the times."""
    variables = read_header(source).variables
    found = []
    for path in variables:
        places, _, name = path.rpartition("/")
        times = places.replace("/GEODATA", "/OBSERVATIONS")
        needed = f"{places}/longitude", f"{times}/time", f"{times}/delta_time"
        if (
            name == "latitude"
            and variables[path].dimensions[-2:] == SWATH_DIMENSIONS
            and set(needed) <= {*variables}
        ):
            found.append((places, times))
    if not found:
        raise source.error(
            "has no latitude, longitude and delta_time of scanlines and ground pixels. Give a Sentinel-5P"
            " Level 1B radiance or Level 2 file, or a CSV file."
        )
    if len(found) > 1:
        listed = " and ".join(places for places, _ in found)
        raise source.error(f"has ground pixels in {listed}. Give a file with one band.")
    return found[0]


def _of_one_time(variable: Any, axes: int) -> NDArray[Any]:
    """Return a variable's last axes. Before them it may have the dimension `time`, of length 1."""
    return np.ma.asarray(variable[...]).reshape(variable.shape[-axes:])
