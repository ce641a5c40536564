"""The times and places at which values are wanted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from functools import cached_property
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from auxstage.converters.interface import InputError

MAX_POINTS = 20_000_000
TIME = "datetime64[us]"


@dataclass(frozen=True, eq=False)
class Points:
    """Points as flat arrays, and the shape that their values get. One with NaT or NaN has no location."""

    time: NDArray[np.datetime64]
    latitude: NDArray[np.floating]
    longitude: NDArray[np.floating]
    shape: tuple[int, ...]
    dimensions: tuple[str, ...] = ("point",)
    name: str = "the points"
    """What messages call them, such as a file's name."""
    lines: Sequence[int] = ()
    """If they come from a text file, the line of each."""
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """That file's other columns, such as a station's name."""

    def __post_init__(self) -> None:
        wrong = (abs(self.latitude) > 90) | (self.longitude < -360) | (self.longitude > 360)
        if wrong.any():
            raise InputError(
                f"{self.describe(int(wrong.argmax()))} is not on the Earth. Give a latitude from -90 to 90,"
                " and a longitude from -360 to 360 degrees."
            )

    @classmethod
    def of(cls, time: Any, latitude: ArrayLike, longitude: ArrayLike, **others: Any) -> Self:
        """Return the points of three arrays that broadcast to one shape."""
        time, latitude, longitude = _by_dimension_names(time, latitude, longitude)
        arrays = _as_times(time), as_degrees(latitude), as_degrees(longitude)
        check_count(others.get("name", cls.name), np.broadcast_shapes(*(array.shape for array in arrays)))
        times, latitudes, longitudes = np.broadcast_arrays(*arrays)
        return cls(times.ravel(), latitudes.ravel(), longitudes.ravel(), times.shape, **others)

    @cached_property
    def is_located(self) -> NDArray[np.bool_]:
        """Return which points have a time and a place."""
        return np.asarray(~(np.isnat(self.time) | np.isnan(self.latitude) | np.isnan(self.longitude)))

    def distinct_times(self, part: slice = slice(None)) -> NDArray[np.datetime64]:
        """Return the times of the points that have a location, in order and each once."""
        times = self.time[part][self.is_located[part]]
        # The pixels of a scanline share a time, which leaves little to sort.
        return np.unique(np.append(times[:1], times[1:][times[1:] != times[:-1]]))

    def describe(self, number: int) -> str:
        """Name a point for a message: where it is in its file, and its time and place."""
        index = [int(along) for along in np.unravel_index(number, self.shape)]
        if self.lines:
            where = f"line {self.lines[number]}"
        elif len(self.dimensions) == len(index):
            where = ", ".join(f"{name} {along}" for name, along in zip(self.dimensions, index, strict=True))
        else:
            where = f"point {index or 0}"
        place = f"latitude {self.latitude[number]:g}, longitude {self.longitude[number]:g}"
        return f"{self.name}: {where} ({format_time(self.time[number])}, {place})"


def check_count(name: str, shape: Sequence[int]) -> None:
    """Refuse an array of points that is past the limit."""
    if prod(shape) > MAX_POINTS:
        raise InputError(
            f"{name}: {prod(shape):,} points are more than {MAX_POINTS:,}. Sample them in parts."
        )


def as_datetime64(time: datetime) -> np.datetime64:
    """Return a time as numpy has it, in UTC. One without a zone is UTC already."""
    return np.datetime64(time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time, "us")


def format_time(time: np.datetime64) -> str:
    """Format a time in ISO 8601, with a fraction of a second only if it has one."""
    return str(np.datetime_as_string(time, "us", "UTC")).replace(".000000", "")


def _by_dimension_names(*arrays: Any) -> list[Any]:
    """Give xarray's arrays the same axes, as numpy would pair them by position and not by name."""
    named = sorted((each for each in arrays if hasattr(each, "dims")), key=lambda each: -each.ndim)
    order = list(dict.fromkeys(name for each in named for name in each.dims))
    return [
        each.expand_dims([name for name in order if name not in each.dims]).transpose(*order)
        if hasattr(each, "dims")
        else each
        for each in arrays
    ]


def _as_time(given: Any) -> np.datetime64:
    # pandas has NaT, NaN and NA for what is missing.
    if type(given) is not datetime and str(given) in ("None", "NaT", "nan", "<NA>"):
        return np.datetime64("NaT", "us")
    # cftime's dates have a calendar, and are no `datetime`.
    is_text = isinstance(given, str) or hasattr(given, "calendar")
    time = datetime.fromisoformat(str(given)) if is_text else given
    if not isinstance(time, date | np.datetime64):
        raise TypeError(f"times must be datetime64 or datetime, not {type(given).__name__}")
    return as_datetime64(time) if isinstance(time, datetime) else np.array([time], TIME)[0]


def _as_times(given: Any) -> NDArray[np.datetime64]:
    times = np.asarray(given)
    if times.size and times.dtype.kind not in "MOU":
        raise TypeError(f"times must be datetime64 or datetime, not {times.dtype}")
    if times.dtype.kind != "M":
        times = np.array(list(map(_as_time, times.flat)), TIME).reshape(times.shape)
    return np.where(np.ma.getmask(given), np.datetime64("NaT", "us"), times.astype(TIME))


def as_degrees(given: ArrayLike) -> NDArray[np.floating]:
    """Return latitudes or longitudes as floats, with NaN for those that are masked."""
    degrees: Any = np.ma.asarray(given)
    return np.ma.filled(degrees if degrees.dtype.kind == "f" else degrees.astype(float), np.nan)
