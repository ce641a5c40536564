import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from auxstage.converters import Options, convert, met, screening
from auxstage.converters.forecasts.screening import screen
from auxstage.converters.met.content import Content, Field
from auxstage.converters.samples import grib as samples
from auxstage.converters.samples.grib import message, wave
from auxstage.converters.samples.weather import Weather
from auxstage.converters.screening.tally import Tally
from auxstage.deployment import load_types
from tests.converters.admitting import Admitter
from tests.forecast_files import FILL, RUN, Q, T, Z, assert_holds, changed, decoded, profile, read, surface

TYPES = load_types()
LIMITS = next(type_.limits for type_ in TYPES if type_.name == "AUX_MET_TP")
WAVE = wave(1)
SHARE = (WAVE + 1) / 2
EARTH = Weather(*map(np.degrees, samples.points(32)))


def field(parameter, values, level=None, **options):
    values = values + 0 * WAVE
    return message(parameter, RUN, 3, values, level=level, **options)


def with_spike(values, spike):
    return np.where(np.arange(WAVE.size) == 1000, spike, values)


@pytest.fixture
def screened(write, out):
    return lambda content: convert(write(content), out, Options(parts=True), types=TYPES)


WRONG = {
    "°C": (T, 137, 15 + 30 * WAVE, "t on level 137 .* K, .*expected 140 to 400 K; it looks like °C"),
    "°F": (T, 137, 60 + 50 * WAVE, "t on level 137 .*looks like °F"),
    "zeros": (T, 5, 0, r"t on level 5 .* is 0 K everywhere, .*expected 140 to 400 K\."),
    "g/kg": (Q, 137, 18 * SHARE, "q on level 137 .*looks like g/kg"),
    "hPa": (134, None, 1000 + 25 * WAVE, "sp at T.3 .*expected 43000 to 115000 Pa; it looks like hPa"),
    "lnsp": (134, None, np.log(EARTH.pressure), "sp .*lnsp"),
    "DU": (206, None, 300 + 80 * WAVE, "tco3 .*looks like Dobson units"),
    "not DU": (260132, None, 0.006 + 0.001 * WAVE, "tco3 .*looks like kg m-2 under"),
    "ice %": (31, None, 100 * EARTH.sea_ice, "ci .*looks like percent"),
    "cloud %": (188, None, 100 * SHARE, "hcc .*looks like percent"),
    "not %": (260509, None, SHARE, "fal .*looks like a fraction under"),
    "mm": (141, None, 1000 * EARTH.snow_depth, "sd .*looks like kg m-2"),
    "g/cm3": (33, None, 0.2 + 0.1 * WAVE, "rsn .*looks like g cm-3"),
    "9999": (31, None, np.where(EARTH.is_land, 9999, 0.5), "ci .*9999 for missing points"),
    "missing": (165, None, np.nan, "u10 .* is all missing; expected -150 to 150 m s-1"),
    "height": (Z, None, EARTH.altitude, "z of .*looks like height in metres"),
    "g twice": (Z, None, EARTH.altitude * 9.8**2, "z of .*looks like geopotential"),
}


@pytest.mark.parametrize(("parameter", "level", "values", "said"), WRONG.values(), ids=WRONG)
def test_field_that_cannot_be_what_it_claims_is_named_with_its_cause(
    screened, parameter, level, values, said
):
    made = screened(field(parameter, values, level))
    (fault,) = made.mismatches
    assert re.match(f".*input.grib: {said}", fault)
    assert made.warnings == (fault,)


@pytest.mark.parametrize("packing", ["grid_ccsds", "grid_ieee"])
def test_every_packing_is_screened(screened, packing):
    assert "looks like °C" in screened(field(T, 30 * WAVE, 1, keys={"packingType": packing})).mismatches[0]


def test_one_value_that_is_not_finite_is_a_fault(screened):
    content = field(T, with_spike(250, 251), 7, keys={"packingType": "grid_ieee", "precision": 1})
    content = content.replace(np.array(251, ">f4").tobytes(), np.array(np.nan, ">f4").tobytes())
    made = screened(content)
    assert re.search("t on level 7 .*not finite", made.mismatches[0])
    assert made.files[0].details["statistics"][0]["maximum"] == 250


ORDINARY = {
    "record cold and heat": (T, 137, 255 + 76 * WAVE),
    "cyclone": (134, None, with_spike(EARTH.pressure, 87000)),
    "cyclone's wind": (166, None, with_spike(8 * WAVE, -95)),
    "ozone hole": (206, None, (380 + 300 * WAVE) / 46698),
    "ripples": (Q, 60, 2e-6 + 2e-5 * WAVE),
    "no humidity": (Q, 1, 0),
    "no snow": (141, None, 0),
    "no cloud": (3075, None, 0),
    "one pressure": (134, None, 70000),
    "ice masked over land": (31, None, np.where(EARTH.is_land, np.nan, EARTH.sea_ice)),
    "snow only where it lies": (33, None, np.where(EARTH.is_ice_sheet, 300, np.nan)),
    "the demo's pressure": (134, None, EARTH.pressure),
    "the demo's ground": (Z, None, 9.80665 * EARTH.altitude),
}


@pytest.mark.parametrize(("parameter", "level", "values"), ORDINARY.values(), ids=ORDINARY)
def test_ordinary_weather_passes_in_silence(screened, parameter, level, values):
    assert screened(field(parameter, values, level)).warnings == ()


