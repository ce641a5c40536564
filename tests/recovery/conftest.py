from contextlib import ExitStack
from datetime import timedelta

import pytest

from auxstage.lifecycle import retention
from tests.forecast_files import RUN, surface
from tests.recovery.deployments import TestDeployment
from tests.recovery.history import add_pack


@pytest.fixture
def new_deployment(tmp_path, backend):
    with ExitStack() as stack:
        yield lambda name, settings=None: TestDeployment(
            tmp_path / name, backend() if settings is None else settings, stack
        )


@pytest.fixture
def deployment(new_deployment):
    """With the operator's pack, and nothing else yet."""
    deployment = new_deployment("data")
    add_pack(deployment.data)
    return deployment


@pytest.fixture
def expiring(deployment):
    """Two forecast runs, and a function that has retention delete more files than a command reads ahead."""
    now = [RUN]
    service = deployment.open_service(clock=lambda: now[0], keep_raw="0", expiry_grace="0")
    for run in (RUN, RUN + timedelta(days=1)):
        service.deliver(b"".join(surface(step, run=run) for step in range(3, 49, 3)))

    def expire():
        now[0] += timedelta(days=30)
        assert retention.apply(service.deployment, "test").purged.files > 10

    return service, expire
