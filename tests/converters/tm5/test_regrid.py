import os
import subprocess
import sys
import tracemalloc
from datetime import UTC, datetime, timedelta
from unittest.mock import ANY

import h5py
import netCDF4
import numpy as np
import pytest
import xarray

from auxstage.converters import InputError, Options, Output
from auxstage.converters.tm5 import regrid
from tests.tm5_files import tm5_file

DAY = datetime(2017, 11, 28, tzinfo=UTC)
NEXT_DAY, GENERATED = DAY + timedelta(days=1), DAY + timedelta(hours=4)
LAT, LON = np.arange(-80, 90, 20), np.arange(-165, 180, 30)
FILL = np.float32(netCDF4.default_fillvals["f4"])
CHEMISTRY = ["ps", "t", "surface_altitude", "tropopause_layer_index", "so2", "no2", "ch2o"]


@pytest.fixture
def source(tmp_path):
    return tm5_file(tmp_path / "0", "AUX_CTMFCT", DAY)


@pytest.fixture
def run(out):
    def run(path, grid="O12", progress=lambda done, total: None, **options):
        out.mkdir(exist_ok=True)
        file = Output(path, "S5P", "AUX_CTMFCT", "TEST", DAY, NEXT_DAY, GENERATED, {})
        return regrid(file, "days.tar/día.nc", "AUX_FCT_RG", out, Options(grid=grid, **options), progress)

    return run


def read(path, *names):
    with netCDF4.Dataset(path) as dataset:
        dataset.set_auto_mask(False)
        return [dataset[name][:] for name in names]


def edit(path):
    return netCDF4.Dataset(path, "a")


def tent_weights(source, made):
    """Every cell's weight in every point, as (point, lat, lon), from their distances alone."""
    lat, lon = (values.astype("f8") for values in read(source, "lat", "lon"))
    latitudes, longitudes = read(made.path, "latitudes", "longitudes")
    north = np.clip(latitudes, lat.min(), lat.max())[:, None] - lat
    east = (longitudes[:, None] - lon + 180) % 360 - 180
    rows = np.maximum(0, 1 - abs(north) / abs(lat[1] - lat[0]))
    columns = np.maximum(0, 1 - abs(east) / abs(lon[1] - lon[0]))
    weights = rows[:, :, None] * columns[:, None, :]
    return weights / weights.sum(axis=(1, 2), keepdims=True)


def brute_force(source, made, values):
    return np.einsum("pij,...ij->...p", tent_weights(source, made), values)


@pytest.mark.parametrize(
    ("lat", "lon"),
    [
        (LAT, LON),
        (LAT[::-1], LON[::-1]),
        (LAT, np.arange(15, 360, 30)),
        (np.arange(90, -91, -30), np.arange(0, 360, 45)),
    ],
    ids=["as TM5 writes it", "reversed", "from 0 to 360", "centres on the poles and on 0"],
)
def test_every_field_agrees_with_brute_force(tmp_path, run, lat, lon):
    source = tm5_file(tmp_path / "0", "AUX_CTMFCT", DAY, lat=lat, lon=lon)
    made = run(source)
    for name in ("ps", "t", "surface_altitude", "no2"):
        (given,), (found,) = read(source, name), read(made.path, name)
        assert found.dtype == np.float32
        np.testing.assert_allclose(found, brute_force(source, made, given), rtol=0, atol=4e-7 * given.max())


def test_integers_take_the_nearest_cell(source, run):
    with edit(source) as dataset:
        dataset["tropopause_layer_index"][:] = np.arange(4 * 108).reshape(4, 9, 12) + (1 << 30)
    made = run(source)
    (found,) = read(made.path, "tropopause_layer_index")
    assert found.dtype == np.int32
    weights = tent_weights(source, made).reshape(-1, 108)
    for step, cells in enumerate(found - (1 << 30)):
        chosen = weights[np.arange(len(cells)), cells - 108 * step]
        np.testing.assert_allclose(chosen, weights.max(axis=1))


def test_column_that_is_given_at_both_ends_is_one_column(tmp_path, run):
    source = tm5_file(tmp_path / "0", "AUX_CTMCH4", DAY, lon=np.arange(-180, 181, 30))
    with edit(source) as dataset:
        dataset["ps"][:] = np.broadcast_to(abs(dataset["lon"][:]), (1, 9, 13))
    found, longitudes = read(run(source).path, "ps", "longitudes")
    np.testing.assert_allclose(found[0], 180 - abs(longitudes - 180), atol=1e-4)


