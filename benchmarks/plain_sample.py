"""The plain way to sample an orbit, with netCDF4 and numpy: `plain_sample.py SURFACE PROFILES ORBIT OUT`.

It works out the weights once, and reads each level of the two steps once. The orbit must lie between them.
"""

import sys

import netCDF4
import numpy as np

surface, profiles, orbit = map(netCDF4.Dataset, sys.argv[1:4])
for dataset in (surface, profiles, orbit):
    dataset.set_auto_mask(False)
pixels = orbit["PRODUCT"]
latitudes, longitudes = (pixels[name][0].astype(float) for name in ("latitude", "longitude"))
steps = netCDF4.date2num(netCDF4.num2date(profiles["time"][:], profiles["time"].units), pixels["time"].units)
later = (pixels["time"][0] + pixels["delta_time"][0] / 1000 - steps[0]) / (steps[1] - steps[0])
later = later.astype("f4")[:, None]

rows, lengths, starts = (profiles[name][:] for name in ("latdim", "n_longitude", "n_longitude_sum"))
position = np.interp(-latitudes, -rows, np.arange(len(rows)))
north = np.minimum(position.astype(int), len(rows) - 2)
corners = []
for row, share in ((north, 1 - (position - north)), (north + 1, position - north)):
    along = longitudes % 360 / 360 * lengths[row]
    west = along.astype(int)
    for column, weight in ((west, 1 - (along - west)), (west + 1, along - west)):
        corners.append((starts[row] + column % lengths[row], (share * weight).astype("f4")))


def at_pixels(fields: np.ndarray) -> np.ndarray:
    before, after = (sum(field[points] * weight for points, weight in corners) for field in fields)
    return before + later * (after - before)


with netCDF4.Dataset(sys.argv[4], "w") as out:
    dimensions = {"lev": len(profiles["lev"]), "scanline": len(latitudes), "ground_pixel": latitudes.shape[1]}
    for name, size in dimensions.items():
        out.createDimension(name, size)
    out.set_fill_off()
    t, pressure = (out.createVariable(name, "f4", tuple(dimensions)) for name in ("t", "pressure"))
    sp = at_pixels(surface["sp"][:2])
    for level, (a, b) in enumerate(
        zip(profiles["hyam"][:].tolist(), profiles["hybm"][:].tolist(), strict=True)
    ):
        t[level] = at_pixels(profiles["t"][:2, level])
        pressure[level] = a + b * sp
