import pytest

from auxstage.converters import InputError, Source
from auxstage.converters.configuration import read


@pytest.fixture
def source(write):
    def source(content, name="a.cfg"):
        return Source(write(content.encode() if isinstance(content, str) else content, name), name)

    return source


@pytest.fixture
def faults(source):
    def faults(content, syntax):
        with pytest.raises(InputError) as raised:
            read(source(content), syntax)
        return raised.value.faults

    return faults
