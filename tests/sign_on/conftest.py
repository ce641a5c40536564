import pytest

from tests.sign_on.provider import Provider


@pytest.fixture(scope="module")
def provider():
    with Provider() as running:
        yield running
