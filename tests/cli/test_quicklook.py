import json

import pytest

from auxstage.converters import convert
from tests.forecast_files import decoded, key_of, profile
from tests.pictures import share_that_shows
from tests.serving import auxstage


@pytest.fixture
def file(write, out):
    return convert(write(profile(3, (60, 137)) + profile(6, (60, 137))), out).files[0].path


def test_fields_are_listed_and_one_is_drawn(file, out):
    assert "lev 60 to 137 (2)" in auxstage("quicklook", file).stdout
    choice = "--field", "t", "--level", 137, "--step", "20171128T180000"
    look = json.loads(auxstage("quicklook", file, *choice, "--out", out / "map.png", "--json").stdout)
    wanted = profile(6, (137,))
    points = key_of(wanted, "latitudes"), key_of(wanted, "longitudes")
    png = (out / "map.png").read_bytes()
    assert share_that_shows(png, look["legend"], *points, decoded(wanted)[0].values) > 0.9


def test_mistakes_end_with_one_line_and_spoil_nothing(file, out):
    before = file.read_bytes()
    for arguments, code, message in (
        ((file, "--field", "t", "--level", 5, "--out", out / "map.png"), 1, "Choose from 60, 137"),
        ((out / "absent.nc",), 1, "absent.nc: No such file"),
        ((file, "--out", out / "map.png"), 2, "Give --field"),
        ((file, "--field", "t", "--out", file), 2, "would replace"),
    ):
        result = auxstage("quicklook", *arguments)
        assert (result.returncode, result.stdout) == (code, "")
        assert message in result.stderr.splitlines()[-1]
    assert (list(out.iterdir()), file.read_bytes()) == ([file], before)
