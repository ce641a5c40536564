import pytest

from tests.backends import as_settings
from tests.baselines.site import BaselineFixture


@pytest.fixture
def baseline(tmp_path, backend):
    baseline = BaselineFixture(as_settings(backend(), data=tmp_path).catalog)
    for name in (f"{type_}{number}" for type_ in "ABC" for number in range(4)):
        baseline.offer(name)
    yield baseline
    baseline.catalog.close()
