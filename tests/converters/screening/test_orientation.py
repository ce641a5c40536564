from functools import cache

import numpy as np
import pytest

from auxstage.converters import Options, convert
from auxstage.converters.samples.grib import message, points
from auxstage.converters.screening import Limits, orientation
from auxstage.deployment import load_types
from tests.forecast_files import RUN, changed, decoded, key_of, messages

TYPES = load_types()
PRESSURE = Limits(relief="pressure")
MISTAKES = {
    "": (False, False, False),
    "flipped north to south": (True, False, False),
    "turned by 180° of longitude": (False, False, True),
    "flipped north to south and turned by 180° of longitude": (True, False, True),
    "mirrored east to west": (False, True, False),
    "flipped north to south and mirrored east to west": (True, True, False),
    "mirrored east to west and turned by 180° of longitude": (False, True, True),
    "flipped north to south, mirrored east to west and turned by 180° of longitude": (True, True, True),
}


def misplaced(values, row_lengths, flip, mirror, turn):
    rows = np.split(values, np.cumsum(row_lengths)[:-1])
    rows = [np.roll(row[::-1] if mirror else row, turn * len(row) // 2) for row in rows]
    return np.concatenate(rows[::-1] if flip else rows)


@cache
def pressures(shared):
    """The real surface pressure of ten centres, each with its latitudes and longitudes."""
    found = messages((shared / "data/grib/mixed_tigge_sp_10centres_jpeg.grib2").read_bytes())
    return [(decoded(it)[0].exact, key_of(it, "latitudes"), key_of(it, "longitudes")) for it in found]


def nearest(values, latitudes, longitudes, wanted):
    """Return a field's values at some points, by eccodes' own coordinates."""
    rows = np.unique(latitudes)
    in_row = {row: np.flatnonzero(latitudes == row) for row in rows}
    for latitude, longitude in wanted:
        row = in_row[rows[abs(rows - latitude).argmin()]]
        yield values[row[abs((longitudes[row] - longitude + 180) % 360 - 180).argmin()]]


def assert_named(faults, mistake):
    assert [fault.partition("; it looks ")[2].partition(".")[0] for fault in faults] == [mistake] * bool(
        mistake
    )


@pytest.mark.parametrize("mistake", MISTAKES)
def test_real_orography_is_refused_exactly_when_misplaced(shared, write, out, mistake):
    real = (shared / "data/grib/rgg_O160_z_sfc.grib1").read_bytes()
    values = misplaced(decoded(real)[0].exact, key_of(real, "pl"), *MISTAKES[mistake])
    made = convert(write(changed(real, values=values)), out, Options(parts=True), types=TYPES)
    assert_named(made.mismatches, mistake)


def test_real_orography_in_metres_is_refused(shared, write, out):
    real = (shared / "data/grib/rgg_O160_z_sfc.grib1").read_bytes()
    content = changed(real, values=decoded(real)[0].exact / 9.80665)
    (fault,) = convert(write(content), out, Options(parts=True), types=TYPES).mismatches
    assert "looks like height in metres" in fault


@pytest.mark.slow_after_first
@pytest.mark.parametrize("packing", ["grid_simple", "grid_ccsds"])
def test_real_pressure_on_a_coarse_grid_is_refused_exactly_when_misplaced(shared, write, out, packing):
    values = np.array([*nearest(*pressures(shared)[4], zip(*map(np.degrees, points(32)), strict=True))])
    right = message(134, RUN, 3, values, keys={"packingType": packing})
    for mistake, how in MISTAKES.items():
        content = changed(right, values=misplaced(values, key_of(right, "pl"), *how))
        assert_named(convert(write(content), out, types=TYPES).mismatches, mistake)


def test_scanning_mode_is_undone_before_the_earth_is_looked_for(shared, write, out):
    real = (shared / "data/grib/rgg_O160_z_sfc.grib1").read_bytes()
    north = key_of(real, "latitudeOfFirstGridPoint")[0]
    northward = changed(
        real, jScansPositively=1, latitudeOfFirstGridPoint=-north, latitudeOfLastGridPoint=north
    )
    flipped = misplaced(decoded(real)[0].exact, key_of(real, "pl"), True, False, False)
    for content, mistake in ((northward, "flipped north to south"), (changed(northward, values=flipped), "")):
        assert_named(convert(write(content), out, Options(parts=True), types=TYPES).mismatches, mistake)


def test_real_pressure_of_ten_centres_shows_each_mistake(shared):
    for values, latitudes, longitudes in pressures(shared):
        wanted = [
            (-north if flip else north, (-east if mirror else east) + 180 * turn)
            for flip, mirror, turn in MISTAKES.values()
            for north, east in orientation.POINTS
        ]
        sampled = np.reshape([*nearest(values, latitudes, longitudes, wanted)], (len(MISTAKES), -1))
        for mistake, at_points in zip(MISTAKES, sampled, strict=True):
            assert_named(filter(None, [orientation.fault(at_points, PRESSURE)]), mistake)


def test_field_that_shows_no_earth_passes():
    rng, (north, east) = np.random.default_rng(1), np.radians(orientation.POINTS).T
    for _ in range(300):
        low, (rows, columns), phases = rng.uniform(45000, 100000), rng.integers(0, 6, 2), rng.uniform(0, 7, 2)
        waves = (1 + np.sin(rows * north + phases[0]) * np.sin(columns * east + phases[1])) / 2
        for share in (waves, rng.random(north.size), np.zeros(north.size)):
            assert orientation.fault(low + share * (105000 - low), PRESSURE) is None
