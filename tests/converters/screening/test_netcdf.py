"""Screening of TM5, MET files and tables. The expected statistics are the netCDF library's and numpy's."""

import itertools
import json
import tracemalloc
from functools import cache

import h5py
import netCDF4
import numpy as np
import pytest

from auxstage.converters import Options, convert
from auxstage.converters.samples import NetCdf, writing
from auxstage.missions.packs import OUR_PACKS, PackError, load_missions
from tests.converters.admitting import Admitter
from tests.forecast_files import RUN, Q, profile, surface
from tests.forecast_files import changed as with_keys
from tests.inputs import DAY, TYPES, made_by, model_output, name_of, soft_calibration, table
from tests.tm5_files import tm5_name

FREE = name_of("AUX_BGO3__")
"""A type without a layout."""
CALIBRATION = name_of("AUX_O3PPWL")


@pytest.fixture(scope="module")
def admitter(tmp_path_factory):
    return Admitter(tmp_path_factory.mktemp("admitted"))


def edited(content, edit):
    def write(path):
        path.write_bytes(content)
        with netCDF4.Dataset(path, "a") as dataset:
            edit(dataset)

    return made_by(write)


def changed(content, variable, change, at=...):
    def edit(dataset):
        dataset[variable][at] = change(dataset[variable][at])

    return edited(content, edit)


def written(define, **options):
    def write(path):
        with netCDF4.Dataset(path, "w", **options) as dataset:
            define(dataset)

    return made_by(write)


def rows_of(file):
    rows = json.loads(json.dumps(file.details["statistics"], allow_nan=False))
    return {row.pop("variable"): row for row in rows}


def expected(values):
    present = np.ma.masked_invalid(np.ma.asarray(values, "f8")).compressed()
    found = present.min(), present.max(), present.mean(), 1 - present.size / np.size(values)
    return pytest.approx(dict(zip(("minimum", "maximum", "mean", "missing"), found, strict=True)), rel=2e-6)


def assert_statistics(file, *variables):
    with netCDF4.Dataset(file.path) as dataset:
        rows = rows_of(file)
        for name in variables or dataset.variables:
            assert rows[name] == expected(dataset[name][...]), name


STORAGE = (
    {"contiguous": True},
    {"chunksizes": (2, 7)},
    {"chunksizes": (4, 1100), "zlib": True},
    {"chunksizes": (3, 700), "zlib": True, "shuffle": False, "fletcher32": True},
)
CODINGS = (
    {},
    {"_FillValue": 7},
    {"missing_value": [7, 9]},
    {"scale_factor": -0.25, "add_offset": 300.0, "_FillValue": 7},
    {"valid_range": [5, 90]},
    {"valid_min": 5},
)


@pytest.mark.parametrize("dtype", ["i2", "u4", "i8", "f4", "f8"])
@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_64BIT_DATA"])
def test_statistics_are_of_what_the_netcdf_library_reads(admitter, dtype, file_format):
    random = np.random.default_rng(0)
    ways = list(itertools.product(STORAGE, ("<", ">"))) if file_format == "NETCDF4" else [({}, "=")]

    def define(dataset):
        dataset.createDimension("y", 9), dataset.createDimension("x", 1200)
        for number, ((storage, order), coding) in enumerate(itertools.product(ways, CODINGS)):
            if "chunksizes" in storage and storage["chunksizes"][1] < 10 and coding:
                continue
            variable = dataset.createVariable(
                f"v{number}",
                order + dtype,
                ("y", "x"),
                endian={"<": "little", ">": "big", "=": "native"}[order],
                fill_value=coding.get("_FillValue"),
                **storage,
            )
            for name, value in coding.items():
                if name != "_FillValue":
                    variable.setncattr(name, value if isinstance(value, float) else np.array(value, dtype))
            variable.set_auto_maskandscale(False)
            values = random.integers(0, 100, (4, 1200)).astype(dtype)
            if values.dtype.kind == "f":
                values[0, :3] = np.nan, np.inf, -np.inf
            # The rows between are never written.
            variable[[0, 1, 2, 8]] = values

    assert_statistics(admitter.file(FREE, written(define, format=file_format)))


