import re
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from auxstage.errors import QueryError
from auxstage.missions.packs import load_missions
from auxstage.missions.reading import PackError
from auxstage.reports.orbits import Orbits
from auxstage.selection.times import parse_time
from auxstage.selection.windows import DAY, HOUR, to_micros
from tests.reports.timelines import MISSIONS, S5P, ZERO

ORBITS = Orbits.of(S5P, "RPRO", ZERO)
MINUTE = HOUR // 60


def test_numbers_and_times_are_those_of_real_products(shared):
    text = "".join(path.read_text() for path in (shared / "data/selection").glob("s5p-*"))
    names = set(re.findall(r"S5P_\w{4}_L[12]\w{8}_(\d{8}T\d{6})_(\d{8}T\d{6})_(\d{5})_", text))
    real = [(*(to_micros(parse_time(end)) for end in ends), int(number)) for *ends, number in names]
    whole = [(start, stop, number) for start, stop, number in real if HOUR < stop - start < 2 * HOUR]
    assert len(whole) > 200
    for start, stop, number in whole:
        assert list(ORBITS.worked_on(start, stop)) == [number]
        assert abs(ORBITS[number].window.start - start) < 8 * MINUTE


@given(st.integers(0, 20_000 * DAY), st.integers(0, 2 * DAY), st.integers(-1, 1), st.booleans())
def test_orbits_of_a_period_cover_it_and_none_is_spare(start, length, offset, is_at_an_end):
    if is_at_an_end:
        start = ORBITS[ORBITS.index_at(start)].window.start + offset
    windows = [ORBITS[index].window for index in ORBITS.meeting(start, start + length)]
    assert [it.start for it in windows[1:]] == [it.stop for it in windows[:-1]]
    assert windows[0].start <= start < windows[0].stop
    assert length == 0 or windows[-1].start < start + length <= windows[-1].stop


def test_job_counts_for_the_orbits_that_it_is_mostly_in():
    _, (start, stop, *_) = ORBITS[10_000]
    assert list(ORBITS.worked_on(start - MINUTE, start + 4 * MINUTE)) == [10_000]
    assert list(ORBITS.worked_on(start - 9 * MINUTE, stop + 9 * MINUTE)) == [10_000]
    assert list(ORBITS.worked_on(start, ORBITS[10_002].window.stop)) == [10_000, 10_001, 10_002]


def test_orbits_have_no_number_before_the_launch_or_without_a_reference():
    assert ORBITS[ORBITS.index_at(to_micros(datetime(2017, 1, 1, tzinfo=UTC)))].number is None
    zero = to_micros(ZERO)
    for orbits, minutes in (
        (Orbits.of(MISSIONS.named("MIPAS"), "RPRO", ZERO), 101),
        (Orbits.of(S5P, "NRTI", ZERO, timedelta(minutes=5)), 5),
    ):
        number, window = orbits[1]
        assert (number, window[:2]) == (None, (zero + minutes * MINUTE, zero + 2 * minutes * MINUTE))


def test_pack_needs_a_sound_orbit_or_the_query_a_granule(tmp_path):
    pack = tmp_path / "toy.toml"
    pack.write_text('name = "TOY"\nmodes = ["LIVE"]\n')
    with pytest.raises(QueryError, match="granule=100m"):
        Orbits.of(load_missions(tmp_path).named("TOY"), "LIVE", ZERO)
    pack.write_text('name = "S5P"\norbit = { number = 5, start = 2020-01-01T00:00:00Z, period = "1h" }\n')
    number, window = Orbits.of(load_missions(tmp_path).named("S5P"), "RPRO", ZERO)[6]
    assert (number, window.start) == (6, to_micros(ZERO) + HOUR)
    pack.write_text(pack.read_text().replace("1h", "0"))
    with pytest.raises(PackError, match="from a minute to a year"):
        load_missions(tmp_path)
