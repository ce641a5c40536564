import netCDF4
import numpy as np
import pytest
from pyproj import Geod

from auxstage.converters import InputError, Options, convert
from auxstage.deployment.declared_types import load_types
from tests.downloads import Formula, field, formula, octahedral, regular, regular_gaussian
from tests.forecast_files import FILL, REQUIRED, T, assert_same_bits, changed, decoded, key_of, read

N48 = Options(grid="N48")
SP, CI, U10, TCO3 = (REQUIRED[name] for name in ("sp", "ci", "u10", "tco3"))
FORMS = {
    "from Greenwich": regular(),
    "from the date line": regular(west=-180),
    "from anywhere": regular(west=37.25),
    "first meridian repeated": regular(181, east=360),
    "date line repeated": regular(181, west=-180, east=180),
    "northward": regular(jScansPositively=1),
    "westward": regular(iScansNegatively=1),
    "by columns": regular(jPointsAreConsecutive=1),
    "cell centres": regular(180, 90, north=89, south=-89, west=1),
    "a spacing that does not divide the circle": regular(212, east=358.7),
    "regular Gaussian": regular_gaussian(),
    "octahedral": octahedral(40),
}


def converted(write, out, content, options=N48):
    return read(convert(write(content), out, options).files[0].path)


def noise(latitudes, longitudes):
    """Values without any pattern, which are the same at 0 and 360 degrees, and all round a pole."""
    around = np.where(abs(latitudes) < 90, np.round(longitudes % 360, 2) % 360, 0)
    return 0.5 + 0.5 * np.sin(997 * np.round(latitudes, 2) + 613 * around)


def bilinear(content, latitudes, longitudes):
    """Interpolate with numpy alone, from the points and the values that eccodes gives."""
    rows, columns, values = (key_of(content, key) for key in ("latitudes", "longitudes", "values"))
    distinct = np.unique(rows)
    on_rows = [
        np.interp(longitudes, columns[rows == row], values[rows == row], period=360) for row in distinct
    ]
    poles = [np.full(len(longitudes), values[rows == row].mean()) for row in distinct[[0, -1]]]
    profiles = np.array([poles[0], *on_rows, poles[1]]).T
    return [
        np.interp(at, [-90, *distinct, 90], profile) for at, profile in zip(latitudes, profiles, strict=True)
    ]


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize("form", FORMS)
def test_any_global_grid_is_interpolated_bilinearly(write, out, form, edition):
    content = field(TCO3, FORMS[form], noise, edition=edition)
    held = converted(write, out, content)
    # GRIB 1 rounds the corners, from which eccodes works out the longitudes.
    tolerance = 1e-3 if edition == 1 and "Gaussian" in form else 2e-6
    np.testing.assert_allclose(
        held["tco3"][0], bilinear(content, held["latitudes"], held["longitudes"]), atol=tolerance
    )


@pytest.mark.parametrize("columns", [512, 1280, 3600])
@pytest.mark.parametrize("repeated", [0, 1])
def test_corners_and_spacing_that_edition_1_rounds_shift_no_point(write, out, columns, repeated):
    def wave(longitudes):
        return np.sin(np.radians(longitudes))

    longitudes = np.arange(columns + repeated) * 360 / columns
    form = regular(len(longitudes), 5, east=longitudes[-1])
    held = converted(write, out, field(U10, form, np.tile(wave(longitudes), 5), edition=1))
    np.testing.assert_allclose(held["u10"][0], wave(held["longitudes"]), atol=2e-5)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_infinite_values_are_left_to_screening(write, out):
    values = np.where(np.arange(180 * 91) % 7, 1e5, 7e4).astype(">f4")
    content = field(SP, regular(), values.astype(float), packingType="grid_ieee", precision=1)
    content = content.replace(values[:1].tobytes(), np.array([np.inf], ">f4").tobytes())
    (fault,) = convert(write(content), out, N48, types=load_types()).mismatches
    assert "not finite" in fault


def test_rows_in_alternating_directions_are_put_in_order(write, out):
    plain = field(TCO3, regular(), noise)
    values = key_of(plain, "values").reshape(91, 180)
    values[1::2] = values[1::2, ::-1]
    turned = field(TCO3, regular(), values.ravel(), alternativeRowScanning=0)
    turned = changed(turned, alternativeRowScanning=1)
    np.testing.assert_allclose(
        converted(write, out, turned)["tco3"], converted(write, out, plain)["tco3"], atol=1e-6
    )


def test_neither_a_pole_nor_a_wind_across_it_shows_a_seam(write, out):
    smooth, across = formula(SP), lambda latitude, longitude: 10 * np.sin(np.radians(longitude))
    coarse = regular(72, 18, north=85, south=-85)
    held = converted(write, out, field(SP, coarse) + field(U10, coarse, across), Options(grid="N160"))
    polar = abs(held["latitudes"]) > 89
    places = held["latitudes"][polar], held["longitudes"][polar]
    # Held constant from 85 degrees on, it would be 100 Pa off.
    np.testing.assert_allclose(held["sp"][0, polar], smooth(*places), atol=6)
    np.testing.assert_allclose(held["u10"][0, polar], across(*places), atol=0.02)


