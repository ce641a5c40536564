"""Tell what each input file holds: its kind, grid, times and variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
from numpy.typing import NDArray

from auxstage.converters.admission.validity import claims_from_attributes
from auxstage.converters.forecasts import origin
from auxstage.converters.formats import Format, open_files
from auxstage.converters.interface import Source
from auxstage.converters.met import layout
from auxstage.converters.met.content import Regridding
from auxstage.converters.met.coordinates import Grid
from auxstage.converters.netcdf.header import as_text
from auxstage.converters.netcdf.reading import as_input_error, open_netcdf, read_header
from auxstage.converters.netcdf.times import read_times
from auxstage.converters.regridding.rows import Rows, regular_rows, rows_of
from auxstage.converters.sidecars import Sieve
from auxstage.converters.tm5.interpolation import is_global

MET, NISE, TM5, CH4, CO = KINDS = "met", "nise", "tm5", "ch4", "co"
"""Files of one kind are steps of one series. Where two kinds have a name, the earlier keeps it."""

_GIVE = "Give MET, NISE or TM5 files."
_GEOLOCATION = ("rgrid", "latitudes", "longitudes")
_KEPT_ATTRIBUTES = ("long_name", "standard_name", "units", "comment", "flag_values", "flag_meanings")


class Levels(NamedTuple):
    """Model levels. The pressure at the middle of each is `a + b * surface pressure`."""

    numbers: tuple[int, ...]
    a: tuple[float, ...]
    b: tuple[float, ...]


class Variable(NamedTuple):
    """A horizontal field of a file, perhaps with times and levels."""

    attributes: Mapping[str, Any]
    is_flag: bool
    has_time: bool = True
    levels: Levels | None = None


@dataclass(frozen=True, eq=False)
class InputFile:
    """A file that can be sampled."""

    source: Source
    kind: str
    times: Sequence[datetime]
    generated_at: datetime
    """Of two files with one time, the later generated is taken."""
    variables: Mapping[str, Variable] = field(repr=False)
    rows: Rows | None
    """None for NISE's own polar maps."""
    order: NDArray[np.intp] | None = None
    """On a latitude-longitude grid, where each point of `rows` is in a field as it is stored."""
    origin: str = origin.UNKNOWN


def read_all(sources: Sequence[Source], scratch: Path) -> list[InputFile]:
    """Describe the files, unpacking any archive into `scratch`, or raise `InputError`."""
    files, sieve = [], Sieve()
    for number, given in enumerate(sieve.products(sources)):
        for source, format_, looks_like in open_files(given, scratch / f"input-{number}", sieve=sieve)[0]:
            if format_ is Format.GRIB:
                raise source.error(
                    "is GRIB. Run `auxstage convert --grid N640` on it, and sample the result."
                )
            if format_ not in (Format.NETCDF, Format.HDF4):
                raise source.error(f"is {looks_like}. {_GIVE}")
            files.append(_netcdf(source) if format_ is Format.NETCDF else _polar_maps(source))
    return files


def _polar_maps(source: Source) -> InputFile:
    from auxstage.converters.nise import reading, writer

    day = reading.read(source).day
    variables = {name: Variable(writer.describe(name), is_flag=True) for name in ("extent", "age")}
    return InputFile(source, NISE, [day.validity_start], day.generated_at, variables, None)


def _netcdf(source: Source) -> InputFile:
    header = read_header(source)
    names = header.variables.keys()
    is_reduced = names >= {"latdim", "n_longitude", "rgrid"}
    if not (is_reduced or names >= {"lat", "lon", "time"}):
        raise source.error(f"has no global grid with times. {_GIVE} Points go after --points.")
    times = read_times(source)
    with open_netcdf(source) as root, as_input_error(source, "is not laid out as expected", _GIVE):
        # Or every field would pass for one that holds at any time.
        if root["time"].dimensions != ("time",):
            raise ValueError("time is not a dimension")
        rows, order = (_reduced(root), None) if is_reduced else _regular(root)
        horizontal = ("rgrid",) if is_reduced else ("lat", "lon")
        forms = {(*leading, *horizontal) for leading in ((), ("time",), ("time", "lev"))}
        variables = {
            name: _variable(root, variable)
            for name, variable in root.variables.items()
            if variable.dimensions in forms
            and name not in _GEOLOCATION
            and np.dtype(variable.dtype).kind in "fiu"
        }
    kind = _kind(variables, is_model=not is_reduced or "date" in names)
    if not (kind and variables):
        raise source.error(f"has no field that is known. {_GIVE}")
    generated = claims_from_attributes(header.attributes).generated_at or times[0]
    return InputFile(
        source, kind, times, generated, variables, rows, order, origin.from_attributes(header.attributes)
    )


