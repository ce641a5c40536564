"""Stream the chosen fields of a TM5 file into a file in the MET layout."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial
from math import prod
from pathlib import Path, PurePath
from typing import Any

import h5py
import netCDF4
import numpy as np
from numpy.typing import NDArray

from auxstage.converters.grib.encoding import EncodedField, Encoder
from auxstage.converters.interface import Options, Output, Progress, Source
from auxstage.converters.met.chunks import Filters, chunk_points
from auxstage.converters.met.coordinates import Grid
from auxstage.converters.met.gridded import create_on_grid, define_chunked, provenance, write_chunks
from auxstage.converters.met.named_grids import grid_named
from auxstage.converters.names import compact_time, conventional_name, grid_name
from auxstage.converters.screening.statistics import Statistics, as_details
from auxstage.converters.tm5.interpolation import Weights, weights
from auxstage.converters.tm5.reading import Tm5Header, Tm5Variable, horizontal_fields, open_tm5, reading_order
from auxstage.converters.tm5.statistics import CopyTally

_ON_GRID = {"grid_type": "gaussian reduced", "coordinates": "longitudes latitudes"}
_OF_THE_OLD_GRID = ("im", "jm", "dx", "dy", "xbeg", "xend", "ybeg", "yend")


def write_on_grid(
    file: Output, name: str, as_type: str, out: Path, options: Options, progress: Progress
) -> Output | None:
    """Write the chosen fields and times into `out` as a file of type `as_type`, and return it.

    `name` is that of `file` in errors and in `history`. None is returned if no time is in the options' range.
    If only some are, the validity shrinks to those.
    """
    source, grid_label = Source(file.path, name), grid_name(options.grid or "")
    with open_tm5(source) as (dataset, header):
        fields = _choose_fields(source, header, options.fields)
        times = {
            step: time
            for step, time in enumerate(header.times)
            if (options.start or time) <= time <= (options.stop or time)
        }
        if not times:
            return None
        start, stop = file.validity_start, file.validity_stop
        if len(times) < len(header.times):
            start, stop = min(times.values()), max(times.values())
        path = out / conventional_name(file.mission, file.file_class, as_type, start, stop, file.generated_at)
        details = {"grid": grid_label, "fields": [field.name for field in fields]}
        output = Output(path, file.mission, as_type, file.file_class, start, stop, file.generated_at, details)
        grid, encoder = grid_named(grid_label), Encoder(options)

        def define(target: netCDF4.Dataset) -> None:
            _define(target, header, fields, list(times), grid, encoder.filters)
            target.setncatts(_as_char(_global_attributes(header, output, _command(name, output, options))))

        try:
            with create_on_grid(path, grid, encoder.filters, define) as target:
                statistics = _write(
                    source, dataset, header, fields, list(times), target, grid, encoder, progress
                )
        except BaseException:
            path.unlink(missing_ok=True)
            raise
    return replace(output, details=details | as_details(statistics))


def _choose_fields(source: Source, header: Tm5Header, wanted: Sequence[str]) -> list[Tm5Variable]:
    """Return the wanted fields in the file's order, or all if none is named."""
    if unknown := [name for name in wanted if name not in header.fields]:
        raise source.error(f"has no field {', '.join(unknown)}. Choose from {', '.join(header.fields)}.")
    return [field for name, field in header.fields.items() if name in wanted or not wanted]


def _write(
    source: Source,
    dataset: netCDF4.Dataset,
    header: Tm5Header,
    fields: Sequence[Tm5Variable],
    steps: Sequence[int],
    target: h5py.File,
    grid: Grid,
    encoder: Encoder,
    progress: Progress,
) -> dict[str, Statistics]:
    """Write the fields, and return the statistics of each over all its times and levels."""
    statistics = {}
    kept = {name: steps if name == "time" else range(size) for name, size in header.sizes.items()}
    done, total = 0, sum(prod(len(kept[name]) for name in field.dimensions) for field in fields)
    grid_weights = weights(header.latitudes, header.longitudes, grid)
    encode = partial(_encode, encoder, grid_weights)
    for field in fields:
        variable, indices = target[field.name], [kept[name] for name in field.dimensions]
        variable.resize((*map(len, indices), grid.size))
        # Only this thread calls netCDF and HDF5, which are not safe for more.
        order = reading_order(dataset, field, indices)
        tally = CopyTally(grid_weights)
        with encoder.encode_in_order(
            partial(encode, field, tally), horizontal_fields(source, dataset, field, order)
        ) as encoded_fields:
            for index, encoded in zip(order, encoded_fields, strict=True):
                position = tuple(along.index(i) for along, i in zip(indices, index, strict=True))
                write_chunks(variable, position, chunk_points(grid.size), encoded.chunks)
                # Only where needed, as in a MET file: it makes xarray turn integers into floats.
                if encoded.has_missing and "_FillValue" not in variable.attrs:
                    variable.attrs["_FillValue"] = np.array([field.fill])
                progress(done := done + 1, total)
        statistics[field.name] = tally.statistics
    return statistics


