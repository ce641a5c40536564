from datetime import timedelta

import numpy as np
import pytest

from auxstage.converters import Options, convert
from tests.downloads import ERA5, LNSP, field, formula, octahedral, regular, single_levels, spectral
from tests.forecast_files import REQUIRED, RUN, T, Z, read, spans
from tests.serving import auxstage

O8, SP = Options(grid="O8"), REQUIRED["sp"]


def at(hours):
    return {"time": RUN + timedelta(hours=hours), **ERA5}


def test_hourly_analyses_of_days_are_one_file_that_passes_the_check(write, out):
    content = [field(T, spectral(), level=137, **at(hour)) for hour in range(60)]
    (made,) = convert(write(b"".join(reversed(content))), out, O8).files
    held = read(made.path)
    assert spans([made]) == [(0, 59)]
    assert held["time"].tolist() == list(range(60))
    expected = [formula(T, hour, 137)(held["latitudes"], held["longitudes"]) for hour in range(60)]
    np.testing.assert_allclose(held["t"][:, 0], expected, rtol=1e-6)
    assert auxstage("check", made.path).returncode == 0


def test_series_ends_at_a_hole_and_at_another_origin(write, out):
    content = [field(SP, regular(), **at(hour)) for hour in (0, 1, 2, 24, 27)]
    content.append(field(SP, regular(), **at(28) | {"experimentVersionNumber": "0005"}))
    made = convert(write(b"".join(content)), out, O8)
    assert spans(made.files) == [(0, 2), (24, 27), (28, 28)]
    assert "no time from 2017-11-28T14:00Z to 2017-11-29T12:00Z" in " ".join(made.warnings)


def test_without_a_grid_each_analysis_keeps_its_own_file(write, out):
    content = b"".join(field(SP, octahedral(), **at(hour)) for hour in (0, 1))
    assert spans(convert(write(content), out).files) == [(0, 0), (1, 1)]


@pytest.mark.parametrize("hours_of_z", [(0, 1, 2), (1,), (-5000,)])
def test_series_has_the_orography_whenever_that_is_dated(write, out, hours_of_z):
    content = b"".join(single_levels(REQUIRED, **at(hour)) for hour in range(3))
    content += b"".join(field(Z, spectral(), level=1, **at(hour)) for hour in hours_of_z)
    made = convert(write(content), out, O8)
    (held,) = (read(file.path) for file in made.files)
    np.testing.assert_allclose(
        held["z"], formula(Z)(held["latitudes"], held["longitudes"]) / 9.80665, rtol=1e-6
    )
    assert not [
        warning for warning in made.warnings if "origin" not in warning and "orography" not in warning
    ]


@pytest.mark.parametrize("order", [1, -1])
def test_surface_pressure_is_preferred_to_its_logarithm(write, out, order):
    content = [field(SP, regular(), step=3), field(LNSP, spectral(), level=1, step=3)][::order]
    made = convert(write(b"".join(content)), out, O8)
    held = read(made.files[0].path)
    np.testing.assert_allclose(held["sp"][0], formula(SP, 3)(held["latitudes"], held["longitudes"]), atol=1)
    assert "repeated" not in " ".join(made.warnings)


def test_run_of_the_short_cut_off_stream_takes_the_orography_of_the_main_one(write, out):
    content = field(SP, regular(), time=RUN + timedelta(hours=6), step=3, marsStream="scda")
    held = read(convert(write(content + field(Z, regular())), out, O8).files[0].path)
    np.testing.assert_allclose(held["z"], formula(Z)(held["latitudes"], held["longitudes"]) / 9.80665, atol=1)


@pytest.mark.parametrize("hours_of_z", [0, -24])
def test_orography_of_another_origin_is_named_and_displaces_no_analysis(write, out, hours_of_z):
    content = b"".join(field(SP, regular(), **at(hour)) for hour in range(3))
    made = convert(write(content + field(Z, regular(), time=at(hours_of_z)["time"])), out, O8)
    assert spans(made.files) == [(0, 2)]
    assert "z" not in read(made.files[0].path)
    assert "ecmf/od/oper/0001, so it is not the orography of ecmf/ea/oper/0001" in " ".join(made.warnings)
