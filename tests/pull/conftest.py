from contextlib import ExitStack

import pytest

from tests.pull.providers import Clock, Mirror, OtherAuxip, Site


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def ground(open_ground, clock):
    return open_ground(clock=clock, max_upload="1MB")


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
def mirror_of(ground, clock):
    return lambda source: Mirror(ground, clock, source)
