import gzip
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import count

import pytest

from auxstage.converters import InputError, convert
from auxstage.converters.admission import check
from auxstage.converters.admission.terms import AdmissionOptions, Claims
from tests.forecast_files import profile, surface
from tests.inputs import (
    DAY,
    OPEN,
    TYPES,
    archive,
    configuration,
    model_output,
    name_of,
    snow,
    soft_calibration,
    table,
)

ONE_DAY = timedelta(days=1)
CALIBRATION = name_of("AUX_O3PPWL")
HTML = b"<!DOCTYPE html>\n<html><title>503 Service Unavailable</title></html>\n"


@pytest.fixture
def admit(write, tmp_path):
    numbers = count()

    def admit(name, content, force=False, **claims):
        scratch = tmp_path / f"scratch-{next(numbers)}"
        scratch.mkdir()
        terms = AdmissionOptions(types=list(TYPES.values()), claims=Claims(**claims), force=force)
        return check(write(content, name), scratch, terms)

    return admit


def names(admitted):
    return [bundle.name for bundle in admitted.bundles]


def days(type_, *numbers):
    return [model_output(type_, DAY + n * ONE_DAY, DAY + timedelta(minutes=n)) for n in numbers]


def without_wvl(dataset):
    dataset.renameVariable("wvl", "wavelengths")


def test_every_type_of_the_mission_is_declared(shared):
    assert set((shared / "data/selection/s5p-types.txt").read_text().split()) < set(TYPES)


def test_plain_name_is_replaced_by_what_the_content_says(admit):
    content = soft_calibration(creation_time="2021-08-03T09:16:27Z", validity_start="20180430T000000")
    assert names(admit("new_lut.nc", content)) == [
        "S5P_OPER_AUX_O3PPWL_20180430T000000_99999999T999999_20210803T091627.nc"
    ]


def test_plain_name_is_replaced_by_what_the_operator_says(admit):
    times = {"validity_start": DAY, "validity_stop": DAY + ONE_DAY, "generated_at": DAY - ONE_DAY}
    assert names(admit("my.txt", configuration(), type="CFG_NO2___", file_class="NRTI", **times)) == [
        "S5P_NRTI_CFG_NO2____20171128T000000_20171129T000000_20171127T000000.cfg"
    ]


def test_file_that_gives_no_time_is_generated_now(admit):
    before = datetime.now(UTC).replace(microsecond=0)
    assert before <= admit("new", soft_calibration()).bundles[0].files[0].generated_at <= datetime.now(UTC)


@pytest.mark.parametrize(
    ("type_", "validity"),
    [("AUX_CTMCH4", "20171101T000000_20171102T000000"), ("AUX_CTM_CO", "20171101T000000_20181101T000000")],
)
def test_model_output_without_attributes_is_dated_by_its_times(admit, type_, validity):
    (name,) = names(admit("tm5.nc", model_output(type_, DAY.replace(day=1))[1]))
    assert name.startswith(f"S5P_OPER_{type_}_{validity}_")


def test_content_that_fits_several_types_needs_one_named(admit):
    name, content = model_output("AUX_CTMANA")
    with pytest.raises(InputError, match=r"fits AUX_CTMFCT and AUX_CTMANA.*--type"):
        admit("tm5.nc", content)
    assert names(admit("tm5.nc", content, type="AUX_CTMANA")) == [name]


def test_gzip_is_unpacked_and_its_suffix_dropped(admit):
    content = soft_calibration()
    (bundle,) = admit(CALIBRATION + ".gz", gzip.compress(content)).bundles
    assert (bundle.name, bundle.files[0].path.read_bytes()) == (CALIBRATION, content)


def test_wrong_dataset_name_only_warns(admit):
    (warning,) = admit(CALIBRATION, soft_calibration(dataset_name="S5P_LUT_O3PCLD")).warnings
    assert "dataset_name is S5P_LUT_O3PCLD" in warning


