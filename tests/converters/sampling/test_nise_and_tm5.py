from datetime import timedelta

import numpy as np
import pyproj
import pytest

from auxstage.converters import InputError, Options, SampleOptions, convert, sample
from auxstage.deployment.declared_types import load_types
from tests.converters.nise.test_regridding import CELL, CRS, EDGE, NORTH, numbered
from tests.forecast_files import read
from tests.inputs import DAY, archive, model_output, snow
from tests.tm5_files import tm5_file

HOUR = timedelta(hours=1)
RANDOM = np.random.default_rng(2)
LATITUDES, LONGITUDES = RANDOM.uniform(-79, 79, 300), RANDOM.uniform(-180, 180, 300)


def test_nise_gives_the_cell_that_pyproj_puts_a_point_in(write):
    grids = {hemisphere: numbered(hemisphere) for hemisphere in CRS}
    found = sample(write(snow(grids=grids), "snow"), DAY + 15 * HOUR, LATITUDES, LONGITUDES)
    for hemisphere, fields in grids.items():
        own = (LATITUDES > 0) == (hemisphere == NORTH)
        x, y = pyproj.Proj(CRS[hemisphere])(LONGITUDES[own], LATITUDES[own])
        cells = ((EDGE - y) / CELL).astype(int), ((x + EDGE) / CELL).astype(int)
        np.testing.assert_array_equal(found["extent"][own], fields["Extent"][cells])
        np.testing.assert_array_equal(found["age"][own], fields["Age"][cells])


def test_regridded_nise_is_never_interpolated_and_keeps_its_ocean(write, out):
    (made,) = convert(write(snow(), "snow"), out, Options(grid="O32")).files
    held = read(made.path)
    found = sample(made.path, DAY + HOUR, held["latitudes"] - 0.3, held["longitudes"] + 0.3)
    np.testing.assert_array_equal(found["extent"], held["extent"][0])
    assert 255 in found["extent"]


def test_a_day_of_nise_serves_that_day_and_later_only_on_request(write):
    def day(number):
        fields = {name: np.full((721, 721), number, "u1") for name in ("Extent", "Age")}
        return write(snow(DAY + timedelta(number), grids=dict.fromkeys(CRS, fields)), f"snow{number}")

    files, times = [day(1), day(2)], [DAY + hours * HOUR for hours in (23, 24, 47.9, 48, 72, 90)]
    assert sample(files, times, 60, 0, SampleOptions(fill=True))["extent"].tolist() == [-1, 1, 1, 2, 2, -1]
    with pytest.raises(InputError, match=r"point 4 .*nearest is of 2017-11-30.*--snow-age"):
        sample(files, times[1:], 60, 0)
    older = sample(files, times[1:], 60, 0, SampleOptions(snow_age=timedelta(1)))
    assert (older["extent"][-1], "of an earlier day" in older.warnings[0]) == (2, True)


@pytest.mark.parametrize(
    "form", [{}, {"file_format": "NETCDF3_64BIT_OFFSET", "lat": np.arange(80, -90, -20)}]
)
def test_tm5_is_bilinear_and_linear_across_days_but_its_flags_are_nearest(tmp_path, form):
    files = [tm5_file(tmp_path, "AUX_CTMFCT", DAY + timedelta(n), seed=n, **form) for n in (0, 1)]
    first, second = map(read, files)
    order = np.argsort(first["lat"])

    def expected(name, *level):
        field = (2 * first[name][-1][level] + second[name][0][level])[order] / 3
        rows = np.array([np.interp(LONGITUDES, first["lon"], row, period=360) for row in field]).T
        return np.array(
            [np.interp(at, first["lat"][order], row) for at, row in zip(LATITUDES, rows, strict=True)]
        )

    found = sample(files, DAY + 20 * HOUR, LATITUDES, LONGITUDES)
    np.testing.assert_allclose(found["no2"][:, 1], expected("no2", 1), rtol=1e-5)
    np.testing.assert_allclose(
        found["pressure"], first["hyam"] + first["hybm"] * expected("ps")[:, None], 1e-5
    )
    cells = (
        abs(first[name] - at[:, None]).argmin(1) for name, at in (("lat", LATITUDES), ("lon", LONGITUDES))
    )
    np.testing.assert_array_equal(
        found["tropopause_layer_index"], first["tropopause_layer_index"][-1][*cells]
    )
    with pytest.raises(InputError, match="no step of ps covers it"):
        sample(files[0], DAY + 20 * HOUR, 0, 0)


def test_regridded_tm5_gives_its_own_points(tmp_path, out):
    (made,) = convert(
        tm5_file(tmp_path, "AUX_CTMFCT", DAY), out, Options(grid="O8"), types=load_types()
    ).files
    held = read(made.path)
    found = sample(made.path, DAY + 6 * HOUR, held["latitudes"], held["longitudes"])
    np.testing.assert_allclose(found["t"], held["t"][1].T, rtol=1e-6)


def test_a_name_that_is_taken_gets_its_kind_and_a_daily_field_holds_with_a_warning(met, write):
    members = [
        model_output("AUX_CTMFCT"),
        model_output("AUX_CTMCH4"),
        model_output("AUX_CTM_CO", DAY.replace(month=1, day=1)),
    ]
    found = sample([write(archive(members), "tm5.tar"), *met], DAY + 16 * HOUR, 0, 15)
    assert {
        "t",
        "tm5_t",
        "no2",
        "mix",
        "co_mix",
        "ps",
        "ch4_ps",
        "pressure",
        "tm5_pressure",
        "co_lev",
    } <= set(found)
    methane = read(members[1][1])
    np.testing.assert_allclose(found["mix"], methane["mix"][0, :, 4, 6], rtol=1e-6)
    half = methane["a_bnds"] + methane["b_bnds"] * methane["ps"][0, 4, 6]
    np.testing.assert_allclose(found["ch4_pressure"], (half[1:] + half[:-1]) / 2, rtol=1e-6)
    assert [warning for warning in found.warnings if "the ps, mix of their own day" in warning]
