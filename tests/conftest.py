import gc
import os
from functools import partial
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests import backends
from tests.threaded_server import ThreadedServer

pytest_plugins = ["pytester", "tests.in_process", "tests.markers"]

SHARED = Path(__file__).resolve().parents[2] / "shared"
# They start first, so that no core is idle at the end.
LONGEST = {
    *("test_every_type", "test_faults", "test_week", "test_examples", "test_cluster", "test_service"),
    *("test_assembly", "test_retention", "test_mirror", "test_schema", "test_releases", "test_demo"),
    *("test_backup", "test_rebuild", "test_compatibility", "test_installation", "test_browser"),
}

# The tests make many objects and little garbage.
gc.set_threshold(50_000)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_xdist_auto_num_workers(config):
    """Use more workers than two cores have, since tests wait for servers. The slow ones wait most."""
    return 4 if config.getoption("--slow") else 3


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.stem not in LONGEST)
    # Hundreds of modules are loaded by now, and stay.
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _clean_environment(tmp_path_factory):
    """Neither the developer's settings nor a service that they run may reach a test."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AUXSTAGE_", "AWS_"))]:
            patch.delenv(name)
        # Hundreds of processes would each compile the whole source.
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
        # As `filterwarnings` in pyproject.toml has it for this process.
        patch.setenv("PYTHONWARNINGS", "error:auxstage.:DeprecationWarning")
        # Its threads would spin for a while in each process that loads numpy.
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the real sample files (../shared) are not beside this checkout")
    return SHARED


@pytest.fixture
def write(tmp_path):
    """`write(content, name)` makes an input file."""

    def write(content, name="input.grib"):
        path = tmp_path / "in" / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content)
        return path

    return write


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture(scope="session")
def postgres():
    with backends.Postgres() as running:
        yield running


@pytest.fixture(scope="module")
def replicated():
    """A PostgreSQL primary with a standby, which the tests of a file may fail over."""
    with backends.Replicated() as running:
        yield running


@pytest.fixture(scope="session")
def s3():
    with backends.S3() as running:
        yield running


@pytest.fixture
def cluster(postgres, s3):
    """The settings of a fresh database and bucket prefix, as `Server` takes them."""
    return backends.new_cluster(postgres, s3)


@pytest.fixture(scope="module")
def backend(request, backend_name):
    """`backend()` gives the settings of a fresh deployment."""
    if backend_name == "disk":
        return dict
    return partial(backends.new_cluster, *map(request.getfixturevalue, ("postgres", "s3")))


@pytest.fixture(scope="module")
def server(tmp_path_factory, backend, _clean_environment):
    """One service, in this process, for the tests of a file. Each test uses forecast runs of its own."""
    data = tmp_path_factory.mktemp("service") / "data"
    with ThreadedServer(data, MET_LEVELS="1", INBOX_SETTLE="1s", **backend()) as running:
        yield running
