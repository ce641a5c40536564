import pytest

from auxstage.client import Cache, Client
from tests.client.archive import Archive


@pytest.fixture
def archive():
    with Archive() as running:
        yield running


@pytest.fixture
def stage(tmp_path):
    """With no service, which registered files do not need."""

    def stage(resolution, into="work", limit=None, **options):
        client = Client(data=tmp_path / "no-service")
        return client.stage(resolution, tmp_path / into, cache=Cache(tmp_path / "cache", limit), **options)

    return stage
