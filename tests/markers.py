"""The pytest plug-in behind the markers `slow`, `slow_after_first`, `both_backends` and `disk_only`."""

import re

import pytest

_LEFT_OUT = pytest.StashKey[int]()


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="Also run the tests that are marked `slow`.")
    parser.addoption(
        "--all-on-cluster",
        action="store_true",
        help="Run on PostgreSQL and S3 each test that can, with or without `both_backends`.",
    )


@pytest.fixture(scope="module")
def backend_name(request):
    """Return `disk` for SQLite and a folder, or `cluster` for PostgreSQL and S3."""
    return getattr(request, "param", "disk")


def pytest_generate_tests(metafunc):
    if "backend_name" not in metafunc.fixturenames:
        return
    if metafunc.definition.get_closest_marker("disk_only"):
        names = ["disk"]
    elif metafunc.config.getoption("--all-on-cluster"):
        names = ["cluster"]
    elif metafunc.definition.get_closest_marker("both_backends"):
        names = ["disk", pytest.param("cluster", marks=pytest.mark.slow)]
    else:
        return
    metafunc.parametrize("backend_name", names, indirect=True, scope="module")


def pytest_runtest_setup(item):
    """Fail a test that claims both back ends, but would run once and on neither's settings."""
    claims_both = item.get_closest_marker("both_backends") and not item.get_closest_marker("disk_only")
    if claims_both and "backend_name" not in item.fixturenames:
        pytest.fail(
            f"{item.nodeid} is marked `both_backends`, but does not ask for the backend. Take its settings"
            " from the fixture `backend`, or from one that does, such as `service` or `server`. If it is"
            " about the disk, or touches neither catalog nor store, mark it `disk_only`.",
            pytrace=False,
        )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Leave out the slow tests, unless `--slow`, `-m` or a node id asks for them."""
    if not config.getoption("--all-on-cluster"):
        _drop_later_cases_on_cluster(items)
    _mark_later_cases_slow(items)
    if config.getoption("--slow") or re.search(r"\bslow\b", config.getoption("markexpr")):
        return
    left_out = [item for item in items if item.get_closest_marker("slow") and not _is_named(item)]
    config.hook.pytest_deselected(items=left_out)
    deselected = set(left_out)
    items[:] = [item for item in items if item not in deselected]
    config.stash[_LEFT_OUT] = len(left_out)
    if hasattr(config, "workeroutput"):
        config.workeroutput["left_out"] = len(left_out)


def _drop_later_cases_on_cluster(items):
    """Run only the first case of a `slow_after_first` test a second time, on the other back end."""
    seen, kept = set(), []
    for item in items:
        is_again = item.get_closest_marker("slow_after_first") and _is_on_cluster(item)
        if not (is_again and item.function in seen) or _is_named(item):
            kept.append(item)
        seen |= {item.function} if is_again else set()
    items[:] = kept


def _is_on_cluster(item):
    return hasattr(item, "callspec") and item.callspec.params.get("backend_name") == "cluster"


def _mark_later_cases_slow(items):
    seen = set()
    for item in items:
        if item.get_closest_marker("slow_after_first") and not item.get_closest_marker("slow"):
            if item.function in seen:
                item.add_marker(pytest.mark.slow)
            seen.add(item.function)


def _is_named(item):
    """Return whether the command line has the test's node id, with or without its parameters."""
    full_name = item.nodeid.partition("::")[2]
    names = full_name, full_name.partition("[")[0]
    for argument in item.config.args:
        path, _, name = argument.partition("::")
        if name in names and (item.config.invocation_params.dir / path).resolve() == item.path.resolve():
            return True
    return False


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node):
    """Take the count from a worker of pytest-xdist, because only the workers collect."""
    if left_out := getattr(node, "workeroutput", {}).get("left_out"):
        node.config.stash[_LEFT_OUT] = left_out


def pytest_terminal_summary(terminalreporter, config):
    if left_out := config.stash.get(_LEFT_OUT, 0):
        terminalreporter.write_line(f"Slow tests left out: {left_out}. Add --slow to run them too.")
