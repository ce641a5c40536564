"""Use a NetCDF file's coordinates to name its fields, and to find the Earth's landmarks in them."""

import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from auxstage.converters import netcdf
from auxstage.converters.interface import InputError, Source
from auxstage.converters.met.content import Field, Z
from auxstage.converters.netcdf.arrays import open_arrays
from auxstage.converters.netcdf.blocks import Shape
from auxstage.converters.netcdf.header import NetCdfHeader, VariableHeader
from auxstage.converters.netcdf.tallies import is_numeric
from auxstage.converters.screening import orientation

MAX_FIELDS = 5000
"""The most fields of one variable that get landmarks, or statistics of their own."""

_MAX_AXIS = 20_000


class Landmarks:
    """A variable's values at `orientation.POINTS`, picked from its blocks as they are read."""

    def __init__(self, shape: Shape, points: NDArray[np.int64]) -> None:
        """Take the variable's shape, and for each axis of its maps the indices of the points."""
        self._points = points
        self._values = np.full((*shape[: -len(points)], points.shape[1]), np.nan)

    def add(self, corner: Shape, block: NDArray[Any]) -> None:
        """Pick the points that lie in a block, which starts at the index `corner`."""
        leading = block.ndim - len(self._points)
        offsets = self._points - np.array(corner[leading:])[:, None]
        inside = ((offsets >= 0) & (offsets < np.array(block.shape[leading:])[:, None])).all(axis=0)
        fields = tuple(slice(at, at + n) for at, n in zip(corner[:leading], block.shape, strict=False))
        self._values[fields][..., inside] = block[..., *offsets[:, inside]]

    def items(self) -> Iterator[tuple[Shape, list[float]]]:
        """Yield the index of each field, with its values."""
        return ((index, self._values[index].tolist()) for index in np.ndindex(self._values.shape[:-1]))


class Coordinates:
    """The times, levels and grid of a file. Each is read when first needed, and is empty if unusable."""

    def __init__(self, source: Source, header: NetCdfHeader) -> None:
        self._source, self._header = source, header

    @cached_property
    def times(self) -> list[datetime]:
        """Return the file's times."""
        with suppress(InputError):
            return netcdf.read_times(self._source)
        return []

    @cached_property
    def _levels(self) -> list[float]:
        return list(map(float, self._axis("lev", "lev")))

    def label(self, variable: VariableHeader, index: Shape) -> str:
        """Return what follows a variable's name to name one of its fields."""
        return "".join(map(self._label, variable.dimensions, index))

    def forecast_fields(self, name: str, analysis: datetime | None) -> dict[Shape, Field]:
        """Return the fields of a variable of a MET file by their indices, or none if they have no names."""
        variable = self._header.variables[name]
        if variable.dimensions == ("rgrid",):
            return {(): Z} if name == Z.variable else {}
        steps = [(time - (analysis or self.times[0])) // timedelta(seconds=1) for time in self.times]
        axes = {("time", "rgrid"): [steps], ("time", "lev", "rgrid"): [steps, list(map(int, self._levels))]}
        along = axes.get(variable.dimensions, [])
        sizes = tuple(len(set(axis)) for axis in along)
        if not along or sizes != variable.shape[:-1] or math.prod(sizes) > MAX_FIELDS:
            return {}
        return {at: Field(steps[at[0]], name, along[1][at[1]] if at[1:] else 0) for at in np.ndindex(sizes)}

    def landmarks(self, variable: VariableHeader) -> Landmarks | None:
        """Return what picks a variable's landmarks, or None if it lies on no grid that is known."""
        latitude, longitude = np.array(orientation.POINTS).T
        if variable.dimensions[-2:] == ("lat", "lon"):
            lat, lon = self._axis("lat", "lat")[:, None], self._axis("lon", "lon")[:, None]
            if not lat.size or (lat.size, lon.size) != variable.shape[-2:] or not lon.size:
                return None
            east = (lon - longitude + 180) % 360 - 180
            points = np.array([abs(lat - latitude).argmin(axis=0), abs(east).argmin(axis=0)])
        elif variable.dimensions[-1:] == ("rgrid",):
            rows, lengths = self._axis("latdim", "latdim"), self._axis("n_longitude", "latdim")
            if not rows.size or rows.size != lengths.size or lengths.sum() != variable.shape[-1]:
                return None
            points = orientation.indices(rows, lengths.astype(np.int64))[None]
        else:
            return None
        is_small = math.prod(variable.shape[: -len(points)]) <= MAX_FIELDS
        return Landmarks(variable.shape, points) if is_small else None

    def _label(self, dimension: str, position: int) -> str:
        if dimension == "time" and position < len(self.times):
            return f" at {self.times[position]:%Y-%m-%dT%H:%MZ}"
        if dimension == "lev" and position < len(self._levels):
            return f" on level {self._levels[position]:g}"
        return f" at index {position} of {dimension}"

    def _axis(self, name: str, dimension: str) -> NDArray[np.float64]:
        variable = self._header.variables.get(name)
        if variable and is_numeric(variable) and variable.dimensions == (dimension,):
            with suppress(InputError), open_arrays(self._source) as open_array:
                if 0 < (size := variable.shape[0]) <= _MAX_AXIS:
                    values = open_array(name, variable).read((slice(0, size),)).astype(np.float64)
                    return values if (abs(values) < 1e9).all() else values[:0]
        return np.empty(0)