def test_statistics_of_bytes_scalars_and_short_records(admitter):
    def define(dataset):
        dataset.createDimension("time", None), dataset.createDimension("x", 3)
        dataset.createVariable("long", "f4", ("time", "x"))[:4] = 2
        dataset.createVariable("short", "f4", ("time", "x"))[:1] = 3
        dataset.createVariable("scalar", "f8")[...] = 1e308
        dataset.createVariable("byte", "u1", ("x",), fill_value=False)[:] = 1, 2, 255
        dataset.createVariable("unsigned", "i1", ("x",), fill_value=-1)[:] = 1, -2, -1
        dataset["unsigned"]._Unsigned = "true"

    file = admitter.file(FREE, written(define))
    assert_statistics(file)
    assert (rows_of(file)["byte"]["maximum"], rows_of(file)["unsigned"]["maximum"]) == (255, 254)


def test_a_huge_chunk_is_measured_without_being_held(admitter, tmp_path):
    values = np.add.outer(np.arange(2100.0), np.arange(2900.0) / 8)
    with h5py.File(path := tmp_path / "huge", "w") as file:
        options = {"chunks": (2000, 3000), "maxshape": (None, None), "shuffle": True}
        file.create_dataset("v", data=values[:1999], compression="gzip", compression_opts=1, **options)
    content = path.read_bytes()
    tracemalloc.start()
    try:
        file = admitter.file(FREE, content)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
    assert rows_of(file)["v"] == expected(values[:1999])


@pytest.mark.parametrize(
    ("value", "found"),
    [
        (np.nan, "is all missing, as it holds only fill values or NaN"),
        (np.ma.masked, "is all missing, as it holds only fill values or NaN"),
        (np.inf, "is NaN or infinite at 100 % of its points"),
    ],
)
def test_soft_calibration_without_numbers_is_refused_unless_forced(admitter, value, found):
    content = changed(soft_calibration(), "pwl_rad", lambda _: value)
    assert f"variable pwl_rad {found}" in admitter.refusal(CALIBRATION, content)
    forced = admitter.admit(CALIBRATION, content, force=True)
    assert len(forced.overruled) == 1
    row = rows_of(forced.bundles[0].files[0])["pwl_rad"]
    assert row == {"minimum": None, "maximum": None, "mean": None, "missing": 1}


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(("dtype", "size"), [("f4", 2), ("i1", 2), ("f4", 0)])
def test_required_variable_that_was_never_written_is_refused(tmp_path, file_format, dtype, size):
    kind = {"f4": "float", "i1": "byte"}[dtype]
    pack = f"""
        name = "S5P"
        types.LUT_OWN___.layout = {{ variables.needed = "{kind}(x)", optional.spare = "{kind}(x)" }}
    """

    def define(dataset):
        dataset.createDimension("x", size)
        for name in ("needed", "spare", "extra"):
            dataset.createVariable(name, dtype, ("x",))

    content, name = written(define, format=file_format), name_of("LUT_OWN___")
    (fault,) = Admitter(tmp_path, pack).admit(name, content, force=True).overruled
    assert f"variable needed {'is all missing' if size else 'has no elements'}" in fault
    exempt = Admitter(tmp_path, pack + "limits.LUT_OWN___.needed.may_be_empty = true")
    assert exempt.admit(name, content).warnings == ()


def test_empty_variable_of_a_type_without_a_layout_only_warns(admitter):
    (warning,) = admitter.admit(FREE, changed(soft_calibration(), "wvl", lambda _: np.nan)).warnings
    assert "variable wvl is all missing" in warning