def test_analytic_field_is_found_by_the_met_lookup_on_n640(tmp_path, run):
    def field(lat, lon):
        lat, lon = np.radians(lat), np.radians(lon)
        return 2 * np.sin(lat) + np.cos(lat) * np.sin(lon + 0.3)

    lat, lon = np.arange(-89.5, 90), np.arange(-179.5, 180)
    source = tm5_file(tmp_path / "0", "AUX_CTMCH4", DAY, lat=lat, lon=lon)
    with edit(source) as dataset:
        dataset["ps"][0] = field(lat[:, None], lon)
    made = run(source, "n640", fields=("ps",))
    assert (made.details["grid"], made.details["fields"]) == ("N640", ["ps"])
    (found,), latitudes, longitudes = read(made.path, "ps", "latitudes", "longitudes")
    assert len(found) == 2_140_702
    row = {"minimum": found.min(), "maximum": found.max(), "mean": found.mean(dtype="f8"), "missing": 0}
    assert made.details["statistics"] == [pytest.approx({"variable": "ps", **row}, abs=1e-7)]
    # Linear interpolation errs by at most h^2 / 8 of the second derivative.
    bound = np.radians(1) ** 2 / 8 * (5**0.5 + 1)
    assert abs(found - field(np.clip(latitudes, -89.5, 89.5), longitudes)).max() < bound

    rows, lengths, starts = read(made.path, "latdim", "n_longitude", "n_longitude_sum")
    for north, east in [(52, 5), (10, 179.9), (10, -179.9), (-30, 0), (-30, -0.01), (90, 40), (-90, -100)]:
        row = abs(rows - north).argmin()
        point = starts[row] + round(east / 360 * int(lengths[row])) % int(lengths[row])
        assert found[point] == pytest.approx(field(np.clip(north, -89.5, 89.5), east), abs=0.004)


def test_constant_stays_exact_and_a_plume_makes_nothing_negative(source, run):
    with edit(source) as dataset:
        dataset["t"][:] = 273.15
        dataset["no2"][:] = np.where(dataset["no2"][:] > 8e-10, 1e-6, 0)
    t, no2 = read(run(source).path, "t", "no2")
    assert (t == np.float32(273.15)).all()
    assert no2.min() == 0


@pytest.mark.parametrize(
    ("value", "declared"),
    [(FILL, {}), (np.nan, {}), (np.inf, {}), (-999, {"_FillValue": -999}), (-999, {"missing_value": -999})],
)
def test_missing_cells_give_fill_and_never_a_blend(source, run, value, declared):
    given = np.random.default_rng(0).uniform(1, 2, (4, 9, 12)).astype("f4")
    missing = np.zeros(given.shape, bool)
    missing[2, [4, 1, 8], [0, 6, 3]] = True
    with edit(source) as dataset:
        extra = dataset.createVariable(
            "extra", "f4", ("time", "lat", "lon"), fill_value=declared.get("_FillValue")
        )
        if "missing_value" in declared:
            extra.missing_value = np.float32(value)
        extra[:] = np.where(missing, value, given)
    made = run(source)
    touched = brute_force(source, made, missing) > 1e-12
    expected = np.where(touched, FILL, brute_force(source, made, given))
    np.testing.assert_allclose(read(made.path, "extra")[0], expected, rtol=1e-6)
    with xarray.open_dataset(made.path) as opened:
        assert (opened["extra"].isnull().to_numpy() == touched).all()


def test_missing_integers_stay_missing(source, run):
    with edit(source) as dataset:
        flag = dataset.createVariable("flag", "i1", ("lat", "lon"), fill_value=-1)
        flag[:] = np.broadcast_to(np.where(LON < 0, -1, 7), (9, 12))
    with xarray.open_dataset(run(source).path) as opened:
        np.testing.assert_array_equal(opened["flag"], np.where(opened["longitudes"] < 180, 7, np.nan))
        assert opened["tropopause_layer_index"].dtype == np.int32


