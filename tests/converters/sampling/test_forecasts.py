import sys
from datetime import date, datetime, timedelta, timezone

import h5py
import netCDF4
import numpy as np
import pytest
import xarray

from auxstage.converters import InputError, Options, SampleOptions, convert, open_dataset, sample
from auxstage.converters.samples.grib import PV, message
from auxstage.converters.sampling import sample_points, sampler
from auxstage.converters.sampling.points import Points
from tests.downloads import LNSP, formula
from tests.forecast_files import REQUIRED, RUN, Q, T, geopotential, profile, read, surface

START, HOUR = np.datetime64("2017-11-28T12:00"), np.timedelta64(3600_000, "ms")
SP, CI = REQUIRED["sp"], REQUIRED["ci"]


def at(*hours):
    return START + np.array(hours) * HOUR


def scattered(count=400):
    """Hours, latitudes and longitudes, with the poles and both seams among them."""
    random = np.random.default_rng(1)
    latitudes = np.append([90, -90, 89.5, -89.9, 0, 10, 20], random.uniform(-90, 90, count))
    longitudes = np.append([10, 200, 359.99, -0.01, 180, -180, 360], random.uniform(-180, 360, count))
    return np.append([3, 9, 6], random.uniform(3, 9, count + 4).round(3)), latitudes, longitudes


def rough(write, out, *steps, order=32, **options):
    """Files whose sp has no pattern, so that only the right points and weights give its value."""
    size = len(read(convert(write(surface(order=order)), out / "grid").files[0].path)["rgrid"])
    fields = (
        message(SP, RUN, step, np.random.default_rng(step).uniform(9e4, 1e5, size), order=order)
        for step in steps
    )
    return [file.path for file in convert(write(b"".join(fields)), out, Options(**options)).files]


def test_values_and_pressures_are_those_of_the_formulas(met):
    hours, *places = scattered()
    found = sample(met, at(*hours), *places)
    assert found["lev"].tolist() == [1, 60, 137]
    sp = np.exp([formula(LNSP, hour)(*place) for hour, *place in zip(hours, *places, strict=True)])
    np.testing.assert_allclose(found["sp"], sp, atol=3)
    for index, level in enumerate(found["lev"]):
        for name, parameter, tolerance in (("t", T, 0.02), ("q", Q, 3e-6)):
            expected = [
                formula(parameter, hour, level)(*place) for hour, *place in zip(hours, *places, strict=True)
            ]
            np.testing.assert_allclose(found[name][:, index], expected, atol=tolerance)
        a, b = PV.reshape(2, -1)[:, level - 1 : level + 1].mean(axis=1)
        np.testing.assert_allclose(found["pressure"][:, index], a + b * sp, rtol=4e-5)


@pytest.mark.parametrize("storage", [{}, {"compress": 0}, {"shuffle": False}, {"per_step": True}])
def test_bilinear_is_numpy_along_rows_then_between_rows_then_between_steps(write, out, storage):
    files = rough(write, out, 3, 6, 9, **storage)
    held, fields = read(files[0]), np.concatenate([read(file)["sp"] for file in files]).astype(float)
    hours, latitudes, longitudes = scattered(60)

    def expected(hour, latitude, longitude):
        field = [np.interp(hour, (3, 6, 9), column) for column in np.eye(3)] @ fields
        rows = np.split(field, held["n_longitude_sum"][1:])
        along = [np.interp(longitude, np.arange(len(row)) * 360 / len(row), row, period=360) for row in rows]
        return np.interp(-latitude, [-90, *-held["latdim"], 90], [rows[0].mean(), *along, rows[-1].mean()])

    found = sample(files, at(*hours), latitudes, longitudes)
    np.testing.assert_allclose(found["sp"], list(map(expected, hours, latitudes, longitudes)), rtol=4e-7)


