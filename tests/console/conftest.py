from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from tests.console.browser import Browser
from tests.console.deployments import Cluster, OneProcess
from tests.forecast_files import profile
from tests.inputs import name_of, table
from tests.threaded_server import ThreadedServer

NOTICE = "All of it is <b>synthetic</b>."


@pytest.fixture(scope="module")
def console_settings(request):
    """The `SETTINGS` of a file of tests. A file whose settings need a fixture overrides this one."""
    return getattr(request.module, "SETTINGS", {})


@pytest.fixture(scope="module")
def deployment(tmp_path_factory, backend_name, backend, console_settings, _clean_environment):
    """An empty service: one process on SQLite, or two APIs on PostgreSQL and S3 behind a TLS proxy."""
    kind = OneProcess if backend_name == "disk" else Cluster
    settings = {"MET_LEVELS": "1"} | console_settings | backend()
    with kind(tmp_path_factory.mktemp("console") / "data", **settings) as running:
        yield running


@pytest.fixture(scope="session")
def chromium():
    with Browser() as started:
        yield started


@pytest.fixture(scope="session")
def other_chromium():
    with Browser() as started:
        yield started


@pytest.fixture(scope="module")
def first(chromium, deployment):
    """A browser that is signed in as `first-operator`, whose secret is its `token`."""
    yield from _as_operator(chromium, deployment, "first-operator")


@pytest.fixture(scope="module")
def second(other_chromium, deployment):
    """Another browser, which is signed in as `second-operator`."""
    yield from _as_operator(other_chromium, deployment, "second-operator")


def _as_operator(browser, deployment, name):
    browser.token = deployment.api.post("/tokens", json={"name": name, "role": "operator"}).json()["token"]
    browser.emulate(1366)
    browser.sign_in(deployment.url, browser.token)
    yield browser
    browser.leave()


@pytest.fixture(scope="module")
def site(tmp_path_factory, backend, _clean_environment):
    """A service with an active table, and three recent forecast runs of which the second never came."""
    with ThreadedServer(
        tmp_path_factory.mktemp("console") / "data", MET_LEVELS="1", NOTICE=NOTICE, **backend()
    ) as server:
        # The last run is missed in NRTI for two days, which must not end while a file's tests run.
        soon = datetime.now(UTC) + timedelta(minutes=15)
        last = soon.replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=1)
        for run in (last - timedelta(hours=24), last):
            server.deliver(b"".join(profile(step, run=run) for step in (3, 6, 9, 12)), f"run-{run:%d%H}")
        server.deliver(table("LUT_AAI___"), name_of("LUT_AAI___"), activate=True, reason="The first")
        yield SimpleNamespace(server=server, missing_run=last - timedelta(hours=12))
