from functools import cache

import eccodes
import netCDF4
import numpy as np
import pyproj
import pytest

from auxstage.converters import Options, convert

NORTH, SOUTH = "Northern Hemisphere", "Southern Hemisphere"
CRS = {NORTH: "EPSG:3408", SOUTH: "EPSG:3409"}
EDGE, CELL = 9036842.7625, 25067.525
ROWS, COLUMNS = np.indices((721, 721))


def numbered(hemisphere, undefined=False):
    """A cell shares its two values with no other within 250 rows and columns, nor with its twin."""
    shift = 100 * (hemisphere == SOUTH)
    extent = np.where(undefined, 254, (ROWS + shift) % 251)
    return {"Extent": extent.astype("u1"), "Age": ((COLUMNS + shift) % 256).astype("u1")}


@cache
def beyond_the_equator(hemisphere):
    x, y = (COLUMNS + 0.5) * CELL - EDGE, EDGE - (ROWS + 0.5) * CELL
    latitudes = pyproj.Proj(CRS[hemisphere])(x, y, inverse=True)[1]
    return ~np.isfinite(latitudes) | ((latitudes < 0) == (hemisphere == NORTH))


def converted(source, out, grid=None):
    (file,) = convert([source], out, Options(grid=grid)).files
    with netCDF4.Dataset(file.path) as dataset:
        return {name: np.asarray(variable[:]).ravel() for name, variable in dataset.variables.items()}


def projected(values, hemisphere):
    """The hemisphere's points: their two values, and their distances in cells from the top and the left."""
    own = (values["latitudes"] > 0) == (hemisphere == NORTH)
    x, y = pyproj.Proj(CRS[hemisphere])(values["longitudes"][own], values["latitudes"][own])
    return values["extent"][own], values["age"][own], (EDGE - y) / CELL, (x + EDGE) / CELL


@pytest.mark.parametrize(
    ("grid", "order"), [(None, (NORTH, SOUTH)), ("O96", (NORTH, SOUTH)), ("N48", (SOUTH, NORTH))]
)
def test_every_point_takes_the_cell_that_pyproj_puts_it_in(delivered, out, grid, order):
    grids = {hemisphere: numbered(hemisphere) for hemisphere in order}
    values = converted(delivered(grids=grids), out, grid)
    for hemisphere, fields in grids.items():
        extent, age, down, right = projected(values, hemisphere)
        cells = down.astype(int), right.astype(int)
        np.testing.assert_array_equal(extent, fields["Extent"][cells])
        np.testing.assert_array_equal(age, fields["Age"][cells])


@pytest.mark.slow_after_first
@pytest.mark.parametrize("gaps", [False, True])
def test_a_point_on_a_corner_takes_the_nearest_defined_cell(delivered, out, gaps):
    undefined = {hemisphere: beyond_the_equator(hemisphere).copy() for hemisphere in CRS}
    if gaps:
        undefined[NORTH][np.hypot(ROWS - 300, COLUMNS - 400) < 12] = True
        undefined[NORTH][:9] = True
        undefined[SOUTH][340:380, 700:] = True
        undefined[SOUTH][500:540, 100:140] |= np.random.default_rng(1).random((40, 40)) < 0.7
    grids = {hemisphere: numbered(hemisphere, undefined[hemisphere]) for hemisphere in CRS}
    values = converted(delivered(grids=grids), out, "O200" if gaps else "N640")
    assert 254 not in values["extent"]
    for hemisphere, fields in grids.items():
        extent, age, down, right = projected(values, hemisphere)
        lost = np.flatnonzero(undefined[hemisphere][down.astype(int), right.astype(int)])
        assert len(lost) > 100
        for point in lost:
            # No gap is as wide as this window.
            near = tuple(slice(max(int(at[point]) - 40, 0), int(at[point]) + 40) for at in (down, right))
            distances = np.hypot(ROWS[near] + 0.5 - down[point], COLUMNS[near] + 0.5 - right[point])
            distances[undefined[hemisphere][near]] = np.inf
            nearest = distances < distances.min() + 1e-6
            tied = zip(fields["Extent"][near][nearest], fields["Age"][near][nearest], strict=True)
            assert (extent[point], age[point]) in tied


@pytest.mark.parametrize("order", [48, 640])
def test_the_geolocation_is_that_of_eccodes(delivered, out, order):
    values = converted(delivered(), out, f"N{order}")
    handle = eccodes.codes_grib_new_from_samples(f"reduced_gg_pl_{order}_grib2")
    rows, latitudes, longitudes = (
        eccodes.codes_get_array(handle, key) for key in ("pl", "latitudes", "longitudes")
    )
    eccodes.codes_release(handle)
    np.testing.assert_array_equal(values["n_longitude"], rows)
    np.testing.assert_array_equal(values["latitudes"], latitudes)
    np.testing.assert_allclose(values["longitudes"], longitudes, rtol=0, atol=1e-9)
    np.testing.assert_array_equal(values["rgrid"], np.flatnonzero(np.arange(rows.max()) < rows[:, None]))
