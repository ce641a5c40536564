import faulthandler
import os
import time

import pytest

from auxstage.converters import InputError, convert
from auxstage.converters.isolation import ChildError, CrashError, Isolation, LimitError
from tests.forecast_files import assert_holds, profile

pytestmark = pytest.mark.filterwarnings("ignore:.*fork")


def abort(progress):
    faulthandler.disable()
    os.abort()


def hang(progress):
    progress(os.getpid(), 0)
    time.sleep(60)


def hoard(progress):
    return bytearray(64 << 30)


def divide_by_zero(progress):
    return 1 / 0


def test_conversion_in_a_child_reports_progress_and_results(write, out):
    reports, content = [], profile(levels=(1, 2, 3))
    made = convert(write(content), out, progress=lambda *r: reports.append(r), isolation=Isolation())
    assert_holds(made.files[0].path, content)
    assert reports == [(1, 3), (2, 3), (3, 3)]


def test_bad_input_is_still_bad_input_in_a_child(write, out):
    with pytest.raises(InputError, match="truncated"):
        convert(write(profile()[:-9]), out, isolation=Isolation())


def test_crash_takes_only_the_child():
    with pytest.raises(CrashError, match="SIGABRT"):
        Isolation(start_method="fork").run(abort)


@pytest.mark.slow
def test_child_that_hangs_is_ended():
    pids = []
    with pytest.raises(LimitError, match="time limit"):
        Isolation(time_limit=3, start_method="fork").run(hang, progress=lambda pid, _: pids.append(pid))
    with pytest.raises(ProcessLookupError):
        os.kill(pids[0], 0)


def test_child_is_ended_when_its_caller_gives_up():
    pids = []

    def give_up():
        if pids:
            raise InterruptedError

    isolation = Isolation(start_method="fork", while_waiting=give_up)
    with pytest.raises(InterruptedError):
        isolation.run(hang, progress=lambda pid, _: pids.append(pid))
    with pytest.raises(ProcessLookupError):
        os.kill(pids[0], 0)


def test_child_is_held_to_its_memory_limit():
    with pytest.raises(LimitError, match="memory limit"):
        Isolation(memory_limit=8 << 30, start_method="fork").run(hoard)


def test_our_own_fault_does_not_pass_for_bad_input():
    with pytest.raises(ChildError, match="ZeroDivisionError"):
        Isolation(start_method="fork").run(divide_by_zero)


def own_niceness(progress):
    return os.nice(0)


def test_child_takes_a_lower_priority_and_leaves_ours_alone():
    ours = os.nice(0)
    assert Isolation(start_method="fork", niceness=3).run(own_niceness) == min(ours + 3, 19)
    assert os.nice(0) == ours