@cache
def tm5(type_="AUX_CTMFCT", file_format="NETCDF4"):
    return model_output(type_, file_format=file_format)


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    ("type_", "variable", "change", "at", "words"),
    [
        ("AUX_CTMFCT", "t", lambda t: t - 273.15, ..., ["expected 140 to 400 K", "like °C", "12 of its 12"]),
        ("AUX_CTMANA", "t", lambda t: t - 273.15, (2, 1), ["t at 2017-11-28T12:00Z on level 2 is -"]),
        ("AUX_CTMFCT", "ps", lambda p: p / 100, ..., ["looks like hPa"]),
        ("AUX_CTMFCT", "no2", lambda x: x * 1e9, ..., ["looks like ppb"]),
        ("AUX_CTMFCT", "so2", lambda x: np.ma.masked, 3, ["T18:00Z on level 1 is all missing", "3 of its"]),
        ("AUX_CTMFCT", "ch2o", lambda x: np.nan, (0, 0, 0), ["NaN or infinite at 11.1 %"]),
        ("AUX_CTMCH4", "mix", lambda x: x * 1e9, ..., ["looks like ppb"]),
        ("AUX_CTM_CO", "mix", lambda x: x * 1e6, ..., ["looks like ppm"]),
    ],
)
def test_wrong_tm5_field_is_named_with_its_cause(admitter, file_format, type_, variable, change, at, words):
    name, content = tm5(type_, file_format)
    refusal = admitter.refusal(name, changed(content, variable, change, at))
    assert [word for word in (f"variable {variable} ", *words) if word not in refusal] == []


@pytest.mark.parametrize(
    ("variable", "value", "at", "warns"),
    [
        ("t", 135, ..., True),
        ("t", 1e6, (0, 0, 0, 0), True),
        ("ps", np.ma.masked, (0, 0), True),
        ("no2", -1e-12, ..., False),
        ("so2", 0, ..., False),
        ("so2", 5e-6, (0, 0, 0), False),
    ],
)
def test_slight_or_rare_excess_is_taken(admitter, variable, value, at, warns):
    name, content = tm5()
    admitted = admitter.admit(name, changed(content, variable, lambda _: value, at))
    assert [warning.split()[2] for warning in admitted.warnings] == [variable] * warns
    assert_statistics(admitted.bundles[0].files[0])


def test_stated_units_refuse_a_model_but_only_warn_of_a_table(admitter):
    def in_units(variable, units, factor):
        def edit(dataset):
            dataset[variable][:] = dataset[variable][:] * factor
            dataset[variable].units = units

        return edit

    name, content = tm5()
    assert "states the units 'hPa'" in admitter.refusal(name, edited(content, in_units("ps", "hPa", 0.01)))
    name = name_of("LUT_NO2AMF")
    (warning,) = admitter.admit(name, table("LUT_NO2AMF", edit=in_units("p", "Pa", 30_000))).warnings
    assert "states the units 'Pa'" in warning
    assert "looks like Pa" in admitter.refusal(name, table("LUT_NO2AMF", edit=in_units("p", "mbar", 30_000)))


def test_tm5_must_show_the_earth_as_its_own_coordinates_say(admitter, tmp_path):
    name, layout = (
        tm5_name("AUX_CTMCH4", DAY),
        load_missions(processors=False).named("S5P").types["AUX_CTMCH4"].layout,
    )
    content = writing.write(NetCdf(name, "AUX_CTMCH4", layout, [DAY]), tmp_path).read_bytes()
    assert admitter.admit(name, content).warnings == ()
    flipped = changed(content, "ps", lambda ps: ps[:, ::-1])
    assert "looks flipped north to south." in admitter.refusal(name, flipped)
    assert admitter.admit(name, changed(flipped, "lat", lambda lat: lat[::-1])).warnings == ()
    assert "turned by 180°" in admitter.refusal(name, changed(content, "lon", lambda lon: lon + 180))


def test_convert_writes_wrong_tm5_and_warns_and_its_copy_is_refused(admitter, write, out):
    name, content = tm5()
    content = changed(changed(content, "t", lambda t: t - 273.15), "ps", lambda _: np.ma.masked, (0, 3))
    made = convert(write(content, name), out, Options(grid="O8"), types=list(TYPES.values()))
    assert [warning.split()[2] for warning in made.warnings] == ["t", "ps"]
    assert made.mismatches == made.warnings[:1]
    (copy,) = made.files
    assert_statistics(copy, *copy.details["fields"])
    assert "looks like °C" in admitter.refusal(copy.name, copy.path.read_bytes())


