import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.serving import Server

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_environment(tmp_path_factory):
    """Neither the developer's settings nor a service that they run may reach a test."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AUXSTAGE_")]:
            patch.delenv(name)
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


@pytest.fixture(scope="module")
def server(tmp_path_factory, _own_environment):
    """One real service for the tests of a file. Each test uses forecast runs of its own."""
    with Server(tmp_path_factory.mktemp("service") / "data", MET_LEVELS="1", INBOX_SETTLE="1s") as running:
        yield running
