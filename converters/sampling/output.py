"""Where sampled values go: into arrays, or into a NetCDF file."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import prod
from pathlib import Path, PurePath
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from auxstage.converters.c_libraries import plain_path
from auxstage.converters.met import layout
from auxstage.converters.met.gridded import provenance
from auxstage.converters.sampling.plan import COORDINATES, Plan, Vertical
from auxstage.converters.sampling.sampler import Write
from auxstage.converters.sampling.terms import MISSING_FLAG

_PRESSURE = {
    "long_name": "Pressure at the middle of each level",
    "standard_name": "air_pressure",
    "units": "Pa",
}


def in_memory(plan: Plan) -> tuple[dict[str, NDArray[Any]], Write]:
    """Return the arrays of the result by name, and the function that fills them."""
    arrays = {
        name: np.empty((*plan.points.shape, *([len(vertical.levels.numbers)] if vertical else [])), dtype)
        for name, dtype, vertical, _ in _variables(plan)
    }

    def write(name: str, points: slice, levels: range | None, values: NDArray[np.float32]) -> None:
        target = arrays[name].reshape(len(plan.points.time), -1)
        if target.dtype.kind != "f":
            values = np.nan_to_num(values, nan=MISSING_FLAG)
        target[points, slice(levels.start, levels.stop) if levels else slice(None)] = values

    return arrays | {f"{each.prefix}lev": np.array(each.levels.numbers) for each in plan.verticals}, write


@contextmanager
def netcdf(path: Path, plan: Plan, attributes: Mapping[str, str]) -> Iterator[Write]:
    """Create the file with the points and the global `attributes`, and yield the function that fills it."""
    shape, across = plan.points.shape, prod(plan.points.shape[1:])

    def write(name: str, points: slice, levels: range | None, values: NDArray[np.float32]) -> None:
        variable = root[name]
        if np.isnan(values.min()):
            values[np.isnan(values)] = variable._FillValue
        rows = slice(points.start // across, points.stop // across)
        if levels:
            variable[rows, ..., levels.start : levels.stop] = values.reshape(-1, *shape[1:], len(levels))
        else:
            variable[rows] = values.reshape(-1, *shape[1:])

    try:
        with plain_path(path) as plain, netCDF4.Dataset(plain, "w") as root:
            _define(root, plan)
            _write_points(root, plan)
            texts = {**_global_attributes(plan), **attributes}
            root.setncatts(provenance("auxstage sample") | {key: _char(text) for key, text in texts.items()})
            root.set_auto_maskandscale(False)
            yield write
    except RuntimeError as error:
        # This is how netCDF reports a full disk.
        raise OSError(str(error)) from error


def _variables(plan: Plan) -> Iterator[tuple[str, str, Vertical | None, Mapping[str, Any]]]:
    """Yield the name, data type, levels and attributes of each variable."""
    for name, series, vertical in plan.wanted:
        # Every byte of NISE has a meaning, so a missing flag needs a wider type.
        yield name, "i4" if series.variable.is_flag else "f4", vertical, series.variable.attributes
    for vertical in plan.verticals:
        if vertical.surface_pressure:
            yield f"{vertical.prefix}pressure", "f4", vertical, _PRESSURE


def _define(root: netCDF4.Dataset, plan: Plan) -> None:
    shape, dimensions = plan.points.shape, plan.points.dimensions
    for name, size in zip(dimensions, shape, strict=True):
        root.createDimension(name, size)
    # Every value is written.
    root.set_fill_off()
    for prefix, (numbers, a, b), _ in plan.verticals:
        root.createDimension(level := f"{prefix}lev", len(numbers))
        for name, values, units in (
            ("lev", np.array(numbers, "i4"), "level"),
            ("hyam", a, "Pa"),
            ("hybm", b, "1"),
        ):
            variable = root.createVariable(f"{prefix}{name}", np.asarray(values).dtype, (level,))
            variable.units, variable[:] = units, values
    for name, dtype, vertical, attributes in _variables(plan):
        fill = layout.FILL_VALUE if dtype == "f4" else MISSING_FLAG
        own = (*dimensions, f"{vertical.prefix}lev") if vertical else dimensions
        variable = root.createVariable(name, dtype, own, fill_value=fill)
        variable.setncatts(
            {key: _char(it) if isinstance(it, str) else it.astype(dtype) for key, it in attributes.items()}
        )
        variable.coordinates = " ".join(COORDINATES)


def _write_points(root: netCDF4.Dataset, plan: Plan) -> None:
    points = plan.points
    known = points.time[~np.isnat(points.time)]
    midnight = known.min().astype("datetime64[D]") if len(known) else np.datetime64("1970-01-01")
    time = {
        "units": f"seconds since {midnight} 00:00:00",
        "standard_name": "time",
        "calendar": "proleptic_gregorian",
    }
    for name, values, attributes in (
        ("time", (points.time - midnight) / np.timedelta64(1, "s"), time),
        ("latitude", points.latitude, layout.LATITUDE),
        ("longitude", points.longitude, layout.LONGITUDE),
    ):
        variable = root.createVariable(name, values.dtype, points.dimensions, fill_value=layout.FILL_VALUE)
        variable.setncatts(attributes)
        variable[:] = np.ma.masked_invalid(values.reshape(points.shape))
    for heading, texts in points.labels.items():
        name = re.sub(r"\W+", "_", heading, flags=re.ASCII).strip("_")[:100] or "column"
        while name in (*root.variables, *root.dimensions):
            name = f"point_{name}"
        variable = root.createVariable(name, str, points.dimensions)
        variable.long_name, variable[:] = _char(heading), np.array(texts, object)


def _global_attributes(plan: Plan) -> dict[str, str]:
    return {
        "Conventions": "CF-1.6",
        "points": PurePath(plan.points.name).name,
        "input_files": "\n".join(PurePath(name).name for name in plan.files),
        "interpolation": f"{plan.options.method} in space, linear in time; flags are nearest in both",
    }


def _char(text: str) -> bytes:
    """Return text as bytes, or anything outside ASCII would make the attribute a string."""
    return text.encode(errors="backslashreplace")