def test_met_file_has_the_statistics_and_limits_of_its_grib(admitter, write, out):
    grib = b"".join(profile(step, (100, 137), of) for step in (3, 6) for of in (130, Q)) + surface()
    made = {file.type: file for file in convert(write(grib), out).files}
    for file in made.values():
        rows = admitter.file(file.name, file.path.read_bytes()).details["statistics"]
        assert [row for row in rows if "step" in row] == [
            pytest.approx(row, abs=1e-9 if row["variable"] == "q" else 1e-2)
            for row in file.details["statistics"]
        ]
    for type_, variable, change, at, words in (
        ("AUX_MET_TP", "t", lambda t: t - 273.15, (1, 0), ("t on level 100 at T+6", "looks like °C")),
        ("AUX_MET_2D", "u10", lambda _: np.ma.masked, ..., ("u10 at T+3", "is all missing")),
        ("AUX_MET_2D", "latitudes", lambda _: np.nan, ..., ("variable latitudes is all missing",)),
    ):
        file = made[type_]
        refusal = admitter.refusal(file.name, changed(file.path.read_bytes(), variable, change, at))
        assert [word for word in words if word not in refusal] == []


def test_met_file_with_a_real_relief_upside_down_is_refused(admitter, shared, write, out):
    real = (shared / "data/grib/rgg_O160_z_sfc.grib1").read_bytes()
    z = with_keys(real, dataDate=int(f"{RUN:%Y%m%d}"), dataTime=100 * RUN.hour, step=0)
    (file,) = convert(write(z + with_keys(z, step=3, paramId=165)), out).files

    def flip(dataset):
        rows = np.split(dataset["z"][:], dataset["n_longitude_sum"][1:])
        dataset["z"][:] = np.concatenate(rows[::-1])

    for edit, is_flipped in ((lambda dataset: None, False), (flip, True)):
        faults = admitter.admit(file.name, edited(file.path.read_bytes(), edit), force=True).overruled
        assert any("looks flipped north to south" in fault for fault in faults) == is_flipped


def test_what_is_kept_and_said_of_many_variables_is_bounded(admitter):
    def define(dataset):
        dataset.createDimension("x", 2)
        dataset.createVariable("z_large", "f4", ("x",))[:] = 1
        for number in range(230):
            dataset.createVariable(f"v{number}", "f4")

    admitted = admitter.admit(FREE, written(define, format="NETCDF3_CLASSIC"))
    (file,) = admitted.bundles[0].files
    assert (len(rows_of(file)), file.details["statistics_left_out"]) == (200, 31)
    assert "z_large" in rows_of(file)
    assert (len(admitted.warnings), admitted.warnings[-1]) == (51, f"{FREE}: 180 more variables are amiss.")


def test_like_groups_are_measured_together_and_judged_apart(admitter):
    name, content = name_of("LUT_CH4CIR"), table("LUT_CH4CIR")
    file = admitter.file(name, content)
    with netCDF4.Dataset(file.path) as dataset:
        both = [group["scat_mat"][:] for group in dataset.groups.values()]
    assert rows_of(file)["*/scat_mat"] == expected(both)
    wrong = changed(content, "group_2/scat_angle", lambda _: 900)
    assert "variable group_2/scat_angle is 900 degree" in admitter.refusal(name, wrong)


def test_operator_changes_one_limit_of_one_type(tmp_path):
    own = Admitter(tmp_path, 'name = "S5P"\nlimits.AUX_CTMFCT.no2.possible = [0, 1e-15]')
    assert "variable no2" in own.refusal(*tm5())
    assert own.admit(*tm5("AUX_CTMANA")).warnings == ()


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ("AUX_CTMFCT.no3.rare = 0", "no2"),
        ('AUX_O3___M."*/nothing".rare = 0', "nothing"),
        ("AUX_NISE__.extent.rare = 0", "only NetCDF has limits"),
        ('"AUX_CTMFCT, AUX_CTMANNA".t.rare = 0', "AUX_CTMANA"),
        ("AUX_CTMFCT.t.may_be_empty = 1", "must be true or false"),
    ],
)
def test_limit_that_would_never_apply_is_an_error(tmp_path, limits, words):
    with pytest.raises(PackError, match=words):
        Admitter(tmp_path, f'name = "S5P"\nlimits.{limits}')


def test_every_stock_limit_is_of_a_variable_of_its_layout(tmp_path):
    own = Admitter(tmp_path, (OUR_PACKS / "s5p-ranges.toml").read_text())
    assert {type_.name: type_.limits for type_ in own.types if type_.mission == "S5P"} == {
        name: type_.limits for name, type_ in TYPES.items()
    }