def test_table_may_be_named_for_less_than_its_own_validity_but_not_for_more(admit):
    narrow = name_of("AUX_O3PPWL", validity="20190404T150000_99999999T999999")
    assert names(admit(narrow, soft_calibration(validity_start="00000000T000000"))) == [narrow]
    with pytest.raises(InputError, match=r"valid from 00000000T000000.*attributes say from 20190404T150000"):
        admit(CALIBRATION, soft_calibration(validity_start="20190404T150000"))


def test_converted_forecast_passes_as_its_type(admit, write, out):
    for made in convert(write(surface(3) + surface(6) + profile(3)), out).files:
        assert names(admit("copy.nc", made.path.read_bytes())) == [made.name]
    (with_hole,) = convert(write(profile(3) + profile(9)), out).files
    with pytest.raises(InputError, match="hole"):
        admit(with_hole.name, with_hole.path.read_bytes())


REFUSED = {
    "other type": lambda: (
        name_of("LUT_NO2AMF"),
        soft_calibration(),
        "as LUT_NO2AMF, variable .* is missing",
    ),
    "other gas": lambda: (model_output("AUX_CTM_CO")[0], model_output("AUX_CTMCH4")[1], "of_CH4"),
    "other day": lambda: (days("AUX_CTMFCT", 1)[0][0], days("AUX_CTMFCT", 0)[0][1], "20171129T.*20171128T"),
    "other day, no attributes": lambda: (
        days("AUX_CTMCH4", 0)[0][0],
        days("AUX_CTMCH4", 1)[0][1],
        "its times run",
    ),
    "other year": lambda: (
        model_output("AUX_CTM_CO", DAY.replace(2015))[0],
        model_output("AUX_CTM_CO")[1],
        "its times",
    ),
    "unknown type": lambda: (name_of("LUT_NO2AMG"), soft_calibration(), "Did you mean LUT_NO2AMF"),
    "unknown class": lambda: (name_of("AUX_O3PPWL", file_class="OPRE"), soft_calibration(), "no class OPRE"),
    "no such date": lambda: (name_of("AUX_O3PPWL", "20200230T000000"), soft_calibration(), "does not exist"),
    "backwards": lambda: (
        name_of("CFG_NO2___", validity="20200102T000000_20200101T000000"),
        configuration(),
        "stops before",
    ),
    "truncated": lambda: (CALIBRATION, soft_calibration()[:-999], "truncated"),
    "html as table": lambda: (CALIBRATION, HTML, "HTML page"),
    "html as configuration": lambda: (name_of("CFG_NO2___"), HTML, "HTML page"),
    "html as anything": lambda: (name_of("AUX_IERS_B"), HTML, "HTML page"),
    "text as a table without layout": lambda: (name_of("LUT_POLCOR"), b"404 Not Found\n", "is NetCDF, but"),
    "html as snow": lambda: ("NISE_SSMISF18_20171128.HDFEOS", HTML, "HTML page"),
    "snow as table": lambda: (name_of("LUT_POLCOR"), snow(), "HDF4"),
    "snow as anything": lambda: (name_of("AUX_IERS_B"), snow(), "HDF4"),
    "noise as anything": lambda: (name_of("AUX_IERS_B"), bytes(range(256)), "no known format"),
    "grib as table": lambda: (CALIBRATION, profile(), "but it is GRIB"),
    "plain text": lambda: ("my.cfg", configuration(), "--type"),
    "plain and broken": lambda: (
        "new.nc",
        table("AUX_O3PPWL", edit=without_wvl),
        "the nearest, variable wvl",
    ),
    "syntax": lambda: (name_of("CFG_NO2___"), b"a = 1\nb 2\n", "line 2"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_bad_file_is_refused_with_its_name_and_cause(admit, case):
    name, content, cause = REFUSED[case]()
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        admit(name, content)


def test_operator_who_contradicts_the_name_is_refused(admit):
    with pytest.raises(InputError, match="class NRTI, but its name has OPER"):
        admit(CALIBRATION, soft_calibration(), file_class="NRTI")


def test_force_overrules_a_layout_but_never_damage(admit):
    content = table("AUX_O3PPWL", edit=without_wvl, sizes={"wavelength": 3000})
    (overruled,) = admit(CALIBRATION, content, force=True).overruled
    assert "variable wvl is missing" in overruled
    middle = len(content) // 2
    damaged = content[:middle] + bytes(50) + content[middle + 50 :]
    with pytest.raises(InputError) as unforced:
        admit(CALIBRATION, damaged)
    with pytest.raises(InputError) as forced:
        admit(CALIBRATION, damaged, force=True)
    assert (len(unforced.value.faults), forced.value.faults) == (2, unforced.value.faults[:1])


@pytest.mark.parametrize("kind", ["tar", "tar.gz", "zip"])
def test_days_of_an_archive_are_one_product_as_new_as_the_newest(admit, kind):
    members = days("AUX_CTMFCT", 2, 0, 1)
    (bundle,) = admit(
        f"tm5.{kind}", archive([(f"out/{name}", content) for name, content in members], kind)
    ).bundles
    assert bundle.name == "S5P_OPER_AUX_CTMFCT_20171128T000000_20171201T000000_20171128T000200.tar"
    assert [(file.name, file.path.read_bytes()) for file in bundle.files] == sorted(members)
    assert [file.validity_start.day for file in bundle.files] == [28, 29, 30]


def test_archive_with_a_missing_day_never_covers_the_hole(admit):
    admitted = admit("tm5.tar", archive(days("AUX_CTMCH4", 0, 1, 3)))
    assert [[file.validity_start.day for file in bundle.files] for bundle in admitted.bundles] == [
        [28, 29],
        [1],
    ]
    assert "no AUX_CTMCH4 from 20171130T000000 to 20171201T000000" in admitted.warnings[0]


def test_archives_name_must_fit_its_members_and_types_those_with_plain_names(admit):
    name = "S5P_OPER_AUX_CTMFCT_20171128T000000_20171130T000000_20171128T050000.tar"
    members = [(f"{n}.nc", content) for n, (_, content) in enumerate(days("AUX_CTMFCT", 0, 1, 2))]
    assert names(admit(name, archive(members[:2]))) == [name]
    with pytest.raises(InputError, match="20171130T000000, but its members give 20171201T000000"):
        admit(name, archive(members))
    with pytest.raises(InputError, match="type AUX_CTMFCT, but its name has AUX_CTMANA"):
        admit(name, archive(days("AUX_CTMANA", 0, 1)))


def test_each_bad_member_is_named_and_refuses_the_archive(admit):
    good, (cut, content), (page, _) = days("AUX_CTMFCT", 0, 1, 2)
    with pytest.raises(InputError) as error:
        admit("tm5.tar", archive([good, (cut, content[:-50]), (page, HTML)]))
    assert [fault.split(": ")[0].rpartition("tm5.tar/")[2] for fault in error.value.faults] == [cut, page]


def test_archive_may_hold_tables_and_forecasts(admit):
    members = [
        (CALIBRATION, soft_calibration()),
        (name_of("CFG_NO2___"), configuration()),
        ("G2D", profile()),
    ]
    admitted = admit("all.zip", archive(members, "zip"))
    assert sorted(names(admitted)) == [CALIBRATION, f"S5P_OPER_CFG_NO2____{OPEN}_20200101T000000.cfg"]
    assert [part.type for part in admitted.parts] == ["AUX_MET_TP"]


@pytest.mark.parametrize(
    "name",
    [
        "s5p_test_aux_o3ppwl_00000000t000000_99999999t999999_20200101t000000.NC",
        "S5P_TEST_AUX_O3PPWL_0000000T000000_9999999T999999_20200101T000000.nc",
        "S5P_TEST_AUX_O3PPWL_00000000T000000_99999999T999999_20200101T000000 (1).nc",
        "S5P_TEST_AUX_O3PPWL_00000000T000000_99999999T999999_20200101T000000." + "x" * 150,
        "S5P_TEST_AUX_O3PPWL_second_try.nc",
    ],
)
def test_nearly_conventional_name_keeps_its_class(admit, name):
    content = soft_calibration(creation_date="20200101T000000")
    assert names(admit(name, content)) == [name_of("AUX_O3PPWL", file_class="TEST")]


def test_generation_time_in_the_future_warns(admit):
    assert "in the future" in admit(name_of("AUX_O3PPWL", "29170101T000000"), soft_calibration()).warnings[0]


def test_members_that_give_no_generation_time_take_the_archives(admit):
    name = "S5P_OPER_AUX_CTMCH4_20171128T000000_20171130T000000_20170925T120000.tar"
    members = [(f"{n}.nc", content) for n, (_, content) in enumerate(days("AUX_CTMCH4", 0, 1))]
    assert admit(name, archive(members)).bundles[0].claims.generated_at == datetime(
        2017, 9, 25, 12, tzinfo=UTC
    )
    with pytest.raises(InputError, match="their own generation times"):
        admit("tm5.tar", archive(days("AUX_CTMCH4", 0, 1)), generated_at=DAY - ONE_DAY)


def test_operator_can_date_snow_that_has_no_metadata(admit):
    assert names(admit("snow.hdf", snow(core_name=None), validity_start=DAY)) == [
        "NISE_UNKNOWN_20171128.HDFEOS"
    ]
    with pytest.raises(InputError, match="its content gives 20171128T000000"):
        admit("snow.hdf", snow(), validity_start=DAY + ONE_DAY)


def test_old_run_cannot_be_renamed_to_a_newer_one(admit, write, out):
    (made,) = convert(write(profile(3)), out).files
    with pytest.raises(InputError, match="its analysis time is 20171128T120000"):
        admit(made.name.replace("T120000", "T130000"), made.path.read_bytes())


def test_a_year_of_months_cannot_be_named_for_twenty(admit):
    name, content = model_output("AUX_CTM_CO", DAY.replace(day=1))
    with pytest.raises(InputError, match="its times run"):
        admit(name.replace("_2018", "_2037"), content)


def test_type_that_two_missions_share_goes_to_the_one_in_the_name(write, tmp_path):
    theirs = replace(TYPES["CFG_NO2___"], mission="XYZ")
    others = [theirs, replace(theirs, name="CFG_PP1"), replace(theirs, name="AUX_NISE__", format="any")]
    terms = AdmissionOptions(types=[*TYPES.values(), *others])

    def filed(name, content=None):
        (scratch := tmp_path / name).mkdir()
        [bundle] = check(write(content or configuration(), name), scratch, terms).bundles
        return bundle.files[0].mission, bundle.files[0].type

    assert filed("S5P_OPER_CFG_NO2____mine.cfg") == ("S5P", "CFG_NO2___")
    assert filed("XYZ_OPER_CFG_NO2____mine.cfg") == ("XYZ", "CFG_NO2___")
    assert filed(f"XYZ_OPER_CFG_PP1_{OPEN}_20200101T000000.cfg") == ("XYZ", "CFG_PP1")
    assert filed("NISE_SSMISF18_20171128.HDFEOS", snow()) == ("S5P", "AUX_NISE__")


def test_archive_with_different_files_for_one_slot_is_refused(admit):
    one, other = soft_calibration(7), soft_calibration(8)
    with pytest.raises(InputError, match="holds different files that would both be S5P_OPER_AUX_O3PPWL"):
        admit("both.tar", archive([("a.nc", one), ("b.nc", other)]))
    assert len(set(names(admit("twice.tar", archive([("a.nc", one), ("b.nc", one)]))))) == 1