def test_nearest_is_the_formula_of_the_processors(write, out):
    files = rough(write, out, 3)
    held, (_, latitudes, longitudes) = read(files[0]), scattered()
    row = abs(held["latdim"] - latitudes[:, None]).argmin(axis=1)
    count = held["n_longitude"][row].astype(int)
    points = held["n_longitude_sum"][row] + np.rint(longitudes / 360 * count).astype(int) % count
    found = sample(files, at(3), latitudes, longitudes, SampleOptions(method="nearest"))
    np.testing.assert_array_equal(found["sp"], held["sp"][0, points])


def test_blocks_of_points_and_levels_change_nothing(met, monkeypatch):
    hours, *places = (values[:405].reshape(27, 15) for values in scattered())
    whole = sample(met, START + hours * HOUR, *places)
    monkeypatch.setattr(sampler, "MAX_BLOCK_POINTS", 100)
    monkeypatch.setattr(sampler, "MAX_BLOCK_VALUES", 200)
    reports = []
    pieces = sample(met, START + hours * HOUR, *places, progress=lambda *done: reports.append(done))
    assert pieces["t"].shape == (27, 15, 3)
    assert reports[-1] == (5 * 12, 5 * 12)
    for name in whole:
        np.testing.assert_allclose(pieces[name], whole[name], rtol=2e-7, atol=1e-6)


def test_blocks_of_points_and_levels_fill_a_file_whole(met, monkeypatch, tmp_path):
    hours, *places = (values[:405].reshape(27, 15) for values in scattered())
    places[0][3, 4] = np.nan
    whole = sample(met, START + hours * HOUR, *places)
    monkeypatch.setattr(sampler, "MAX_BLOCK_POINTS", 100)
    monkeypatch.setattr(sampler, "MAX_BLOCK_VALUES", 200)
    monkeypatch.setattr(sampler, "_VALUES_PER_WRITE", 40)
    points = Points.of(START + hours * HOUR, *places, dimensions=("scanline", "ground_pixel"))
    sample_points(met, points, out=tmp_path / "samples.nc")
    with netCDF4.Dataset(tmp_path / "samples.nc") as file:
        assert file["t"][3, 4].mask.all()
        for name in ("sp", "t", "pressure"):
            np.testing.assert_allclose(file[name][:].filled(np.nan), whole[name], rtol=2e-7)


def test_only_the_bands_that_the_points_cross_are_read(write, out):
    (path,) = rough(write, out, 3, order=400)
    expected = sample(path, at(3), 52.1, 5.2)["sp"]
    with h5py.File(path) as file:
        southern = file["sp"].id.get_chunk_info(1)
    with path.open("r+b") as file:
        file.seek(southern.byte_offset + 100)
        file.write(bytes(southern.size - 100))
    assert sample(path, at(3), 52.1, 5.2)["sp"] == expected
    with pytest.raises(InputError, match=f"{path.name}: variable sp cannot be read"):
        sample(path, at(3), -52.1, 5.2)


@pytest.mark.parametrize(
    ("hour", "cause"),
    [
        (2.999, "steps run from 2017-11-28T15:00:00Z to"),
        (12.5, "steps run"),
        (7, "hole from .*18:00:00Z to .*00:00:00Z"),
    ],
)
def test_point_that_no_step_covers_is_an_error_or_missing(write, out, hour, cause):
    files = rough(write, out, 3, 6, 12)
    with pytest.raises(
        InputError, match=rf"point 1 \(2017-.*, latitude 50, longitude 4\): no step of sp .*{cause}"
    ):
        sample(files, at(12, hour), 50, 4)
    filled = sample(files, at(12, hour), 50, 4, SampleOptions(fill=True))
    assert np.isnan(filled["sp"]).tolist() == [False, True]
    assert "point 1" in filled.warnings[0]