@pytest.mark.parametrize("form", ["from anywhere", "first meridian repeated", "octahedral"])
@pytest.mark.parametrize(
    ("parameter", "name", "has_mask"), [(CI, "ci", False), (CI, "ci", True), (TCO3, "tco3", True)]
)
def test_ice_and_fields_with_a_mask_take_the_nearest_point(write, out, form, parameter, name, has_mask):
    def values(*place):
        return np.where(has_mask & (noise(*place) > 0.8), np.nan, noise(*place))

    content = field(parameter, FORMS[form], values)
    path = convert(write(content), out, Options(grid="O24")).files[0].path
    held, source = read(path), decoded(content)[0].values
    rows, columns = key_of(content, "latitudes"), key_of(content, "longitudes")
    for point in [*range(40), *range(40, len(held["latitudes"]), 37)]:
        # No source is so coarse that its nearest point could lie outside this band.
        near = abs(rows - held["latitudes"][point]) < 5
        here = (np.full(near.sum(), held[key][point]) for key in ("longitudes", "latitudes"))
        distances = Geod(ellps="sphere").inv(*here, columns[near], rows[near])[2]
        assert held[name][0, point] in source[near][distances < distances.min() + 1]
    assert (FILL in held[name]) == has_mask
    with netCDF4.Dataset(path) as met:
        assert met[name].regridding_method == "nearest point"


def test_field_on_the_wanted_grid_stays_bit_for_bit_beside_others(write, out):
    own = field(SP, octahedral(), lambda *place: 90000 + 9000 * noise(*place), bitsPerValue=16)
    path = convert(write(own + field(TCO3, regular(1440, 721))), out, Options(grid="O48")).files[0].path
    assert_same_bits(read(path)["sp"][0], decoded(own)[0].values)
    with netCDF4.Dataset(path) as met:
        said = {name: (met[name].source_grid, met[name].regridding_method) for name in ("sp", "tco3")}
    assert said == {"sp": ("O48", "none"), "tco3": ("0.25 x 0.25 degrees", "bilinear")}


def test_variable_whose_steps_differ_in_source_lists_them_all(write, out):
    content = field(SP, regular(), step=3) + field(SP, octahedral(), step=6) + field(SP, regular(), step=9)
    (made,) = convert(write(content), out, N48).files
    with netCDF4.Dataset(made.path) as met:
        assert met["sp"].source_grid == "2 x 2 degrees; O48"


def test_real_regular_gaussian_field_is_interpolated(shared, out):
    path = shared / "data/grib/edge_regular_gg_t_L91.grib2"
    held = read(convert(path, out, N48).files[0].path)
    np.testing.assert_allclose(
        held["t"][0, 0], bilinear(path.read_bytes(), held["latitudes"], held["longitudes"]), 1e-6
    )


def test_screening_applies_after_regridding(write, out):
    content = field(T, regular(), Formula(-20, 10), level=137)
    (fault,) = convert(write(content), out, N48, types=load_types()).mismatches
    assert "looks like °C" in fault


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("edge_healpix_t_ml.grib2", "healpix grid"),
        ("edge_ll_ensemble51.grib1", "regional.*pressure levels.*ensemble member"),
        ("edge_ncep_multifield_uv.grib2", "lambert grid"),
        ("edge_rgg_O1280_subarea.grib1", "regional.*area=global"),
        ("ll_era5_mixed_editions_ml_sfc.grib", "regional.*area=global"),
        ("ll_t_q_lnsp_z_all137levels.grib2", "regional.*area=global"),
        ("mixed_tigge_sp_10centres_jpeg.grib2", "ensemble member"),
        ("rgg_N48_t_pl_4steps.grib1", "pressure levels.*levtype=ml"),
    ],
)
def test_real_region_pressure_level_or_member_is_still_refused(shared, out, name, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}") as refusal:
        convert(shared / "data/grib" / name, out, N48)
    assert "--grid" not in str(refusal.value)


@pytest.mark.parametrize(
    ("form", "keys", "cause"),
    [
        (regular(179, east=356), {}, "regional"),
        (regular(180, 89, north=86), {}, "regional"),
        (regular(), {"jScansPositively": 1}, "contradict"),
        (regular(), {"iDirectionIncrement": 1_000_000}, "contradict its 180 columns of 1 degrees"),
        (regular(1440, 3), {"longitudeOfLastGridPoint": 360_000_000}, "contradict its 1440 columns"),
        (regular(), {"Ni": 36000, "Nj": 18001}, "36000 by 18001 points .the limits are"),
    ],
)
def test_grid_that_is_short_contradictory_or_too_large_is_refused(write, out, form, keys, cause):
    with pytest.raises(InputError, match=cause):
        convert(write(changed(field(SP, form), **keys)), out, N48)


@pytest.mark.parametrize("second", [regular(), octahedral(40)])
def test_refusal_without_a_grid_names_the_flag(write, out, second):
    with pytest.raises(InputError, match=r"grid=N640\. .*add --grid N640"):
        convert(write(field(SP, octahedral()) + field(TCO3, second)), out)
