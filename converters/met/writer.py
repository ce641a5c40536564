"""Write a MET file: netCDF lays out the structure, and h5py fills it with chunks that are ready."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import netCDF4
import numpy as np

from auxstage.converters.met import layout
from auxstage.converters.met.chunks import Filters, chunk_points
from auxstage.converters.met.content import Content, Field, Z
from auxstage.converters.met.coordinates import Grid, hybrid_coefficients
from auxstage.converters.names import compact_time

Chunk = bytes | memoryview

_VERSION = f"auxstage, version {version('auxstage')}"


class MetWriter:
    """An open MET file that takes its fields in any order."""

    def __init__(self, file: h5py.File, content: Content, grid: Grid) -> None:
        self._content = content
        self._points = chunk_points(grid.size)
        self._variables = {name: file[name] for name in {field.variable for field in content.fields}}
        for name, variable in self._variables.items():
            if name == Z.variable:
                continue
            variable.resize(len(content.steps), axis=0)
            if {field.step for field in content.fields if field.variable == name} != set(content.steps):
                self.declare_fill(name)

    def write(self, field: Field, chunks: Iterable[Chunk]) -> None:
        _write_chunks(self._variables[field.variable], self._content.position(field), self._points, chunks)

    def declare_fill(self, variable: str) -> None:
        """The layout has no `_FillValue`, but without it xarray takes missing points for data."""
        attributes = self._variables[variable].attrs
        if "_FillValue" not in attributes:
            attributes["_FillValue"] = np.array([layout.FILL_VALUE], "<f4")


@contextmanager
def create(
    path: Path, content: Content, grid: Grid, file_class: str, filters: Filters, command: str
) -> Iterator[MetWriter]:
    """Create the file for `content`, whose digests need not be known yet. `command` goes into `history`."""
    try:
        with netCDF4.Dataset(path, "w") as dataset:
            _define_grid(dataset, grid, filters)
            _define_time(dataset, content)
            if content.levels:
                _define_levels(dataset, content)
            _define_fields(dataset, content, grid, filters)
            dataset.setncatts(_global_attributes(content, file_class, command))
        # No chunk cache: every chunk is written once, past it.
        # By way of a Python file, because HDF5's own writes would hold the GIL, and so stall the encoders.
        with path.open("r+b") as stream, h5py.File(stream, "r+", rdcc_nbytes=0) as file:
            for name, chunks in _coordinate_chunks(grid, filters).items():
                _write_chunks(file[name], (), chunk_points(grid.size), chunks)
            yield MetWriter(file, content, grid)
    except RuntimeError as error:
        # This is how both libraries report a full disk.
        raise OSError(f"{path.name} could not be written ({error})") from error


def _write_chunks(
    variable: h5py.Dataset, position: tuple[int, ...], points: int, chunks: Iterable[Chunk]
) -> None:
    for number, chunk in enumerate(chunks):
        variable.id.write_direct_chunk((*position, number * points), chunk)


@lru_cache(maxsize=2)
def _coordinate_chunks(grid: Grid, filters: Filters) -> dict[str, list[bytes]]:
    points = chunk_points(grid.size)
    chunks: dict[str, list[bytes]] = {}
    for start in range(0, grid.size, points):
        for name, values in grid.points(start, min(start + points, grid.size)).items():
            chunks.setdefault(name, []).append(filters.encode(values, points))
    return chunks


def _define_grid(dataset: netCDF4.Dataset, grid: Grid, filters: Filters) -> None:
    longest_row = int(grid.row_lengths.max())
    dataset.createDimension("rgrid", grid.size)
    dataset.createDimension("latdim", len(grid.latitudes))
    dataset.createDimension("londim", longest_row)
    _define_chunked(dataset, "rgrid", "u4", (), {"compress": "latdim londim"}, grid, filters)
    _define(dataset, "latdim", "f8", "latdim", layout.LATITUDE, grid.latitudes)
    _define(dataset, "londim", "u4", "londim", {}, np.arange(longest_row))
    _define_chunked(dataset, "latitudes", "f8", (), layout.LATITUDE, grid, filters)
    _define_chunked(dataset, "longitudes", "f8", (), layout.LONGITUDE, grid, filters)
    _define(dataset, "n_longitude", "u4", "latdim", {}, grid.row_lengths)
    _define(dataset, "n_longitude_sum", "u4", "latdim", {}, grid.row_starts)


def _define_time(dataset: netCDF4.Dataset, content: Content) -> None:
    dataset.createDimension("time", None)
    # A processor parses the last two words of the units.
    attributes = {
        "units": f"hours since {content.analysis:%Y-%m-%d %H:%M:%S}",
        "calendar": "proleptic_gregorian",
    }
    time = dataset.createVariable("time", "f4", ("time",), chunksizes=(1,))
    time.setncatts(attributes)
    time[: len(content.steps)] = np.array(content.steps) / 3600


def _define_levels(dataset: netCDF4.Dataset, content: Content) -> None:
    count, half = len(content.levels), len(content.pv) // 2
    dataset.createDimension("nhym", count)
    dataset.createDimension("nhyi", count + 1)
    dataset.createDimension("lev", count)
    hyai, hyam = hybrid_coefficients(content.pv[:half], content.levels)
    hybi, hybm = hybrid_coefficients(content.pv[half:], content.levels)
    for name, dimension, units, long_name, values in (
        ("hyai", "nhyi", "Pa", "hybrid A coefficient at layer interfaces", hyai),
        ("hybi", "nhyi", "1", "hybrid B coefficient at layer interfaces", hybi),
        ("hyam", "nhym", "Pa", "hybrid A coefficient at layer midpoints", hyam),
        ("hybm", "nhym", "1", "hybrid B coefficient at layer midpoints", hybm),
    ):
        _define(dataset, name, "f8", dimension, {"units": units, "long_name": long_name}, values)
    _define(dataset, "lev", "i4", "lev", layout.LEVEL, content.levels)


def _define_fields(dataset: netCDF4.Dataset, content: Content, grid: Grid, filters: Filters) -> None:
    present = {field.variable for field in content.fields}
    for name, variable in layout.VARIABLES.items():
        if name in present:
            leading = () if name == Z.variable else ("time", "lev") if content.levels else ("time",)
            _define_chunked(dataset, name, "f4", leading, variable.attributes, grid, filters)


def _global_attributes(content: Content, file_class: str, command: str) -> dict[str, str | bytes]:
    now = datetime.now(UTC)
    return {
        "institution": layout.INSTITUTION,
        "Conventions": "CF-1.6",
        "validity_start": compact_time(content.validity[0]),
        "validity_stop": compact_time(content.validity[1]),
        "analysis_time": compact_time(content.analysis),
        "creation_date": compact_time(now),
        "processing_mode": file_class,
        # As bytes, or a file name outside ASCII would change the attribute's type from char to string.
        "history": f"{now.ctime()}: {command}".encode(errors="backslashreplace"),
        "version": _VERSION,
        "dataset_name": f"{layout.MISSION}_{content.type}",
    }


def _define(
    dataset: netCDF4.Dataset,
    name: str,
    dtype: str,
    dimension: str,
    attributes: Mapping[str, str],
    values: Any,
) -> None:
    variable = dataset.createVariable(name, dtype, (dimension,))
    variable.setncatts(attributes)
    variable[:] = values


def _define_chunked(
    dataset: netCDF4.Dataset,
    name: str,
    dtype: str,
    leading: tuple[str, ...],
    attributes: Mapping[str, str],
    grid: Grid,
    filters: Filters,
) -> None:
    storage: dict[str, Any] = {
        "compression": "zlib" if filters.compress else None,
        "complevel": filters.compress,
        "shuffle": filters.shuffles,
        "chunksizes": (*(1 for _ in leading), chunk_points(grid.size)),
    }
    dataset.createVariable(name, dtype, (*leading, "rgrid"), **storage).setncatts(attributes)
