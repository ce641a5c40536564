import netCDF4
import numpy as np
import pytest

from auxstage.converters import InputError, Source
from auxstage.converters.sampling import read_swath
from tests.forecast_files import RUN
from tests.swaths import day_side, swath_file


def orbit(folder, units, value):
    path = swath_file(folder / "orbit.nc", RUN, np.zeros(2), *day_side(2, 2))
    with netCDF4.Dataset(path, "a") as root:
        root["PRODUCT/delta_time"].units, root["PRODUCT/delta_time"][:] = units, value
    return Source.of(path)


@pytest.mark.parametrize(
    ("units", "value"),
    [
        ("ms", 57_600_000),
        ("milliseconds since 2017-11-28 00:00:00", 57_600_000),
        ("milliseconds since yyyy-mm-dd 00:00:00", 57_600_000),
        ("milliseconds since 2017-11-28T15:00:00Z", 3_600_000),
        ("seconds", 57_600),
    ],
)
def test_delta_time_is_read_in_its_units(tmp_path, units, value):
    assert (read_swath(orbit(tmp_path, units, value)).time == np.datetime64("2017-11-28T16:00")).all()


def test_unknown_units_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"orbit.nc: its geolocation cannot be read .*ticks"):
        read_swath(orbit(tmp_path, "ticks", 1))
