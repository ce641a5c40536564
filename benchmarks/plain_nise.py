"""The baseline: `plain_nise.py OUT FILE` puts a NISE file on N640 with pyproj, pyhdf and netCDF4."""

import sys
from pathlib import Path

import eccodes
import netCDF4
import numpy as np
import pyproj
from pyhdf.SD import SD

CELL, POLE, CORNER = 25067.525, 360, 254


def regrid(extent, age, crs, latitudes, longitudes):
    x, y = pyproj.Proj(crs)(longitudes, latitudes)
    column, row = POLE + x / CELL, POLE - y / CELL
    i, j = np.rint(row).astype(int), np.rint(column).astype(int)
    # A point on a corner takes the nearest defined cell, which is at most a few cells away.
    lost = np.flatnonzero(extent[i, j] == CORNER)
    down, right = np.mgrid[-3:4, -3:4].reshape(2, -1)
    near_i, near_j = np.clip(i[lost, None] + down, 0, 720), np.clip(j[lost, None] + right, 0, 720)
    distance = np.hypot(near_i - row[lost, None], near_j - column[lost, None])
    distance[extent[near_i, near_j] == CORNER] = np.inf
    best = np.arange(len(lost)), distance.argmin(axis=1)
    i[lost], j[lost] = near_i[best], near_j[best]
    return extent[i, j], age[i, j]


def main(out: Path, path: str) -> None:
    rows = eccodes.codes_get_array(eccodes.codes_grib_new_from_samples("reduced_gg_pl_640_grib2"), "pl")
    row_latitudes = np.array(list(eccodes.codes_get_gaussian_latitudes(640)))
    latitudes = np.repeat(row_latitudes, rows)
    longitudes = np.concatenate([np.arange(n) * 360 / n for n in rows])
    rgrid = np.concatenate([row * rows.max() + np.arange(n) for row, n in enumerate(rows)])

    file, half = SD(path), len(latitudes) // 2
    fields = [file.select(index).get() for index in range(4)]
    north = regrid(*fields[:2], "EPSG:3408", latitudes[:half], longitudes[:half])
    south = regrid(*fields[2:], "EPSG:3409", latitudes[half:], longitudes[half:])
    extent, age = (np.concatenate(halves)[None] for halves in zip(north, south, strict=True))

    with netCDF4.Dataset(out / "nise.nc", "w") as dataset:
        for name, size in {
            "time": None,
            "rgrid": len(rgrid),
            "latdim": len(rows),
            "londim": rows.max(),
        }.items():
            dataset.createDimension(name, size)
        for name, dtype, dimensions, values in (
            ("time", "f4", ("time",), [0]),
            ("rgrid", "u4", ("rgrid",), rgrid),
            ("latdim", "f8", ("latdim",), row_latitudes),
            ("londim", "u4", ("londim",), np.arange(rows.max())),
            ("latitudes", "f8", ("rgrid",), latitudes),
            ("longitudes", "f8", ("rgrid",), longitudes),
            ("n_longitude", "u4", ("latdim",), rows),
            ("n_longitude_sum", "u4", ("latdim",), np.cumsum(rows) - rows),
            ("extent", "u1", ("time", "rgrid"), extent),
            ("age", "u1", ("time", "rgrid"), age),
        ):
            dataset.createVariable(name, dtype, dimensions, zlib=True, complevel=3, shuffle=True)[:] = values


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
