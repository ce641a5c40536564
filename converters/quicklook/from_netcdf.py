"""The fields of a NetCDF file, read with the library that the processors use."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import timedelta
from typing import Any, Literal

import netCDF4
import numpy as np
from numpy.typing import NDArray

from auxstage.converters.netcdf.header import as_text
from auxstage.converters.quicklook import grids
from auxstage.converters.quicklook.grids import Plane
from auxstage.converters.quicklook.raster import Raster, Statistics
from auxstage.converters.quicklook.results import Dimension, Field

MAX_LABELS = 2000
MAX_TEXT = 200
_POINTS_AT_ONCE = 1 << 21


class NetCdfReader:
    """A `Reader` of an open NetCDF file. It offers the file's maps, or its tables if it has no map."""

    def __init__(self, root: netCDF4.Dataset) -> None:
        found = {
            name: (variable, plane)
            for name, variable in _variables(root)
            if (plane := grids.plane_of(variable))
        }
        # Beside maps, tables of dates and bounds are clutter.
        self._found = {name: pair for name, pair in found.items() if pair[1].kind != "plain"} or found
        self._dimensions: dict[tuple[str, str, int], Dimension] = {}
        self.fields = {name: self._field(name, *pair) for name, pair in self._found.items()}

    def read(self, name: str, indices: Sequence[int], width: int) -> Raster:
        """Return a field's value at each pixel, with `indices` for the dimensions that are not drawn."""
        variable, plane = self._found[name]
        classes = _nise_classes(variable)
        # 255 is the ocean there, and netCDF's default fill too.
        variable.set_auto_mask(classes is None)
        wanted = grids.pixels(variable, plane, width)
        is_covered = np.logical_and.reduce([index >= 0 for index in wanted])
        values, statistics = np.full(is_covered.shape, np.nan), Statistics()
        stored = [wanted[n] for n in np.argsort(plane.axes)]
        for start, band in _bands(variable, plane, indices):
            statistics.add(band)
            inside = is_covered & (stored[0] >= start) & (stored[0] < start + len(band))
            values[inside] = band[(stored[0][inside] - start, *(index[inside] for index in stored[1:]))]
        if plane.kind != "plain":
            return Raster(values, statistics, classes)
        down, across = (_extent(self._dimension(variable, axis)) for axis in plane.axes)
        return Raster(values, statistics, axes=(down, across))

    def _field(self, name: str, variable: Any, plane: Plane) -> Field:
        further = [self._dimension(variable, n) for n in range(variable.ndim) if n not in plane.axes]
        kind: Literal["map", "image"] = "image" if plane.kind == "plain" else "map"
        return Field(name, _text(variable, "long_name", "standard_name"), _units(variable), kind, further)

    def _dimension(self, variable: Any, axis: int) -> Dimension:
        name, size = variable.dimensions[axis], variable.shape[axis]
        if (key := (variable.group().path, name, size)) not in self._dimensions:
            self._dimensions[key] = Dimension(name, size, *_labels(grids.coordinate(variable, name), size))
        return self._dimensions[key]


def _variables(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    yield from ((prefix + name, variable) for name, variable in group.variables.items())
    for name, child in group.groups.items():
        yield from _variables(child, f"{prefix}{name}/")


def _bands(variable: Any, plane: Plane, indices: Sequence[int]) -> Iterator[tuple[int, NDArray[Any]]]:
    """Yield the plane in parts, each with its start along the plane's first stored axis. NaN is missing."""
    first, *others = sorted(plane.axes)
    chunks = variable.chunking()
    # Whole chunks, or each would be decompressed several times.
    chunk_length = chunks[first] if isinstance(chunks, list) else 1
    points_across = math.prod(variable.shape[axis] for axis in others)
    step = max(1, _POINTS_AT_ONCE // points_across // chunk_length) * chunk_length
    chosen = iter(indices)
    where: list[int | slice] = [
        slice(None) if n in plane.axes else next(chosen) for n in range(variable.ndim)
    ]
    for start in range(0, variable.shape[first], step):
        where[first] = slice(start, start + step)
        stored = np.ma.asarray(variable[tuple(where)])
        band = np.ma.filled(stored.astype(np.promote_types(stored.dtype, np.float32), copy=False), np.nan)
        band[np.isinf(band)] = np.nan
        yield start, band


def _labels(coordinate: Any, size: int) -> tuple[list[str | int | float], str | None]:
    """Return a dimension's labels and their units: its coordinate's texts, times or numbers, or indices."""
    if coordinate is not None:
        values, units = coordinate[:MAX_LABELS], _units(coordinate)
        if coordinate.dtype is str:
            return [as_text(value)[:MAX_TEXT] for value in values], None
        if values.dtype.kind in "fiu" and np.isfinite(np.ma.filled(values.astype(float), np.nan)).all():
            with suppress(ValueError, OverflowError, TypeError):
                calendar = (_text(coordinate, "calendar", "calender") or "standard").lower()
                times: Any = netCDF4.num2date(values.astype(float), units or "", calendar)
                return [
                    (time + timedelta(seconds=0.5)).strftime("%Y-%m-%dT%H:%M:%SZ") for time in times
                ], None
            # By way of text, so that a float of 0.05 does not become 0.05000000074.
            return [int(value) if value % 1 == 0 else float(str(value)) for value in values], units
    return list(range(min(size, MAX_LABELS))), None


def _extent(dimension: Dimension) -> str:
    first, last = (dimension.labels[0], dimension.labels[-1])
    if dimension.size > len(dimension.labels):
        return f"{dimension.name}, {dimension.size:,} values"
    return f"{dimension.name}, {first} to {last}"


def _nise_classes(variable: Any) -> str | None:
    """Return the key in `colours.CLASSES` for a field of regridded NISE, or None for any other."""
    extent = grids.find_variable(variable, "extent")
    is_nise = extent is not None and "permanent_ice" in as_text(getattr(extent, "flag_meanings", ""))
    return variable.name if is_nise and variable.name in ("extent", "age") else None


def _units(variable: Any) -> str | None:
    return _text(variable, "units", "unit")


def _text(variable: Any, *names: str) -> str | None:
    """Return the text of the first of these attributes that the variable has, or None if that is blank."""
    present = [name for name in names if name in variable.ncattrs()]
    if not present:
        return None
    return as_text(variable.getncattr(present[0]))[:MAX_TEXT].strip() or None
