"""The month's scenario, shortened to a week that has every kind of event."""

import pytest

from tests.month import events
from tests.month.operations import operate
from tests.month.script import WEEK, script
from tests.reference_s5p import JOBS, MODES

pytestmark = pytest.mark.slow

SEED = 0


@pytest.fixture(scope="module")
def week(tmp_path_factory, _clean_environment):
    return operate(tmp_path_factory.mktemp("week"), WEEK, SEED)


def test_every_answer_and_its_files_are_right_and_replay_the_same(week):
    assert week.answers.wrong[:3] == []
    assert week.answers.replayed == week.answers.checked > len(JOBS) * 14 * WEEK.days


def test_storage_memory_and_open_files_level_off_and_nothing_goes_too_soon(week):
    assert week.faults[:3] == []
    assert week.downloads.keys() == {200, 410}


def test_week_has_every_kind_of_event_fate_and_answer(week):
    happened = [event for _, event in script(WEEK, SEED)]
    assert set(map(type, happened)) == set(events.Event.__args__)
    forecasts = [it for it in happened if isinstance(it, events.Grib)]
    assert {it.edition for it in forecasts} == {1, 2}
    assert {it.flaw for it in forecasts} == {None, *events.FLAWS}
    assert {it.origin for it in forecasts} == {None, *events.FOREIGN_ORIGINS}
    assert week.fates.keys() == {"done", "duplicate", "rejected"}
    assert week.answers.seen.keys() >= {
        *((mode, status) for mode in MODES for status in ("ready", "degraded", "blocked")),
        *((mode, "AUX_MET_TP", status) for mode in ("OFFL", "RPRO") for status in ("fallback", "absent")),
        *(("NRTI", type_, "fallback") for type_ in ("AUX_NISE__", "AUX_CTMFCT", "AUX_MET_QP")),
        ("NRTI", "AUX_MET_2D", "absent"),
    }
