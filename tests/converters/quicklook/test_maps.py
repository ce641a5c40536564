from dataclasses import asdict

import netCDF4
import numpy as np
import pyproj
import pytest
from PIL import ImageColor

from auxstage.converters import InputError, Options, Source, convert, land
from auxstage.converters.isolation import Isolation
from auxstage.converters.nise import ease
from auxstage.converters.quicklook import colours, draw, list_fields
from auxstage.converters.quicklook.from_netcdf import NetCdfReader
from auxstage.converters.quicklook.from_nise import NiseReader
from auxstage.converters.samples import nise as sample_nise
from auxstage.converters.samples.grib import message, wave
from tests.forecast_files import RUN, T, decoded, key_of, messages, profile
from tests.inputs import DAY, TYPES, configuration, made_by, table
from tests.pictures import colours_at, pixel_of, share_that_shows
from tests.tm5_files import tm5_file

WIDTH = 1440


def values_at(path, field, indices, latitudes, longitudes):
    with netCDF4.Dataset(path) as root:
        return NetCdfReader(root).read(field, indices, WIDTH).values[pixel_of(latitudes, longitudes, WIDTH)]


def points_of(content):
    return key_of(content, "latitudes"), key_of(content, "longitudes")


def shown(picture, *points_and_values):
    return share_that_shows(picture.png, asdict(picture.look.legend), *points_and_values)


@pytest.fixture
def converted(write, out):
    return lambda content, **options: Source.of(
        convert(write(content), out, Options(**options)).files[0].path
    )


@pytest.fixture
def regular(tmp_path):
    def regular(lat, lon, values, dimensions=("lat", "lon"), **attributes):
        with netCDF4.Dataset(tmp_path / "regular.nc", "w") as root:
            for name, centres in (("lat", lat), ("lon", lon)):
                root.createDimension(name, len(centres))
                root.createVariable(name, "f8", [name])[:] = centres
            root.createVariable("x", "f8", dimensions).setncatts(attributes)
            root["x"][:] = values
        return Source.of(tmp_path / "regular.nc")

    return regular


@pytest.mark.parametrize(
    ("name", "field", "indices"),
    [
        ("rgg_O96_q_ml137_ccsds.grib2", "q", (0, 0)),
        ("rgg_O32_t_ml137.grib2", "t", (0, 0)),
        ("rgg_N48_10u.grib1", "u10", (0,)),
    ],
)
def test_real_field_lies_where_eccodes_puts_it(shared, converted, name, field, indices):
    content = messages((shared / "data/grib" / name).read_bytes())[0]
    source, values = converted(content), decoded(content)[0].values
    np.testing.assert_array_equal(values_at(source.path, field, indices, *points_of(content)), values)
    picture = draw(source, field)
    look = picture.look
    assert (look.minimum, look.maximum, look.points) == (values.min(), values.max(), values.size)
    assert shown(picture, *points_of(content), values) > 0.85


def test_flipped_field_is_drawn_flipped(converted):
    content = profile()
    source, values, (latitudes, longitudes) = (
        converted(content),
        decoded(content)[0].values,
        points_of(content),
    )
    with netCDF4.Dataset(source.path, "a") as root:
        root["t"][0, 0] = np.concatenate(np.split(values, root["n_longitude_sum"][1:])[::-1])
    picture = draw(source, "t")
    assert shown(picture, -latitudes, longitudes, values) > 0.9
    assert shown(picture, latitudes, longitudes, values) < 0.2


@pytest.mark.parametrize("at", [["time:1", "lev:0"], ["lev=60", "time=2017-11-28T19:00+01:00"]])
def test_step_and_level_are_listed_and_chosen(converted, at):
    source = converted(profile(3, (60, 137)) + profile(6, (60, 137)))
    [field] = list_fields(source)
    assert {each.name: each.labels for each in field.dimensions} == {
        "time": ["2017-11-28T15:00:00Z", "2017-11-28T18:00:00Z"],
        "lev": [60, 137],
    }
    wanted = profile(6, (60,))
    assert shown(draw(source, "t", at), *points_of(wanted), decoded(wanted)[0].values) > 0.9