@pytest.mark.parametrize(
    ("steps", "storage", "options", "is_covered"),
    [
        ((0, 12), {}, {}, True),
        ((0, 6, 12), {"per_step": True}, {}, True),
        ((0, 12), {"per_step": True}, {}, False),
        ((0, 12), {"per_step": True}, {"max_gap": timedelta(hours=12)}, True),
        ((3, 6), {}, {"max_gap": timedelta(hours=1)}, False),
    ],
)
def test_even_steps_cover_the_time_between_them(write, out, steps, storage, options, is_covered):
    found = sample(rough(write, out, *steps, **storage), at(4), 0, 0, SampleOptions(fill=True, **options))
    assert np.isfinite(found["sp"]).all() == is_covered


@pytest.mark.parametrize("order", [1, -1])
def test_the_younger_run_serves_a_time_that_two_have_and_grids_may_differ(write, out, order):
    def constant(run, step, value, grid):
        return message(
            SP, RUN + timedelta(hours=run), step, np.full({32: 6114, 48: 13280}[grid], value), order=grid
        )

    content = constant(0, 12, 9e4, 32) + constant(0, 15, 5e4, 32) + constant(12, 3, 9.6e4, 48)
    files = [file.path for file in convert(write(content), out).files][::order]
    assert sample(files, at(13, 15), 10, 10)["sp"] == pytest.approx([9.2e4, 9.6e4])
    assert sample(files, at(15), 10, 10).files == (str(max(files)),)


def test_missing_values_never_mix_in(write, out):
    held = read(convert(write(surface()), out / "grid").files[0].path)
    content = message(CI, RUN, 3, np.where(held["longitudes"] < 180, 0.75, np.nan))
    found = sample(convert(write(content), out).files[0].path, at(3), 0, [90, 178, 179.5, 270])
    np.testing.assert_allclose(found["ci"], [0.75, 0.75, np.nan, np.nan])


def test_orography_serves_every_time_and_a_profile_without_sp_says_so(write, out):
    later = RUN + timedelta(hours=3)
    made = convert(write(surface(3) + geopotential() + surface(3, run=later) + profile(3) + profile(6)), out)
    files = {file.type: [] for file in made.files}
    for file in made.files:
        files[file.type].append(file.path)
    heights = sample(files["AUX_MET_2D"], at(3, 4.5, 6), 40, 30)["z"]
    assert heights[0] == heights[1] == heights[2] > 1000
    alone = sample(files["AUX_MET_TP"], at(3), 40, 30)
    assert ("pressure" in alone, "no pressure" in alone.warnings[0]) == (False, True)


def test_profiles_with_other_levels_have_their_own_and_steps_must_agree(write, out):
    content = surface(3) + surface(6) + profile(3, (1, 137)) + profile(6, (137,)) + profile(3, (60,), Q)
    files = [file.path for file in convert(write(content), out).files]
    found = sample(files, at(3), 0, 0)
    assert {name: found[name].tolist() for name in ("lev", "q_lev")} == {"lev": [1, 137], "q_lev": [60]}
    assert (found["pressure"].shape, found["q_pressure"].shape) == ((1, 2), (1, 1))
    with pytest.raises(InputError, match="its t has other levels than"):
        sample(files, at(4), 0, 0, SampleOptions(fields=("t",)))


def test_times_may_have_zones_and_points_may_be_unknown(met):
    times = [datetime(2017, 11, 28, 17, tzinfo=timezone(timedelta(hours=1))), RUN + timedelta(hours=4), RUN]
    found = sample(met, times, [5, 5, np.nan], 5, SampleOptions(fields=("sp",)))
    assert found["sp"][0] == found["sp"][1] == sample(met, "2017-11-28T16:00Z", 5, 5)["sp"]
    assert (list(found), bool(np.isnan(found["sp"][2]))) == (["sp"], True)
    assert sample(met, at(), [], [])["t"].shape == (0, 3)