def _encode(
    encoder: Encoder,
    grid_weights: Weights,
    field: Tm5Variable,
    tally: CopyTally,
    read: tuple[NDArray[Any], NDArray[np.bool_]],
) -> EncodedField:
    """Regrid and compress one horizontal field: floats bilinearly, integers from the nearest cell.

    The new values are counted into `tally`.
    """
    values, missing = read
    has_missing = bool(missing.any())
    fills = (float(field.fill),) if has_missing else ()
    if field.dtype.kind != "f":
        bands = tally.passing(grid_weights.nearest(values), fills)
    elif has_missing:
        bands = tally.passing(grid_weights.bilinear_with_missing(values, missing, field.fill), fills)
    else:
        bands = tally.bilinear(values)
    # Unlike a forecast's field, it needs no digest.
    return EncodedField(list(encoder.filters.chunks(bands)), "", has_missing)


def _define(
    target: netCDF4.Dataset,
    header: Tm5Header,
    fields: Sequence[Tm5Variable],
    steps: Sequence[int],
    grid: Grid,
    filters: Filters,
) -> None:
    target.createDimension("time", None)
    reference = min(header.times).replace(hour=0, minute=0, second=0)
    # Double, because a float cannot hold a year of hours to the second.
    time = target.createVariable("time", "f8", ("time",))
    time.setncatts({"units": f"hours since {reference:%Y-%m-%d %H:%M:%S}", "calendar": "proleptic_gregorian"})
    time[: len(steps)] = [(header.times[step] - reference) / timedelta(hours=1) for step in steps]
    for variable in (*(coordinate for coordinate, _ in header.coordinates), *fields):
        for name in variable.dimensions:
            if name not in target.dimensions:
                target.createDimension(name, header.sizes[name])
    for coordinate, values in header.coordinates:
        copy = target.createVariable(coordinate.name, coordinate.dtype.str[1:], coordinate.dimensions)
        copy.setncatts(_as_char(coordinate.attributes))
        copy[...] = values[list(steps)] if "time" in coordinate.dimensions else values
    for field in fields:
        attributes = _as_char({**field.attributes, **_ON_GRID})
        define_chunked(target, field.name, field.dtype.str[1:], field.dimensions, attributes, grid, filters)


def _global_attributes(header: Tm5Header, output: Output, command: str) -> dict[str, Any]:
    ours: dict[str, Any] = provenance(command)
    if earlier := header.attributes.get("history"):
        ours["history"] += f"\n{earlier}".encode()
    return {
        **{name: value for name, value in header.attributes.items() if name not in _OF_THE_OLD_GRID},
        "Conventions": "CF-1.6",
        "validity_start": compact_time(output.validity_start),
        "validity_stop": compact_time(output.validity_stop),
        "processing_mode": output.file_class,
        "dataset_name": f"{output.mission}_{output.type}",
        **ours,
    }


def _command(name: str, output: Output, options: Options) -> str:
    words = ["auxstage convert --grid", output.details["grid"]]
    if options.fields:
        words += ["--fields", ",".join(options.fields)]
    if options.start:
        words += ["--start", options.start.isoformat()]
    if options.stop:
        words += ["--stop", options.stop.isoformat()]
    shuffle = "--shuffle" if options.shuffle else "--no-shuffle"
    return " ".join([*words, "--compress", str(options.compress), shuffle, PurePath(name).name])


def _as_char(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Encode text attributes as bytes, so that they are written as char.

    Text outside ASCII would otherwise be written as a string, which Fortran readers cannot take.
    """
    return {name: value.encode() if isinstance(value, str) else value for name, value in attributes.items()}
