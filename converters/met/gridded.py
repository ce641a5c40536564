"""Any file on a reduced Gaussian grid: netCDF lays it out, and h5py fills it with chunks that are ready."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import netCDF4
import numpy as np

from auxstage.converters.c_libraries import plain_path
from auxstage.converters.met import layout
from auxstage.converters.met.chunks import Filters, chunk_points
from auxstage.converters.met.coordinates import Grid, coordinate_chunks
from auxstage.converters.names import compact_time
from auxstage.converters.version import VERSION

Chunk = bytes | memoryview


@contextmanager
def create_on_grid(
    path: Path, grid: Grid, filters: Filters, define: Callable[[netCDF4.Dataset], None]
) -> Iterator[h5py.File]:
    """Create a file with the MET geolocation and whatever `define` adds, open for `write_chunks`."""
    try:
        with plain_path(path) as plain, netCDF4.Dataset(plain, "w") as dataset:
            _define_grid(dataset, grid, filters)
            define(dataset)
        # No chunk cache: every chunk is written once, past it.
        # By way of a Python file, because HDF5's own writes would hold the GIL, and so stall the encoders.
        with path.open("r+b") as stream, h5py.File(stream, "r+", rdcc_nbytes=0) as file:
            for name, chunks in coordinate_chunks(grid, filters).items():
                write_chunks(file[name], (), chunk_points(grid.size), chunks)
            yield file
    except RuntimeError as error:
        # This is how both libraries report a full disk.
        raise OSError(f"{path.name} could not be written ({error})") from error


def provenance(command: str) -> dict[str, str | bytes]:
    """Return the global attributes that say when and how a file was made."""
    now = datetime.now(UTC)
    return {
        "creation_date": compact_time(now),
        # As bytes, or a file name outside ASCII would change the attribute's type from char to string.
        "history": f"{now.ctime()}: {command}".encode(errors="backslashreplace"),
        "version": f"auxstage, version {VERSION}",
    }


def write_chunks(
    variable: h5py.Dataset, position: tuple[int, ...], points: int, chunks: Iterable[Chunk]
) -> None:
    """Write one field's encoded chunks, of `points` values each, bypassing HDF5's filters.

    `position` is the field's index in the dimensions before `rgrid`.
    """
    for number, chunk in enumerate(chunks):
        variable.id.write_direct_chunk((*position, number * points), chunk)


def _define_grid(dataset: netCDF4.Dataset, grid: Grid, filters: Filters) -> None:
    longest_row = int(grid.row_lengths.max())
    dataset.createDimension("rgrid", grid.size)
    dataset.createDimension("latdim", len(grid.latitudes))
    dataset.createDimension("londim", longest_row)
    define_chunked(dataset, "rgrid", "u4", (), {"compress": "latdim londim"}, grid, filters)
    define_vector(dataset, "latdim", "f8", "latdim", layout.LATITUDE, grid.latitudes)
    define_vector(dataset, "londim", "u4", "londim", {}, np.arange(longest_row))
    define_chunked(dataset, "latitudes", "f8", (), layout.LATITUDE, grid, filters)
    define_chunked(dataset, "longitudes", "f8", (), layout.LONGITUDE, grid, filters)
    define_vector(dataset, "n_longitude", "u4", "latdim", {}, grid.row_lengths)
    define_vector(dataset, "n_longitude_sum", "u4", "latdim", {}, grid.row_starts)


def define_vector(
    dataset: netCDF4.Dataset,
    name: str,
    dtype: str,
    dimension: str,
    attributes: Mapping[str, str],
    values: Any,
) -> None:
    """Define a variable of one dimension, and write its attributes and values."""
    variable = dataset.createVariable(name, dtype, (dimension,))
    variable.setncatts(attributes)
    variable[:] = values


def define_chunked(
    dataset: netCDF4.Dataset,
    name: str,
    dtype: str,
    leading: tuple[str, ...],
    attributes: Mapping[str, str],
    grid: Grid,
    filters: Filters,
) -> None:
    """Define a variable on the `leading` dimensions and `rgrid`, for `write_chunks` to fill."""
    storage: dict[str, Any] = {
        "compression": "zlib" if filters.compress else None,
        "complevel": filters.compress,
        "shuffle": filters.shuffles,
        "chunksizes": (*(1 for _ in leading), chunk_points(grid.size)),
    }
    dataset.createVariable(name, dtype, (*leading, "rgrid"), **storage).setncatts(attributes)
