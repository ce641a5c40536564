"""The suite's own markers, tried on a small suite that pytester runs."""

import pytest

SUITE = """
import pytest

def test_quick():
    pass

@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 2])
def test_long(number):
    pass

@pytest.mark.both_backends
def test_twice(backend_name):
    pass
"""
QUICK, LONG = {"test_quick", "test_twice[disk]"}, {"test_long[1]", "test_long[2]"}
CLUSTER = {"test_twice[cluster]"}


@pytest.fixture
def run(pytester, monkeypatch):
    # Loading every installed plug-in would take longer than the small suite.
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    pytester.makeini("[pytest]\nmarkers =\n  slow\n  slow_after_first\n  both_backends\n  disk_only")

    def run(suite, *arguments):
        pytester.makepyfile(test_small=suite)
        return pytester.runpytest("-p", "tests.markers", *arguments)

    return run


def passed(result):
    return {report.nodeid.partition("::")[2] for report in result.reprec.listoutcomes()[0]}


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ([], QUICK),
        (["test_small.py"], QUICK),
        (["--slow"], QUICK | LONG | CLUSTER),
        (["-m", "slow"], LONG | CLUSTER),
        (["-m", "both_backends"], {"test_twice[disk]"}),
        (["test_small.py::test_long"], LONG),
        (["test_small.py::test_twice[cluster]"], CLUSTER),
        (["--all-on-cluster"], {"test_quick"} | CLUSTER),
    ],
)
def test_slow_test_runs_only_if_it_is_asked_for(run, arguments, expected):
    assert passed(run(SUITE, *arguments)) == expected


def test_first_case_stands_for_the_others_until_the_slow_ones_are_asked_for(run):
    suite = """
        import pytest

        @pytest.mark.both_backends
        @pytest.mark.slow_after_first
        @pytest.mark.parametrize("seed", [7, 8])
        def test_it(backend_name, seed):
            pass
        """
    assert passed(run(suite)) == {"test_it[disk-7]"}
    assert passed(run(suite, "-m", "slow")) == {"test_it[disk-8]", "test_it[cluster-7]"}
    assert passed(run(suite, "--slow", "--all-on-cluster")) == {"test_it[cluster-7]", "test_it[cluster-8]"}


def test_one_line_says_how_to_run_what_was_left_out(run):
    assert "Slow tests left out: 3. Add --slow to run them too." in run(SUITE).outlines
    assert "left out" not in run(SUITE, "--slow").stdout.str()


def test_both_backends_fails_a_test_that_does_not_ask_for_the_backend(run):
    result = run(
        """
        import pytest

        pytestmark = pytest.mark.both_backends

        @pytest.fixture
        def catalog(backend_name):
            pass

        def test_through_a_fixture(catalog):
            pass

        @pytest.mark.disk_only
        def test_about_the_disk(tmp_path):
            pass

        def test_forgetful(tmp_path):
            pass
        """,
        "--slow",
    )
    result.assert_outcomes(passed=3, errors=1)
    result.stdout.fnmatch_lines(["test_small.py::test_forgetful is marked*fixture `backend`*`disk_only`."])
