from datetime import date

import pytest

from auxstage.converters import Source
from auxstage.converters.samples import nise as sample_nise


@pytest.fixture(scope="session")
def maps():
    return sample_nise.maps()


@pytest.fixture
def delivered(tmp_path_factory, maps):
    """`delivered(name, day, ...)` makes a NISE file. As in the store, its path says nothing of it."""

    def delivered(name="NISE_SSMISF18_20171128.HDFEOS", day=date(2017, 11, 28), **variations):
        path = tmp_path_factory.mktemp("nise") / "input"
        sample_nise.write(path, day, **{"grids": maps} | variations)
        return Source(path, name)

    return delivered
