"""Read a TM5 file: its header at once, and its fields one at a time."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from itertools import product
from math import ceil, prod
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from auxstage.converters.interface import Source
from auxstage.converters.netcdf.reading import as_input_error, open_netcdf
from auxstage.converters.netcdf.times import read_times
from auxstage.converters.tm5.interpolation import is_global

MAX_ROWS, MAX_COLUMNS = 1024, 2048
MAX_CHUNK_CACHE = 64 << 20
"""Enough for the chunks that netCDF chooses for a day. Larger ones are read again for each field."""

_SPELLING = {"unit": "units", "calender": "calendar"}
_PACKING = {"scale_factor", "add_offset"}
_IN_PACKED_UNITS = {"valid_min", "valid_max", "valid_range", "_Unsigned"}
_MET_GEOLOCATION = {"rgrid", "latdim", "londim", "latitudes", "longitudes", "n_longitude", "n_longitude_sum"}


@dataclass(frozen=True)
class Tm5Variable:
    """A variable of a TM5 file as it is read: unpacked, and with `fill` for what is missing."""

    name: str
    dimensions: tuple[str, ...]
    """The names of its dimensions, without lat and lon."""
    dtype: np.dtype[Any]
    fill: Any
    attributes: Mapping[str, Any]


@dataclass(frozen=True)
class Tm5Header:
    """Everything in a TM5 file that is needed to regrid it, but for the values of its fields."""

    latitudes: tuple[float, ...]
    longitudes: tuple[float, ...]
    times: Sequence[datetime]
    sizes: Mapping[str, int]
    fields: Mapping[str, Tm5Variable]
    coordinates: Sequence[tuple[Tm5Variable, NDArray[Any]]]
    """The vertical coordinates and `date`, each with its values."""
    attributes: Mapping[str, Any]


@contextmanager
def open_tm5(source: Source) -> Iterator[tuple[netCDF4.Dataset, Tm5Header]]:
    """Open a TM5 file, and give the data set and its header. Refuse a grid that is not global."""
    times = read_times(source)
    with open_netcdf(source) as dataset:
        with as_input_error(source, "the header cannot be read"):
            header = _header(source, dataset, times)
        yield dataset, header


def reading_order(
    dataset: netCDF4.Dataset, field: Tm5Variable, indices: Sequence[Sequence[int]]
) -> list[tuple[int, ...]]:
    """Return every combination of `indices`, chunk by chunk, so that each chunk is inflated only once."""
    chunk = _chunk(dataset[field.name])
    return sorted(product(*indices), key=lambda at: [i // side for i, side in zip(at, chunk, strict=False)])


def horizontal_fields(
    source: Source, dataset: netCDF4.Dataset, field: Tm5Variable, order: Sequence[tuple[int, ...]]
) -> Iterator[tuple[NDArray[Any], NDArray[np.bool_]]]:
    """Yield the field's values at each index of `order`, and a mask of those that are missing."""
    variable = dataset[field.name]
    with as_input_error(source, f"variable {field.name} cannot be read"):
        if chunk := _chunk(variable):
            count = ceil(variable.shape[-2] / chunk[-2]) * ceil(variable.shape[-1] / chunk[-1])
            needed = count * prod(chunk) * variable.dtype.itemsize
            variable.set_var_chunk_cache(min(needed, MAX_CHUNK_CACHE), nelems=10_007, preemption=0.0)
        for index in order:
            read = variable[(*index, ...)]
            values = np.ma.getdata(read).astype(field.dtype)
            missing = np.ma.getmaskarray(read) | ~np.isfinite(values)
            values[missing] = field.fill
            yield values, missing
        if chunk:
            # Each variable would keep its cache until the file is closed.
            variable.set_var_chunk_cache(0)


def _chunk(variable: Any) -> list[int]:
    chunking = variable.chunking()
    return chunking if isinstance(chunking, list) else []


def _header(source: Source, dataset: netCDF4.Dataset, times: Sequence[datetime]) -> Tm5Header:
    latitudes, longitudes = _centres(source, dataset)
    numeric = [
        variable
        for name, variable in dataset.variables.items()
        if isinstance(variable.datatype, np.dtype) and variable.dtype.kind in "iuf"
        if _MET_GEOLOCATION.isdisjoint([name, *variable.dimensions])
    ]
    fields = {
        variable.name: _describe(variable)
        for variable in numeric
        if variable.dimensions[-2:] == ("lat", "lon")
    }
    vertical = {"lev", "levi"}.union(*(field.dimensions for field in fields.values())) - {"time"}
    coordinates = [
        (_describe(variable), variable[...])
        for variable in numeric
        if variable.name == "date" or vertical >= {*variable.dimensions}
    ]
    sizes = {name: len(dimension) for name, dimension in dataset.dimensions.items()}
    return Tm5Header(latitudes, longitudes, times, sizes, fields, coordinates, _attributes(dataset))


def _centres(source: Source, dataset: netCDF4.Dataset) -> tuple[tuple[float, ...], tuple[float, ...]]:
    rows, columns = dataset["lat"].size, dataset["lon"].size
    if not (0 < rows <= MAX_ROWS and 0 < columns <= MAX_COLUMNS):
        raise source.error(
            f"the grid has {rows} latitudes and {columns} longitudes. "
            f"Give at most {MAX_ROWS} by {MAX_COLUMNS}, or convert without --grid."
        )
    lat, lon = (np.ma.filled(dataset[name][:].astype("f8"), np.nan) for name in ("lat", "lon"))
    if not is_global(lat, lon):
        raise source.error(
            f"the grid is not global and evenly spaced: it has {rows} latitudes from {lat[0]:g} to "
            f"{lat[-1]:g}, and {columns} longitudes from {lon[0]:g} to {lon[-1]:g}. "
            "Give the global TM5 output, or convert without --grid."
        )
    return tuple(lat.tolist()), tuple(lon.tolist())


def _describe(variable: Any) -> Tm5Variable:
    attributes, dtype = _attributes(variable), variable.dtype.newbyteorder("<")
    if _PACKING & attributes.keys():
        dtype = dtype if dtype.kind == "f" else np.dtype("<f4")
        attributes = {key: attributes[key] for key in attributes if key not in _PACKING | _IN_PACKED_UNITS}
    fill = netCDF4.default_fillvals[dtype.str[1:]]
    for key in ("missing_value", "_FillValue"):
        # An integer field may use netCDF's default as a value.
        if (declared := attributes.pop(key, None)) is not None and dtype.kind != "f":
            fill = np.ravel(declared)[0]
    dimensions = tuple(name for name in variable.dimensions if name not in ("lat", "lon"))
    return Tm5Variable(variable.name, dimensions, dtype, dtype.type(fill), attributes)


def _attributes(owner: Any) -> dict[str, Any]:
    """Return the attributes with their names spelled right, but not those on how the source is stored."""
    attributes: dict[str, Any] = {}
    for name in owner.ncattrs():
        is_about_storage = name.startswith("_") and name not in ("_FillValue", "_Unsigned")
        if not is_about_storage and _SPELLING.get(name) not in owner.ncattrs():
            attributes[_SPELLING.get(name, name)] = owner.getncattr(name)
    return attributes
