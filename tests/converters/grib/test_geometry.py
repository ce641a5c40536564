import numpy as np
import pytest

from auxstage.converters import InputError, convert
from auxstage.converters.samples.grib import message, wave
from tests.forecast_files import RUN, changed, key_of, read

NUMBERED = np.arange(len(wave(0)), dtype=float)
"""Each point's value is its place in the layout's order."""
PLAIN = message(134, RUN, 3, NUMBERED)
ROWS = np.split(NUMBERED, np.cumsum(key_of(PLAIN, "pl"))[:-1])
NORTH, EAST = 87.863799, 357.1875


def corners(first_latitude=NORTH, first_longitude=0.0, last_longitude=EAST):
    return {
        "latitudeOfFirstGridPointInDegrees": first_latitude,
        "latitudeOfLastGridPointInDegrees": -first_latitude,
        "longitudeOfFirstGridPointInDegrees": first_longitude,
        "longitudeOfLastGridPointInDegrees": last_longitude,
    }


SCANS = {
    "northward": (ROWS[::-1], {"jScansPositively": 1, **corners(-NORTH)}),
    "westward": (
        [row[::-1] for row in ROWS],
        {"iScansNegatively": 1, **corners(first_longitude=EAST, last_longitude=0.0)},
    ),
    "from the date line": (
        [np.roll(row, len(row) // 2) for row in ROWS],
        corners(first_longitude=-180.0, last_longitude=EAST - 180),
    ),
}


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize("scan", SCANS)
def test_points_come_out_north_to_south_and_eastward_from_zero(write, out, scan, edition):
    rows, keys = SCANS[scan]
    content = changed(message(134, RUN, 3, np.concatenate(rows), edition=edition), **keys)
    np.testing.assert_array_equal(read(convert(write(content), out).files[0].path)["sp"][0], NUMBERED)


def test_rows_that_alternate_are_straightened(write, out):
    rows = [row[::-1] if number % 2 else row for number, row in enumerate(ROWS)]
    content = changed(message(134, RUN, 3, np.concatenate(rows)), alternativeRowScanning=1)
    np.testing.assert_array_equal(read(convert(write(content), out).files[0].path)["sp"][0], NUMBERED)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"jScansPositively": 1}, "contradict its scanning mode"),
        (corners(-NORTH), "contradict its scanning mode"),
        ({"iScansNegatively": 1}, "contradict its scanning mode"),
        (corners(first_latitude=60.0), "regional"),
        (corners(last_longitude=180.0), "regional"),
        (corners(first_longitude=1.0, last_longitude=EAST + 1), "shifted"),
        (corners(first_longitude=0.001, last_longitude=359.0), "in doubt at which point its rows start"),
        ({"scanningMode": 8}, "staggered"),
    ],
)
def test_grid_whose_orientation_is_in_doubt_is_refused(write, out, keys, cause):
    with pytest.raises(InputError, match=cause):
        convert(write(changed(PLAIN, **keys)), out)