def _kind(variables: Mapping[str, Variable], *, is_model: bool) -> str | None:
    if not is_model:
        return NISE if "extent" in variables else MET if variables.keys() & layout.VARIABLES else None
    gas = variables["mix"].attributes.get("standard_name", "") if "mix" in variables else ""
    return {"CH4": CH4, "CO": CO}.get(gas.rpartition("_")[2], TM5)


def _variable(root: netCDF4.Dataset, variable: Any) -> Variable:
    # TM5's files of CO and CH4 write `unit`.
    given = {"units" if name == "unit" else name: variable.getncattr(name) for name in variable.ncattrs()}
    attributes = {
        name: given[name] if name == "flag_values" else as_text(given[name])
        for name in (*_KEPT_ATTRIBUTES, *Regridding._fields)
        if name in given
    }
    is_quantity = "scale_factor" in given or variable.name in (*layout.VARIABLES, "ps")
    is_flag = variable.dtype.kind != "f" and not is_quantity
    levels = _levels(root) if "lev" in variable.dimensions else None
    return Variable(attributes, is_flag, "time" in variable.dimensions, levels)


def _levels(root: netCDF4.Dataset) -> Levels:
    if "hyam" in root.variables:
        a, b = (_numbers(root[name]) for name in ("hyam", "hybm"))
    else:
        a, b = ((half[1:] + half[:-1]) / 2 for half in (_numbers(root["a_bnds"]), _numbers(root["b_bnds"])))
    numbers = _numbers(root["lev"])
    # Along `nhym`, the coefficients stay as they were when a tool reorders `lev`.
    if not len(a) == len(b) == len(numbers) or (
        "nhym" in root.dimensions and (np.diff(numbers) * np.diff(a + b * 1e5) < 0).any()
    ):
        raise ValueError("its hybrid coefficients do not fit its levels")
    return Levels(tuple(map(int, numbers)), tuple(a.tolist()), tuple(b.tolist()))


def _reduced(root: netCDF4.Dataset) -> Rows:
    latitudes, lengths = _numbers(root["latdim"]), _numbers(root["n_longitude"]).astype(np.int64)
    fits = latitudes.shape == lengths.shape and lengths.min() > 0 and lengths.sum() == root["rgrid"].size
    if not fits or (np.diff(latitudes) >= 0).any():
        raise ValueError("latdim and n_longitude do not describe rgrid from north to south")
    return _one_reduced_grid(latitudes.tobytes(), lengths.tobytes())


@lru_cache(maxsize=8)
def _one_reduced_grid(latitudes: bytes, lengths: bytes) -> Rows:
    """Return the same object for the files of one grid, so that points are located on it only once."""
    return rows_of(Grid(np.frombuffer(latitudes), np.frombuffer(lengths, np.int64)))


def _regular(root: netCDF4.Dataset) -> tuple[Rows, NDArray[np.intp]]:
    return _one_regular_grid(_numbers(root["lat"]).tobytes(), _numbers(root["lon"]).tobytes())


@lru_cache(maxsize=8)
def _one_regular_grid(lat: bytes, lon: bytes) -> tuple[Rows, NDArray[np.intp]]:
    latitudes, longitudes = np.frombuffer(lat), np.frombuffer(lon)
    centres, columns = np.unique(longitudes % 360, return_index=True)
    spacing = 360 / max(len(centres), 1)
    if not is_global(latitudes, longitudes) or abs(np.diff(centres) - spacing).max() > spacing / 1000:
        raise ValueError("its grid is not global and evenly spaced")
    southward = np.argsort(-latitudes)
    rows = regular_rows("TM5", latitudes[southward], len(centres), spacing, centres[0])
    return rows, (southward[:, None] * len(longitudes) + columns).ravel()


def _numbers(variable: Any) -> NDArray[np.float64]:
    numbers: NDArray[np.float64] = np.ma.filled(np.ma.asarray(variable[...]).astype(float), np.nan)
    if numbers.ndim != 1 or not np.isfinite(numbers).all():
        raise ValueError(f"{variable.name} is not a full list of numbers")
    return numbers
