from contextlib import ExitStack

import pytest

from tests.pull.providers import Mirror, OtherAuxip, Site


@pytest.fixture
def service(open_service, clock):
    return open_service(clock=clock, max_upload="1MB")


@pytest.fixture
def open_site():
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(Site(**options))


@pytest.fixture
def site(open_site):
    return open_site()


@pytest.fixture
def auxip(site):
    return OtherAuxip(site)


@pytest.fixture
def mirror_of(service, clock):
    return lambda source: Mirror(service, clock, source)