def test_missing_points_are_counted_and_striped(converted):
    latitudes, longitudes = points_of(profile())
    gone = latitudes > 40
    picture = draw(converted(message(T, RUN, 3, np.where(gone, np.nan, 250 + wave(0)), level=137)), "t")
    assert picture.look.missing_share == gone.mean()
    assert picture.look.maximum < 251
    marked = (
        colours_at(picture.png, latitudes, longitudes) == ImageColor.getrgb(colours.MISSING.colour)
    ).all(1)
    assert 0.35 < marked[gone].mean() < 0.6
    assert not marked[~gone].any()


@pytest.mark.parametrize(("value", "labels", "missing"), [(np.nan, [], 1), (np.inf, [], 1), (0, ["0"], 0)])
def test_empty_or_constant_field_says_so(regular, value, labels, missing):
    look = draw(regular([-45, 45], [90, 270], value), "x", width=360, caption=True).look
    assert ([entry.label for entry in look.legend.entries], look.missing_share) == (labels, missing)
    assert look.minimum == look.maximum == (None if missing else 0)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(("north_first", "west"), [(False, -180), (True, 0)])
def test_regular_grid_is_drawn_by_its_own_coordinates(regular, north_first, west, transposed):
    lat, lon = np.arange(-85, 90, 10)[:: -1 if north_first else 1], np.arange(west, west + 360, 10)
    values = np.random.default_rng(1).random((len(lat), len(lon)))
    source = regular(lat, lon, values.T, ("lon", "lat")) if transposed else regular(lat, lon, values)
    for aside in (-4, 4):
        found = values_at(source.path, "x", (), lat[:, None] + aside, lon[None] + aside)
        np.testing.assert_array_equal(found, values)


def test_regional_grid_is_not_stretched_over_the_world(regular):
    source = regular([50, 51, 52], [359, 0, 1], 7)
    np.testing.assert_array_equal(
        values_at(source.path, "x", (), [51, 51, 40], [0, 20, 0]), [7, np.nan, np.nan]
    )


def test_tm5_is_the_same_map_on_either_grid(tmp_path):
    path = tm5_file(tmp_path, "AUX_CTMFCT", DAY)
    with netCDF4.Dataset(path) as root:
        lat, lon, values = root["lat"][:], root["lon"][:], root["tropopause_layer_index"][2]
    regridded = convert(path, tmp_path / "out", Options(grid="O32"), types=list(TYPES.values())).files[0].path
    for file in (path, regridded):
        found = values_at(file, "tropopause_layer_index", (2,), lat[:, None], lon[None])
        np.testing.assert_array_equal(found, values)
        fields = {field.name: field for field in list_fields(Source.of(file))}
        assert fields["no2"].dimensions[0].labels[2] == "2017-11-28T12:00:00Z"
        assert "date" not in fields


def test_nise_lies_where_pyproj_puts_it(tmp_path):
    maps, path = sample_nise.maps(), tmp_path / "snow"
    sample_nise.write(path, DAY.date(), grids=maps)
    raster = NiseReader(Source.of(path)).read("Extent", (), WIDTH)
    regridded = Source.of(convert(path, tmp_path / "out", Options(grid="O320")).files[0].path)
    pictures = draw(Source.of(path), "Extent"), draw(regridded, "extent")
    assert [picture.look.missing_share for picture in pictures] == [0, 0]
    assert not np.isnan(raster.values).any()
    for name, code, sign in ((ease.NORTH, 3408, 1), (ease.SOUTH, 3409, -1)):
        lon, lat = np.meshgrid(np.arange(-179.875, 180, 3), sign * np.arange(2.125, 90, 2))
        x, y = pyproj.Proj(f"EPSG:{code}")(lon, lat)
        rows, columns = (np.rint(360 + metres / 25067.525).astype(int) for metres in (-y, x))
        expected = maps[name]["Extent"][rows, columns]
        np.testing.assert_array_equal(raster.values[pixel_of(lat, lon, WIDTH)], expected)
        for picture in pictures:
            legend = {entry.label: ImageColor.getrgb(entry.colour) for entry in picture.look.legend.entries}
            for value, label in ((255, "ocean"), (0, "snow-free land")):
                seen = colours_at(picture.png, lat, lon)[expected == value]
                assert (seen == legend[label]).all(axis=1).mean() > 0.75