@pytest.mark.parametrize(
    ("parameter", "level", "values", "said"),
    [
        (T, 1, 170 + 45 * WAVE, "expected 140 to 400 K"),
        (T, 137, with_spike(280, 900), "is 280 to 900 K"),
        (188, None, 0.5 + 0.7 * WAVE, "expected 0 to 1"),
        (165, None, np.where(WAVE > 0, np.nan, WAVE), "is missing at .* of its points; expected none"),
    ],
    ids=["slight", "rare", "packing", "holes"],
)
def test_slight_or_rare_excess_only_warns(screened, parameter, level, values, said):
    made = screened(field(parameter, values, level))
    assert not made.mismatches
    assert re.search(said, *made.warnings)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("parameter", "bad", "cause"), [(T, 77, "°C"), (Q, 1, "g/kg"), (Q, 40, "g/kg")])
def test_one_bad_level_among_137_is_found(screened, parameter, bad, cause):
    def level(number):
        values = (
            220 + number / 2 + WAVE if parameter == T else (3e-6 + 0.01 * (number / 137) ** 9) * (1 + SHARE)
        )
        wrong = values - 273.15 if parameter == T else values * 1000
        return changed(template, level=number, values=wrong if number == bad else values)

    template = field(parameter, WAVE, 1)
    (fault,) = screened(b"".join(map(level, range(1, 138)))).warnings
    assert re.search(f"on level {bad} at T.3 .*looks like {cause}", fault)


def test_fields_that_are_wrong_alike_share_a_line(screened):
    (fault,) = screened(b"".join(profile(step, (1, 2, 3), offset=-273) for step in (3, 6))).mismatches
    assert "t on level 1 at T+3" in fault
    assert "5 more of its fields, on levels 1, 2, 3 at T+3, T+6." in fault


def test_admission_rejects_unless_forced(tmp_path):
    admitter, celsius = Admitter(tmp_path), profile(offset=-273)
    assert "looks like °C" in admitter.refusal("G2D", surface() + celsius)
    forced = admitter.admit("G2D", celsius, force=True)
    assert "looks like °C" in forced.overruled[0]
    assert_holds(forced.parts[0].path, celsius)


def test_statistics_are_those_of_eccodes_values(screened):
    fields = {
        137: profile(order=160),
        0: field(31, np.where(EARTH.is_land, np.nan, SHARE), edition=1),
        9: field(Q, 0.01 * SHARE, 9, keys={"packingType": "grid_ccsds"}),
    }
    for level, content in fields.items():
        ((row,),) = (file.details["statistics"] for file in screened(content).files)
        (exact,) = decoded(content)
        values = exact.values[exact.values != FILL]
        assert (row["step"], row["level"]) == (3 * 3600, level)
        assert (row["minimum"], row["maximum"]) == (values.min(), values.max())
        assert row["mean"] == pytest.approx(np.nanmean(exact.exact), rel=1e-6)
        assert row["missing"] == pytest.approx(np.isnan(exact.exact).mean())


def test_joined_file_keeps_the_statistics_of_its_fields(screened, tmp_path):
    parts = screened(profile(3, (1, 137)) + profile(6, (1, 137), offset=9)).files
    sources = [(part.path, Content.from_json(part.details)) for part in parts]
    whole = replace(sources[0][1], fields=sources[0][1].fields | sources[1][1].fields, statistics={})
    joined = met.join(whole, "OFFL", sources, tmp_path, lambda *_: None)
    means = [row["mean"] for row in joined.details["statistics"]]
    np.testing.assert_allclose(means, read(joined.path)["t"].mean(axis=2, dtype=float).ravel(), rtol=1e-6)


def test_jump_is_found_for_the_same_valid_time_only(screened):
    def content(step, offset, run=RUN, order=32):
        (part,) = screened(profile(step, (1, 137), run=run, offset=offset, order=order)).files
        return Content.from_json(part.details)

    earlier, next_run = content(15, 0), RUN + timedelta(hours=12)
    (warning,) = screening.jumps(earlier, content(3, 20, next_run), LIMITS)
    assert re.search(
        r"t on level \d+ at T.3 .*mean is 2(69|70).* K, but 2(49|50).* K in the 2017-11-28T12", warning
    )
    for calm in (content(3, 2, next_run), content(6, 20, next_run), content(3, 20, next_run, 48)):
        assert screening.jumps(earlier, calm, LIMITS) == []


# Every real file that is in a form that the service takes.
TAKEN = {
    *("rgg_N32_q_ml1_L60_steps.grib1", "rgg_N48_10u.grib1", "rgg_N80_q_ml1_L137_fc.grib2"),
    *("rgg_N80_sd_ci_asn_rsn_lsm.grib1", "rgg_O160_z_sfc.grib1", "rgg_O32_q_ml1_ccsds.grib2"),
    *("rgg_O32_t_ml137.grib2", "rgg_O96_q_ml137_ccsds.grib2"),
}


@pytest.mark.parametrize("name", sorted(TAKEN))
def test_real_file_passes_screening_in_silence(shared, out, name):
    path, options = shared / "data/grib" / name, Options(parts=True)
    assert convert(path, out, options, types=TYPES).warnings == convert(path, out, options).warnings


@pytest.mark.slow
def test_real_profiles_pass_on_all_137_levels(shared):
    measured = {}
    for real in decoded((shared / "data/grib/ll_t_q_lnsp_z_all137levels.grib2").read_bytes()):
        if variable := {T: "t", Q: "q"}.get(real.parameter):
            (tally := Tally(LIMITS[variable].possible)).add(real.values)
            measured[Field(real.step * 3600, variable, real.level)] = tally.measurement
    assert len(measured) >= 2 * 137
    assert screen("real", measured, LIMITS) == ((), ())
