"""Write a MET file."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import h5py
import netCDF4
import numpy as np

from auxstage.converters.forecasts import origin
from auxstage.converters.met import layout
from auxstage.converters.met.chunks import Filters, chunk_points
from auxstage.converters.met.content import Content, Field, Regridding, Z
from auxstage.converters.met.coordinates import Grid, hybrid_coefficients
from auxstage.converters.met.gridded import (
    Chunk,
    create_on_grid,
    define_chunked,
    define_vector,
    provenance,
    write_chunks,
)
from auxstage.converters.names import compact_time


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
        """Write a field's encoded chunks at its step and level."""
        write_chunks(self._variables[field.variable], self._content.position(field), self._points, chunks)

    def declare_fill(self, variable: str) -> None:
        """Give a variable that has missing points a `_FillValue` attribute.

        The layout has none, but without it xarray takes missing points for data.
        """
        attributes = self._variables[variable].attrs
        if "_FillValue" not in attributes:
            attributes["_FillValue"] = np.array([layout.FILL_VALUE], "<f4")

    def declare_regridding(self, regridded: Mapping[Field, Regridding]) -> None:
        """Say in each variable's attributes what it came from, and by which method.

        If its steps or levels differ in that, each attribute lists the kinds in the same order.
        """
        for name, variable in self._variables.items():
            kinds = dict.fromkeys(how for field, how in sorted(regridded.items()) if field.variable == name)
            for attribute, *texts in zip(Regridding._fields, *kinds, strict=True) if kinds else ():
                variable.attrs[attribute] = np.bytes_("; ".join(texts))


@contextmanager
def create(
    path: Path, content: Content, grid: Grid, file_class: str, filters: Filters, command: str
) -> Iterator[MetWriter]:
    """Create the file for `content`, whose digests need not be known yet. `command` goes into `history`."""

    def define(dataset: netCDF4.Dataset) -> None:
        _define_time(dataset, content)
        if content.levels:
            _define_levels(dataset, content)
        _define_fields(dataset, content, grid, filters)
        dataset.setncatts(_global_attributes(content, file_class, command))

    with create_on_grid(path, grid, filters, define) as file:
        yield MetWriter(file, content, grid)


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
        define_vector(dataset, name, "f8", dimension, {"units": units, "long_name": long_name}, values)
    define_vector(dataset, "lev", "i4", "lev", layout.LEVEL, content.levels)


def _define_fields(dataset: netCDF4.Dataset, content: Content, grid: Grid, filters: Filters) -> None:
    present = {field.variable for field in content.fields}
    per_step = ("time", "lev") if content.levels else ("time",)
    for name, variable in layout.VARIABLES.items():
        if name in present:
            leading = () if name == Z.variable else per_step
            define_chunked(dataset, name, "f4", leading, variable.attributes, grid, filters)


def _global_attributes(content: Content, file_class: str, command: str) -> dict[str, str | bytes]:
    made, centre = provenance(command), content.origin.partition("/")[0]
    return {
        "institution": layout.INSTITUTION if centre in ("", "ecmf") else centre,
        "Conventions": "CF-1.6",
        "validity_start": compact_time(content.validity[0]),
        "validity_stop": compact_time(content.validity[1]),
        "analysis_time": compact_time(content.analysis),
        "creation_date": made["creation_date"],
        "processing_mode": file_class,
        "history": made["history"],
        "version": made["version"],
        "dataset_name": f"{content.mission}_{content.type}",
        **origin.to_attributes(content.origin),
    }
