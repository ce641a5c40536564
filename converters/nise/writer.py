"""Write a day on a reduced Gaussian grid, with the geolocation of the MET files."""

from collections.abc import Sequence
from typing import Any

import netCDF4
import numpy as np

from auxstage.converters.interface import Output
from auxstage.converters.met.chunks import Filters, chunk_points
from auxstage.converters.met.coordinates import Grid
from auxstage.converters.met.gridded import create_on_grid, define_chunked, provenance, write_chunks
from auxstage.converters.names import compact_time

_EXTENT_FLAGS = {
    0: "snow_free_land",
    **{percent: f"sea_ice_{percent}_percent" for percent in range(1, 101)},
    101: "permanent_ice",
    103: "dry_snow",
    104: "wet_snow",
    252: "mixed_pixel_at_coastline",
    253: "suspect_ice_value",
    255: "ocean",
}
_VARIABLES = {
    "extent": ({"long_name": "Snow and ice extent"}, _EXTENT_FLAGS),
    # With "days" for its units, xarray would turn the bytes into time spans.
    "age": ({"long_name": "Age of the observation in days", "units": "day"}, {255: "undetermined"}),
}
_ON_GRID = {"grid_type": "gaussian reduced", "coordinates": "longitudes latitudes"}


def write(output: Output, origin: str, grid: Grid, filters: Filters, chunks: Sequence[list[bytes]]) -> None:
    """Write the regridded day to `output.path`.

    `origin` names the NISE file, and `chunks` are those of the extent, then those of the age.
    """

    def define(dataset: netCDF4.Dataset) -> None:
        dataset.createDimension("time", None)
        time = dataset.createVariable("time", "f4", ("time",), chunksizes=(1,))
        time.units = f"hours since {output.validity_start:%Y-%m-%d %H:%M:%S}"
        time.calendar = "proleptic_gregorian"
        time[0] = 0
        # The default fill for ubyte is 255, the ocean. Readers mask it unless filling is off.
        dataset.set_fill_off()
        for name in _VARIABLES:
            define_chunked(dataset, name, "u1", ("time",), describe(name) | _ON_GRID, grid, filters)
        dataset.setncatts(_global_attributes(output, origin))

    with create_on_grid(output.path, grid, filters, define) as file:
        for name, variable_chunks in zip(_VARIABLES, chunks, strict=True):
            file[name].resize(1, axis=0)
            write_chunks(file[name], (0,), chunk_points(grid.size), variable_chunks)


def describe(name: str) -> dict[str, Any]:
    """Return the attributes that say what `extent` or `age` means."""
    attributes, flags = _VARIABLES[name]
    return {
        **attributes,
        "flag_values": np.array(list(flags), np.uint8),
        "flag_meanings": " ".join(flags.values()),
    }


def _global_attributes(output: Output, origin: str) -> dict[str, str | bytes]:
    return {
        "institution": "National Snow and Ice Data Center",
        "source": origin,
        "Conventions": "CF-1.6",
        "validity_start": compact_time(output.validity_start),
        "validity_stop": compact_time(output.validity_stop),
        "processing_mode": output.file_class,
        **provenance(f"auxstage convert {origin} --grid {output.details['grid']}"),
        "dataset_name": f"{output.mission}_{output.type}",
    }