def test_packed_field_is_unpacked_and_interpolated(source, run):
    stored = np.random.default_rng(0).integers(-100, 100, (9, 12), "i2")
    stored[4, 4] = -32000
    with edit(source) as dataset:
        packed = dataset.createVariable("packed", ">i2", ("lat", "lon"), fill_value=-32000, endian="big")
        packed[:] = stored
        packed.setncatts({"scale_factor": 0.5, "add_offset": 250.0, "valid_range": np.int16([-100, 100])})
    made = run(source)
    with netCDF4.Dataset(made.path) as dataset:
        found = dataset["packed"][:]
    touched = brute_force(source, made, stored == -32000) > 1e-12
    expected = np.where(touched, np.nan, brute_force(source, made, stored * 0.5 + 250))
    np.testing.assert_allclose(found.filled(np.nan), expected, rtol=1e-6)


def test_result_is_described_and_laid_out_as_a_met_file(source, run, out):
    calls = []
    made = run(source, progress=lambda *call: calls.append(call))
    path = out / "S5P_TEST_AUX_FCT_RG_20171128T000000_20171129T000000_20171128T040000.nc"
    details = {"grid": "O12", "fields": CHEMISTRY, "statistics": ANY}
    assert made == Output(path, "S5P", "AUX_FCT_RG", "TEST", DAY, NEXT_DAY, GENERATED, details)
    assert calls == [(done, 57) for done in range(1, 58)]
    with netCDF4.Dataset(path) as new, netCDF4.Dataset(source) as old:
        assert new.dimensions["time"].isunlimited()
        assert new["time"].units == "hours since 2017-11-28 00:00:00"
        assert new["time"][:].tolist() == [0, 6, 12, 18]
        assert not {"lat", "lon"} & {*new.dimensions, *new.variables}
        on_grid = {"grid_type": "gaussian reduced", "coordinates": "longitudes latitudes"}
        for name in CHEMISTRY:
            assert new[name].dimensions == (*old[name].dimensions[:-2], "rgrid")
            assert vars(new[name]) == vars(old[name]) | on_grid
        for name in ("hyai", "hybi", "hyam", "hybm", "lev", "date"):
            assert (new[name].dimensions, new[name].dtype) == (old[name].dimensions, old[name].dtype)
            assert (vars(new[name]), new[name][:].tolist()) == (vars(old[name]), old[name][:].tolist())
        assert (new.dataset_name, new.institution) == ("S5P_AUX_FCT_RG", old.institution)
        assert new.history.endswith(f"--grid O12 --compress 3 --shuffle día.nc\n{old.history}")
        assert "dx" not in new.ncattrs()


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_xarray_opens_a_year_of_co_with_its_attributes_spelled_right(tmp_path, run, file_format):
    source = tm5_file(tmp_path / "0", "AUX_CTM_CO", DAY.replace(month=1, day=1), file_format=file_format)
    with xarray.open_dataset(run(source).path) as opened:
        months = np.array([f"2017-{month:02}-15" for month in range(1, 13)], "datetime64[ns]")
        np.testing.assert_array_equal(opened["time"], months)
        assert opened["mix"].attrs["units"] == "mole mole-1"
        assert {"latitudes", "longitudes", "lev"} <= set(opened["mix"].coords)
        assert opened["b_bnds"].dims == ("levi",)
        assert not any({"unit", "calender"} & set(v.attrs) for v in opened.variables.values())


def test_window_keeps_the_times_on_its_ends_and_narrows_the_validity(tmp_path, run):
    source = tm5_file(tmp_path / "0", "AUX_CTMFCT", DAY, steps=48)
    start, stop = DAY + timedelta(hours=0.5), DAY + timedelta(hours=2)
    for options in ({"start": start, "stop": stop}, {"start": DAY + timedelta(seconds=1), "stop": stop}):
        made = run(source, fields=("t", "surface_altitude", "t"), **options)
        assert (made.validity_start, made.validity_stop) == (start, stop)
    assert "_20171128T003000_20171128T020000_" in made.path.name
    time, date, t = read(made.path, "time", "date", "t")
    assert time.tolist() == [0.5, 1, 1.5, 2]
    assert date[:, 3:5].tolist() == [[0, 30], [1, 0], [1, 30], [2, 0]]
    np.testing.assert_allclose(t, brute_force(source, made, read(source, "t")[0][1:5]), rtol=1e-6)
    with netCDF4.Dataset(made.path) as dataset:
        assert (dataset.validity_start, dataset.validity_stop) == ("20171128T003000", "20171128T020000")
        assert set(CHEMISTRY) & set(dataset.variables) == {"t", "surface_altitude"}