def test_land_is_where_ecmwf_has_high_ground(shared):
    content = messages((shared / "data/grib/rgg_O160_z_sfc.grib1").read_bytes())[0]
    is_land = np.asarray(land.mask(WIDTH))[pixel_of(*points_of(content), WIDTH)] > 0
    metres = decoded(content)[0].values / 9.80665
    assert is_land[metres > 300].mean() > 0.98
    assert is_land[abs(metres) < 2].mean() < 0.02


def test_shores_are_drawn(regular):
    png = draw(regular([-45, 45], [90, 270], 1), "x").png

    def colours_along(west, east):
        return len(np.unique(colours_at(png, np.full(40, -25), np.linspace(west, east, 40)), axis=0))

    # Open sea, and then the coast of Namibia.
    assert colours_along(2, 10) == 1 < colours_along(10, 18)


def test_scale_gets_lighter_in_even_steps():
    encoded = colours.ramp()[::15] / 255
    linear = np.where(encoded > 0.04045, ((encoded + 0.055) / 1.055) ** 2.4, encoded / 12.92)
    steps = np.diff(116 * np.cbrt(linear @ [0.2126, 0.7152, 0.0722]))
    assert 0.8 * steps.mean() < steps.min() <= steps.max() < 1.2 * steps.mean()


def test_other_table_is_an_image_of_its_last_two_dimensions(write):
    source = Source.of(write(table("LUT_NO2AMF", sizes={"mu": 5}), "lut.nc"))
    look = draw(source, "amf", ["p:2"]).look
    with netCDF4.Dataset(source.path) as root:
        slab = root["amf"][0, 0, 2, 0]
    assert (look.kind, look.points, look.minimum, look.maximum) == ("image", 15, slab.min(), slab.max())


def test_table_of_14_gb_is_drawn_within_a_memory_cap(tmp_path):
    with netCDF4.Dataset(tmp_path / "large.nc", "w") as root:
        for name, size in (("month", 135), ("longitude", 7200), ("latitude", 3600)):
            root.createDimension(name, size)
        root.createVariable("longitude", "f8", ["longitude"])[:] = np.arange(7200) / 20
        root.createVariable("latitude", "f8", ["latitude"])[:] = np.arange(3600) / 20 - 89.975
        root.createVariable("x", "f4", list(root.dimensions), zlib=True, chunksizes=(1, 360, 360))
        root["x"][70, 0, 0], root["x"][70, -1, -1] = -1, 5
    isolation = Isolation(60, 600 << 20)
    look = draw(Source.of(tmp_path / "large.nc"), "x", ["month:70"], isolation=isolation).look
    assert (look.minimum, look.maximum, look.missing_share) == (-1, 5, (look.points - 2) / (7200 * 3600))


@pytest.mark.parametrize(
    ("field", "at", "advice"),
    [
        ("q", [], "no field 'q'.*Choose from t"),
        ("t", ["lev=5"], "lev has no '5'.*137"),
        ("t", ["lev:1"], "no index '1'.*0 to 0"),
        ("t", ["lev:-1"], "no index '-1'"),
        ("t", ["rgrid:0"], "no dimension 'rgrid'.*time, lev"),
        ("t", ["lev:0", "lev=137"], "twice"),
        ("t", ["137"], "DIMENSION=LABEL"),
    ],
)
def test_wrong_choice_is_told_what_there_is(converted, field, at, advice):
    with pytest.raises(InputError, match=f"AUX_MET_TP.*{advice}"):
        draw(converted(profile()), field, at)


def test_what_cannot_be_drawn_is_refused_with_its_cause(write, converted):
    broken = converted(profile())
    with netCDF4.Dataset(broken.path, "a") as root:
        root["n_longitude_sum"][-1] = len(root["rgrid"])
    for content, advice in (
        (profile(), "GRIB.*auxstage convert"),
        (configuration(), "is text"),
        (made_by(lambda path: netCDF4.Dataset(path, "w").close()), "no map"),
        (table("LUT_NO2AMF")[:-100], "truncated"),
        (broken.path.read_bytes(), "do not fit"),
    ):
        with pytest.raises(InputError, match=f"given: .*{advice}"):
            draw(Source.of(write(content, "given")), "t")
