from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from tests.forecast_files import profile
from tests.inputs import name_of, table
from tests.threaded_server import ThreadedServer

NOTICE = "All of it is <b>synthetic</b>."


@pytest.fixture(scope="module")
def site(tmp_path_factory, backend, _clean_environment):
    """A service with an active table, and three recent forecast runs of which the second never came."""
    with ThreadedServer(
        tmp_path_factory.mktemp("console") / "data", MET_LEVELS="1", NOTICE=NOTICE, **backend()
    ) as server:
        last = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=1)
        for run in (last - timedelta(hours=24), last):
            server.deliver(b"".join(profile(step, run=run) for step in (3, 6, 9, 12)), f"run-{run:%d%H}")
        server.deliver(table("LUT_AAI___"), name_of("LUT_AAI___"), activate=True, reason="The first")
        yield SimpleNamespace(server=server, missing_run=last - timedelta(hours=12))