def test_window_that_drops_nothing_keeps_the_validity(source, run):
    assert run(source, start=DAY, stop=DAY + timedelta(hours=18)).validity_stop == NEXT_DAY


def test_window_between_two_times_gives_nothing(source, run, out):
    assert run(source, start=DAY + timedelta(hours=1), stop=DAY + timedelta(hours=5)) is None
    assert not list(out.iterdir())


@pytest.mark.parametrize(("compress", "shuffle", "jobs"), [(0, True, 1), (1, False, 3), (6, True, 2)])
def test_options_change_the_storage_and_not_the_values(source, run, compress, shuffle, jobs):
    usual = read(run(source).path, *CHEMISTRY)
    made = run(source, compress=compress, shuffle=shuffle, jobs=jobs)
    np.testing.assert_equal(read(made.path, *CHEMISTRY), usual)
    with netCDF4.Dataset(made.path) as dataset:
        filters = dataset["t"].filters()
    assert (filters["complevel"], filters["shuffle"]) == (compress, shuffle and compress > 0)


def add_compressed_copy(source):
    with edit(source) as dataset:
        t = dataset["t"]
        dataset.createVariable("copy", "f8", t.dimensions, "zlib", chunksizes=(3, 2, 5, 5))[:] = t[:]


def test_chunks_that_span_times_and_levels_land_in_their_places(source, run):
    add_compressed_copy(source)
    made = run(source, start=DAY + timedelta(hours=6))
    expected = brute_force(source, made, read(source, "t")[0][1:])
    np.testing.assert_allclose(read(made.path, "copy")[0], expected, rtol=1e-7)


def test_damaged_chunk_is_blamed_on_the_input_and_leaves_nothing(source, run, out):
    add_compressed_copy(source)
    with h5py.File(source) as file:
        offset = file["copy"].id.get_chunk_info(20).byte_offset
    with source.open("r+b") as file:
        os.pwrite(file.fileno(), b"damage", offset + 9)
    with pytest.raises(InputError, match=r"^days\.tar/día\.nc: variable copy cannot be read"):
        run(source)
    assert not list(out.iterdir())


def test_unknown_field_is_refused_with_those_there_are(source, run):
    with pytest.raises(InputError, match=f"no field o3, hyai. Choose from {', '.join(CHEMISTRY)}"):
        run(source, fields=("t", "o3", "hyai"))


@pytest.mark.parametrize(
    ("lat", "lon"),
    [
        (LAT[1:], LON),
        (LAT[:-1], LON),
        (LAT, LON[:-1]),
        (np.delete(LAT, 4), LON),
        (LAT, np.delete(LON, 4)),
        (LAT + 90, LON),
        (LAT, [0]),
        (LAT, np.append(LON, np.nan)),
        (np.radians(LAT), np.radians(LON)),
    ],
)
def test_grid_that_is_not_global_is_refused(tmp_path, run, lat, lon):
    with pytest.raises(InputError, match="not global"):
        run(tm5_file(tmp_path / "0", "AUX_CTMCH4", DAY, lat=lat, lon=lon))


def test_grid_past_the_limit_is_refused(tmp_path, run):
    with pytest.raises(InputError, match="at most 1024 by 2048"):
        run(tm5_file(tmp_path / "0", "AUX_CTMCH4", DAY, lon=np.arange(0, 360, 0.125)))


def test_time_that_is_no_date_is_refused(source, run):
    with edit(source) as dataset:
        dataset["time"].units = "fortnights"
    with pytest.raises(InputError, match="fortnights"):
        run(source)


def test_memory_does_not_grow_with_the_steps(tmp_path, run):
    source = tm5_file(tmp_path / "0", "AUX_CTMFCT", DAY, steps=96)
    run(source, "O96", fields=("surface_altitude",), compress=0)
    tracemalloc.start()
    try:
        made = run(source, "O96", fields=("t",), compress=0, jobs=2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < made.path.stat().st_size / 8


def test_importing_the_package_loads_no_c_library():
    code = (
        "import sys, auxstage.converters.tm5; sys.exit(bool({'numpy', 'netCDF4', 'h5py'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
