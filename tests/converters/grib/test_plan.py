from datetime import timedelta

import pytest

from auxstage.converters import InputError, Options, convert
from auxstage.converters.samples.grib import PV
from tests.forecast_files import RUN, Q, assert_holds, changed, decoded, geopotential, profile, read, surface


def names(made):
    return [file.path.name for file in made.files]


def test_steps_of_a_run_share_one_file_per_type(write, out):
    files = [write(surface(s) + profile(s) + profile(s, parameter=Q), f"step{s}") for s in (12, 3, 9, 6)]
    made = convert(files, out)
    assert names(made) == [
        f"S5P_OFFL_AUX_MET_{kind}_20171128T150000_20171129T000000_20171128T120000.nc"
        for kind in ("2D", "QP", "TP")
    ]
    assert sorted(path.name for path in out.iterdir()) == names(made)
    assert not made.warnings


def test_messages_may_come_in_any_order_and_be_repeated(write, out):
    content = profile(6, (137, 1, 60)) + profile(3, (60, 137, 1))
    made = convert([write(content + profile(6, (1,)), "a"), write(content, "b")], out)
    assert_holds(made.files[0].path, content)
    assert not made.warnings


def test_later_message_corrects_an_earlier_one_with_a_warning(write, out):
    made = convert(write(profile() + profile(offset=1)), out)
    assert_holds(made.files[0].path, profile(offset=1))
    assert "the later one is used" in made.warnings[0]


def test_runs_get_files_of_their_own(write, out):
    made = convert(write(profile(15) + profile(3, run=RUN + timedelta(hours=12))), out, Options(mode="NRTI"))
    assert names(made) == [
        "S5P_NRTI_AUX_MET_TP_20171129T030000_20171129T030000_20171128T120000.nc",
        "S5P_NRTI_AUX_MET_TP_20171129T030000_20171129T030000_20171129T000000.nc",
    ]


@pytest.mark.parametrize("other", [{"order": 48}, {"levels": (1, 137)}], ids=["grid", "levels"])
def test_steps_that_differ_in_shape_never_share_a_file(write, out, other):
    made = convert(write(profile(3) + profile(6, **other)), out)
    assert_holds(made.files[0].path, profile(3))
    assert_holds(made.files[1].path, profile(6, **other))
    assert "differ in grid or levels" in made.warnings[0]


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (profile(levels=(1,), order=48), "mixed grids"),
        (profile(levels=(1,), keys={"pv": PV / 2}), "two different models"),
    ],
    ids=["grids", "models"],
)
def test_step_that_mixes_shapes_is_refused(write, out, second, cause):
    with pytest.raises(InputError, match=cause):
        convert(write(profile() + second), out)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (changed(profile(), typeOfLevel="isobaricInhPa", level=500), "t is on pressure levels.*levtype=ml"),
        (changed(profile(), deletePV=1), "no hybrid coefficients"),
        (profile(levels=(1,)) + changed(profile(), level=138), "do not describe its level 138"),
        (changed(profile(), productDefinitionTemplateNumber=1), "ensemble member"),
        (surface() + geopotential(level=2), "z is on hybrid level 2"),
        (geopotential(), "z alone"),
    ],
    ids=["pressure", "no pv", "level", "ensemble", "z aloft", "z alone"],
)
def test_wanted_field_in_another_form_is_refused(write, out, content, cause):
    with pytest.raises(InputError, match=cause):
        convert(write(content), out)


def test_step_counts_from_the_analysis_whatever_its_unit(write, out):
    in_minutes = changed(profile(), indicatorOfUnitForForecastTime=0, forecastTime=90)
    held = read(convert(write(profile(0) + in_minutes), out).files[0].path)
    assert held["time"].tolist() == [0, 1.5]


def test_missing_fields_and_uneven_steps_are_written_with_warnings(write, out):
    made = convert(write(surface(3) + surface(9, [134])), out)
    assert "more than 3 h apart (T+3, T+9)" in made.warnings[0]
    assert "missing ci, sd, tco3, u10, v10 at T+9" in made.warnings[1]
    assert (read(made.files[0].path)["u10"][1] > 9e36).all()


def test_start_and_stop_keep_the_steps_between_them(write, out):
    path = write(b"".join(profile(step) for step in (3, 6, 9, 12)))
    between = Options(start=RUN + timedelta(hours=6), stop=(RUN + timedelta(hours=10)).replace(tzinfo=None))
    assert_holds(convert(path, out, between).files[0].path, profile(6) + profile(9))
    with pytest.raises(InputError, match="no step lies between"):
        convert(path, out, Options(stop=RUN))


def test_every_file_of_a_run_carries_its_z(write, out):
    made = convert(write(surface(3) + geopotential() + surface(6)), out, Options(per_step=True))
    assert [("z" in held, held["time"].tolist()) for held in (read(f.path) for f in made.files)] == [
        (True, [3]),
        (True, [6]),
    ]


def test_z_of_another_run_or_grid_is_left_out(write, out):
    made = convert(write(surface() + geopotential(order=48) + geopotential(RUN - timedelta(days=1))), out)
    assert "z" not in read(made.files[0].path)
    assert sum("z is written only beside" in warning for warning in made.warnings) == 2


@pytest.mark.parametrize("order", [1, -1])
def test_z_of_the_earliest_step_is_taken_and_the_others_are_no_repeats(write, out, order):
    early, late = changed(geopotential(), step=3), changed(geopotential(height=10000), step=6)
    made = convert(write(surface() + b"".join([early, late][::order])), out)
    assert made.warnings == ()
    assert read(made.files[0].path)["z"].max() == pytest.approx(decoded(early)[0].exact.max() / 9.80665)
