"""The times that a file holds."""

import itertools
import math
import re
from datetime import UTC, datetime, timedelta
from typing import Any

import netCDF4
import numpy as np

from auxstage.converters.interface import Source
from auxstage.converters.netcdf.reading import as_input_error, open_netcdf, read_header

MAX_TIMES = 100_000

# An en dash, its relatives, or what is left of one that was not stored as UTF-8.
_DASHES = re.compile("[\u2010-\u2015\u2212\ufffd]")


def read_times(source: Source) -> list[datetime]:
    """Return the values of the root variable `time`, in UTC and to the second.

    `InputError` is raised unless there are some, and they are dates in increasing order.
    """
    variable = read_header(source).variables.get("time")
    if variable is None:
        raise source.error("variable time is missing. Add it.")
    if not 0 < (count := math.prod(variable.shape)) <= MAX_TIMES:
        how_many = f"{count:,} values" if count else "no values"
        raise source.error(f"variable time has {how_many}. Write 1 to {MAX_TIMES:,} times.")
    attributes = variable.attributes
    units = attributes.get("units", attributes.get("unit"))
    calendar = attributes.get("calendar", attributes.get("calender", "")).strip() or "standard"
    remedy = "Give it units such as 'days since 1950-01-01 00:00:00', in the Gregorian calendar."
    if units is None:
        raise source.error(f"variable time has no units. {remedy}")
    with open_netcdf(source) as root, as_input_error(source, "variable time cannot be read as numbers"):
        numbers = np.ma.filled(np.ma.asarray(root["time"][...]).astype(float), np.nan).ravel()
    if not (is_valid := np.isfinite(numbers)).all():
        raise source.error(f"variable time has a fill value at index {is_valid.argmin()}. Write every time.")
    with as_input_error(source, f"variable time, in {units!r}, gives no dates", remedy):
        dates: Any = netCDF4.num2date(numbers, _DASHES.sub("-", units).strip(), calendar.lower())
        times = [_to_the_second(date) for date in np.ravel(dates)]
    if not all(1000 < time.year < 9000 for time in times):
        raise source.error(f"variable time, in {units!r}, gives dates such as {times[-1]:%Y-%m-%d}. {remedy}")
    for index, (earlier, later) in enumerate(itertools.pairwise(times), 1):
        if later <= earlier:
            raise source.error(
                f"variable time does not increase at index {index}: {later:%Y-%m-%dT%H:%M:%SZ} follows "
                f"{earlier:%Y-%m-%dT%H:%M:%SZ}. Write each time once, in order."
            )
    return times


def _to_the_second(date: Any) -> datetime:
    whole = datetime(date.year, date.month, date.day, date.hour, date.minute, date.second, tzinfo=UTC)
    return whole + timedelta(seconds=1) if date.microsecond >= 500_000 else whole
