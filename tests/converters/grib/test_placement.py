"""Every grid that is taken has its points where eccodes says that they are."""

import random
from collections import Counter

import eccodes
import numpy as np
import pytest

from auxstage.converters import convert
from auxstage.converters.grib.codes import Keys
from auxstage.converters.grib.geometry import UnsuitableError, read_geometry
from auxstage.converters.samples.grib import message, wave
from tests.forecast_files import RUN, changed, key_of, read

PLAIN = {edition: message(134, RUN, 3, wave(0), edition=edition) for edition in (1, 2)}
CLASSIC = key_of(PLAIN[2], "pl")
OCTAHEDRAL = np.r_[20:148:4, 144:16:-4]
LOPSIDED = np.r_[20:148:4, CLASSIC[32:]]
LATITUDES = np.array(list(eccodes.codes_get_gaussian_latitudes(32)))


def opened(edition, rows, latitudes, longitudes, **scanning):
    """An eccodes handle of such a message, as it is after its corners were rounded to be written."""
    handle = eccodes.codes_new_from_message(PLAIN[edition])
    eccodes.codes_set_array(handle, "pl", rows)
    for axis, ends in (("latitude", latitudes), ("longitude", longitudes)):
        for end, degrees in zip(("First", "Last"), ends, strict=True):
            eccodes.codes_set(handle, f"{axis}Of{end}GridPointInDegrees", float(degrees))
    for key, flag in scanning.items():
        if flag:
            eccodes.codes_set(handle, key, 1)
    eccodes.codes_set_values(handle, np.arange(rows.sum(), dtype=float))
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return eccodes.codes_new_from_message(content)


def longitudes_by_eccodes(edition, rows, latitudes, longitudes):
    """The longitudes of each row of a southward, eastward scan, or None if eccodes loses count of them."""
    handle = opened(edition, rows, latitudes, longitudes)
    try:
        found = [eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes")]
    finally:
        eccodes.codes_release(handle)
    if not np.array_equal(found[0], np.repeat(LATITUDES, rows)):
        return None
    return np.split(found[1], np.cumsum(rows)[:-1])


@pytest.mark.parametrize("edition", [1, 2])
def test_any_corners_and_scanning_mode_are_placed_as_by_eccodes_or_refused(edition):
    """On reduced grids eccodes follows only the usual scan, so any other is held against its mirror image."""
    chance, outcomes = random.Random(edition), Counter()
    for _ in range(130):
        rows = chance.choice([CLASSIC, OCTAHEDRAL, LOPSIDED])
        spacing = 360 / rows.max()
        point = chance.choice([0, 0, -180, 180, 90, spacing, spacing * chance.randrange(-60, 60)])
        first = round(point + chance.choice([0, 0, 0.001, -0.001]), 3 * edition)
        last = round(point + 360 - chance.choice([spacing, 360 / 128, spacing / 2, 0.001, 0]), 3 * edition)
        if edition == 2:
            first, last = first % 360, last % 360 or 360
        north = chance.choice([LATITUDES[0], 87.863, 90])
        northward, westward = chance.random() < 0.3, chance.random() < 0.3
        alternating = edition == 2 and chance.random() < 0.3
        case = (edition, rows.max(), north, first, last, northward, westward, alternating)

        mirrored = (-first, -last) if edition == 1 else (360 - first, 360 - last)
        handle = opened(
            edition,
            rows[::-1] if northward else rows,
            (-north, north) if northward else (north, -north),
            mirrored if westward else (first, last),
            jScansPositively=northward,
            iScansNegatively=westward,
            alternativeRowScanning=alternating,
        )
        try:
            geometry = read_geometry(Keys(handle))
        except UnsuitableError:
            assert first or last < 360 - 2 * spacing, case
            outcomes["refused"] += 1
            continue
        finally:
            eccodes.codes_release(handle)
        if (stored := longitudes_by_eccodes(edition, rows, (north, -north), (first, last))) is None:
            continue

        points = [
            np.c_[np.full(len(row), latitude), -row if westward else row]
            for latitude, row in zip(LATITUDES, stored, strict=True)
        ][:: -1 if northward else 1]
        points = np.concatenate([row[::-1] if alternating and n % 2 else row for n, row in enumerate(points)])
        placed = points if geometry.order is None else points[geometry.order]
        assert np.array_equal(placed[:, 0], np.repeat(geometry.grid.latitudes, rows)), case
        layout = np.concatenate([np.arange(length) * 360 / length for length in geometry.grid.row_lengths])
        assert abs((placed[:, 1] - layout + 180) % 360 - 180).max() < 1e-6, case
        outcomes["from 0" if not first else "from elsewhere"] += 1
    assert min(outcomes[kind] for kind in ("refused", "from 0", "from elsewhere")) >= 5, outcomes


@pytest.mark.parametrize(("edition", "first", "last"), [(1, -179.999, 180.0), (2, 0.001, 360.0)])
def test_grid_that_starts_just_past_a_point_starts_at_the_next(write, out, edition, first, last):
    content = changed(
        PLAIN[edition], longitudeOfFirstGridPointInDegrees=first, longitudeOfLastGridPointInDegrees=last
    )
    content = changed(content, values=key_of(content, "longitudes") % 360 + 100_000)
    held = read(convert(write(content), out).files[0].path)
    np.testing.assert_allclose(held["sp"][0] - 100_000, held["longitudes"], atol=0.02)


def test_corner_that_was_rounded_past_its_point_still_starts_there(write, out):
    """GRIB 1 has 2.8125 degrees as 2.813."""
    rows = [np.arange(1, length + 1) % length * 360 / length for length in CLASSIC]
    corners = {"longitudeOfFirstGridPointInDegrees": 2.8125, "longitudeOfLastGridPointInDegrees": 360.0}
    content = changed(PLAIN[1], **corners, values=np.concatenate(rows) + 100_000)
    held = read(convert(write(content), out).files[0].path)
    np.testing.assert_allclose(held["sp"][0] - 100_000, held["longitudes"], atol=0.02)
