import pytest

from auxstage.converters import Options, convert
from tests.downloads import model_levels, single_levels


@pytest.fixture(scope="package")
def met(tmp_path_factory):
    """The surface, humidity and temperature files of T+3, T+6 and T+9, on N48."""
    folder = tmp_path_factory.mktemp("met")
    content = b"".join(model_levels((1, 60, 137), step=step) + single_levels(step=step) for step in (3, 6, 9))
    (folder / "download.grib").write_bytes(content)
    return [file.path for file in convert(folder / "download.grib", folder, Options(grid="N48")).files]