def test_wrong_points_fields_and_files_are_refused(met, write):
    with pytest.raises(InputError, match=r"point 1 .*latitude 120.* is not on the Earth"):
        sample(met, at(3), [0, 120], 0)
    with pytest.raises(InputError, match=r"more than 20,000,000"):
        sample(met, at(3), np.zeros((9000, 1)), np.zeros(9000))
    with pytest.raises(InputError, match=r"No file has temperature\. Choose from .*sp"):
        sample(met, at(3), 0, 0, SampleOptions(fields=("temperature",)))
    with pytest.raises(InputError, match=r"input.grib: is GRIB\. Run `auxstage convert"):
        sample(write(surface()), at(3), 0, 0)
    with pytest.raises(InputError, match=r"cut.nc: .*truncated"):
        sample(write(met[0].read_bytes()[:-5000], "cut.nc"), at(3), 0, 0)


def test_file_opens_with_its_coordinates(met, monkeypatch):
    with open_dataset(met[0]) as ground, open_dataset(met[2]) as air, netCDF4.Dataset(met[2]) as plain:
        assert isinstance(air, xarray.Dataset)
        assert list(air.data_vars) == ["t"]
        assert {"time", "lev", "hyam", "hybm", "latitudes", "longitudes"} <= set(air.t.coords)
        np.testing.assert_array_equal(air.time, at(3, 6, 9))
        np.testing.assert_array_equal(air.t.sel(lev=60), plain["t"][:, 1])
        assert (air.hyam + air.hybm * ground.sp).sizes == air.t.sizes
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match=r"pip install '\.\[xarray\]'"):
        open_dataset(met[0])


def test_arrays_of_xarray_are_paired_by_the_names_of_their_dimensions(met):
    time = xarray.DataArray(at(3, 9), dims="scanline")
    latitude = xarray.DataArray([[10, 20], [30, 40]], dims=("scanline", "pixel"))
    found = sample(met, time, latitude, latitude.T + 50, SampleOptions(fields=("t", "pressure")))
    expected = [formula(T, hour, 1)(row, row + 50) for hour, row in zip((3, 9), latitude.values, strict=True)]
    np.testing.assert_allclose(found["t"][..., 0], expected, atol=0.02)


def test_times_may_be_missing_as_pandas_has_them_or_of_other_types(met):
    zoned = xarray.DataArray([START + 4 * HOUR, np.datetime64("NaT")]).to_series().dt.tz_localize("UTC")
    times = [
        *zoned,
        at(4)[0],
        netCDF4.num2date(16, "hours since 2017-11-28"),
        None,
        np.nan,
        date(2017, 11, 28),
    ]
    found, sp = sample(met, times, 5, 5, SampleOptions(fill=True))["sp"], np.exp(formula(LNSP, 4)(5, 5))
    np.testing.assert_allclose(found, [sp, np.nan, sp, sp, np.nan, np.nan, np.nan], atol=3)


@pytest.mark.parametrize(
    ("number", "edit", "cause"),
    [
        (0, lambda held: held.isel(time=1), "time is not a dimension"),
        (0, lambda held: held.assign(sp=(held.sp / 100).assign_attrs(units="hPa")), "its sp is in 'hPa'"),
        (2, lambda held: held.isel(lev=[2, 1, 0]), "coefficients do not fit its levels"),
    ],
)
def test_edited_file_that_would_give_wrong_values_is_refused(met, tmp_path, number, edit, cause):
    with xarray.open_dataset(met[number]) as held:
        edit(held).to_netcdf(tmp_path / "edited.nc", unlimited_dims=())
    with pytest.raises(InputError, match=f"edited.nc: .*{cause}"):
        sample([tmp_path / "edited.nc", met[2 - number]], at(4), 0, 0)


def test_pressure_in_whole_numbers_is_no_flag(met, tmp_path):
    with xarray.open_dataset(met[0]) as held:
        held.assign(sp=held.sp.round().astype("i4")).to_netcdf(tmp_path / "whole.nc")
    expected = np.exp(formula(LNSP, 4.4)(1, 1))
    assert sample(tmp_path / "whole.nc", at(4.4), 1, 1)["sp"] == pytest.approx(expected, abs=3)
