import sys
from math import factorial

import netCDF4
import numpy as np
import pytest
from numpy.polynomial import legendre

from auxstage.converters import InputError, Options, convert
from auxstage.converters.met.coordinates import Grid
from auxstage.converters.regridding.spherical_harmonics import Truncation, transform
from auxstage.deployment.declared_types import load_types
from tests.downloads import LNSP, field, formula, spectral
from tests.forecast_files import Q, T, Z, changed, decoded, key_of, messages, read

O16 = Options(grid="O16")


def summed(parts, waves, latitudes, longitudes):
    """The series term by term, as ECMWF defines it."""
    sine, total = np.sin(np.radians(latitudes)), 0
    terms = iter(parts.view(complex))
    for m in range(waves + 1):
        for n in range(m, waves + 1):
            scale = ((2 * n + 1) * factorial(n - m) / factorial(n + m)) ** 0.5
            function = scale * (1 - sine**2) ** (m / 2) * legendre.Legendre.basis(n).deriv(m)(sine)
            total += (2 if m else 1) * function * (next(terms) * np.exp(1j * m * np.radians(longitudes))).real
    return total


def test_transform_equals_that_of_ecmwf_to_float32_precision(shared):
    parts, padded, rows = (
        np.load(shared / f"data/spectral/ectrans_T148_{name}.npy") for name in ("spectral", "gridpoint", "pl")
    )
    latitudes = np.degrees(np.arcsin(legendre.leggauss(len(rows))[0][::-1]))
    expected = np.concatenate(
        [row[:length] for row, length in zip(padded.reshape(len(rows), -1), rows, strict=True)]
    )
    found = transform(parts.astype(float), Truncation(148), Grid(latitudes, rows.astype(np.int64)))
    assert abs(found - expected).max() <= np.spacing(np.float32(expected.max()))


@pytest.mark.slow
def test_real_model_levels_equal_the_sum_of_their_series_and_pass_screening(shared, out):
    path = shared / "data/spectral/sh_T21_L19_t_q_lnsp_z.grib1"
    made = convert(path, out, O16, types=load_types())
    assert not made.mismatches
    assert "z of 1996-01-01T00:00Z is also the orography" in " ".join(made.warnings)
    surface, humidity, temperature = (read(file.path) for file in made.files)
    pv = key_of(messages(path.read_bytes())[0], "pv")
    for held in (humidity, temperature):
        assert held["lev"].tolist() == list(range(1, 20))
        np.testing.assert_array_equal(held["hyam"], (pv[:19] + pv[1:20]) / 2)
        np.testing.assert_array_equal(held["hybm"], (pv[20:39] + pv[21:]) / 2)
    checked = 0
    for parameter, level, _, parts in decoded(path.read_bytes()):
        if parameter in (T, Q, LNSP, Z):
            exact = summed(parts, 21, surface["latitudes"], surface["longitudes"])
            if parameter in (T, Q):
                found, expected = (temperature["t"] if parameter == T else humidity["q"])[0, level - 1], exact
            elif parameter == LNSP:
                found, expected = surface["sp"][0], np.exp(exact)
            else:
                found, expected = surface["z"], exact / 9.80665
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7 * abs(expected).max())
            checked += 1
    assert checked == 40
    # These are Gibbs ripples.
    assert humidity["q"].min() < 0
    assert surface["z"].min() < -100


def test_real_model_output_is_refused_only_for_its_pressure_levels(shared, write, out):
    path = shared / "data/spectral/sh_T21_L19_t_lnsp_with_pl.grib"
    with pytest.raises(InputError, match=r"t is on pressure levels\. Request it with levtype=ml\.$"):
        convert(path, out, O16)
    content = b"".join(each for each in messages(path.read_bytes()) if each[7] == 2)
    held = read(convert(write(content), out, O16).files[-1].path)
    lowest = next(each for each in decoded(content) if (each.parameter, each.level) == (T, 19))
    assert held["time"].tolist() == [6]
    np.testing.assert_allclose(
        held["t"][0, -1], summed(lowest.exact, 21, held["latitudes"], held["longitudes"]), 1e-7
    )


def test_rows_too_short_for_a_wave_still_have_its_value(write, out):
    # Every wave up to 30, on rows of 20 to 32 points.
    parts = formula(T).coefficients(30) + np.random.default_rng(0).normal(0, 0.1, 31 * 32)
    content = field(T, spectral(30), parts, level=1)
    held = read(convert(write(content), out, Options(grid="O4")).files[0].path)
    expected = summed(decoded(content)[0].exact, 30, held["latitudes"], held["longitudes"])
    np.testing.assert_allclose(held["t"][0, 0], expected, rtol=1e-7)
    assert abs(expected - formula(T)(held["latitudes"], held["longitudes"])).max() > 5


def test_surface_pressure_says_that_it_comes_from_its_logarithm(write, out):
    with netCDF4.Dataset(convert(write(field(LNSP, spectral(), level=1)), out, O16).files[0].path) as met:
        sp = met["sp"]
        assert (sp.source_parameter, sp.source_grid, sp.regridding_method) == (
            "lnsp",
            "T21",
            "spectral transform",
        )
        assert "--grid O16" in met.history


def test_without_the_extra_the_error_gives_the_command(write, out, monkeypatch):
    monkeypatch.setitem(sys.modules, "ducc0", None)
    with pytest.raises(InputError, match=r"input.grib: t is .* harmonics.*pip install '\.\[spectral\]'"):
        convert(write(field(T, spectral(), level=1)), out, O16)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"J": 60000, "K": 60000, "M": 60000}, r"T60000 \(the limit is T3999\)"),
        ({"M": 20}, "not triangular"),
        ({"J": 22, "K": 22, "M": 22}, "506 values for 552 points|cannot decode"),
    ],
)
def test_truncation_that_cannot_be_taken_is_refused(write, out, keys, cause):
    with pytest.raises(InputError, match=cause):
        convert(write(changed(field(T, spectral(), level=1), **keys)), out, O16)


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize("packing", ["spectral_complex", "spectral_simple"])
@pytest.mark.parametrize("waves", [20, 21, 22, 3999])
def test_data_must_be_those_of_the_stated_truncation(write, out, edition, packing, waves):
    content = field(LNSP, spectral(), edition=edition, level=edition - 1, packingType=packing)
    # Only the header changes: J, K and M, and in edition 2 the numbers of points and of values.
    stated = content.replace((21).to_bytes(2 * edition) * 3, waves.to_bytes(2 * edition) * 3, 1)
    if edition == 2:
        stated = stated.replace((22 * 23).to_bytes(4), Truncation(waves).size.to_bytes(4), 2)
    if waves == 21:
        held = read(convert(write(stated), out, O16).files[0].path)
        exact = np.exp(formula(LNSP)(held["latitudes"], held["longitudes"]))
        np.testing.assert_allclose(held["sp"][0], exact, rtol=1e-5)
    else:
        with pytest.raises(InputError, match=f"damaged: .*(truncation, T{waves}|values for)"):
            convert(write(stated), out, O16)


def test_unpacked_waves_beyond_the_truncation_are_refused(write, out):
    content = field(T, spectral(), level=1).replace((1).to_bytes(2) * 3, (60000).to_bytes(2) * 3, 1)
    with pytest.raises(InputError, match="do not fit its truncation, T21"):
        convert(write(content), out, O16)
