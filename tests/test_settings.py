import pytest
from pydantic import ValidationError

from auxstage.settings import LevelRule, Settings


@pytest.mark.parametrize(
    ("text", "rule"),
    [
        ("", LevelRule(count=91)),
        ("1", LevelRule(count=1)),
        ("[137]", LevelRule(listed=frozenset({137}))),
        ("1, 5,135-137", LevelRule(listed=frozenset({1, 5, 135, 136, 137}))),
        ("1/135/to/137", LevelRule(listed=frozenset({1, 135, 136, 137}))),
    ],
)
def test_levels_are_a_count_or_a_list(monkeypatch, text, rule):
    monkeypatch.setenv("AUXSTAGE_MET_LEVELS", text)
    assert Settings().met_levels == rule


@pytest.mark.parametrize("text", ["0", "-1", "all", "9-3", "1.5"])
def test_levels_in_doubt_are_refused(monkeypatch, text):
    monkeypatch.setenv("AUXSTAGE_MET_LEVELS", text)
    with pytest.raises(ValidationError, match="least count"):
        Settings()


def test_an_operators_type_may_be_regridded(tmp_path):
    pack = 'name = "S5P"\ntypes.MINE_RG = {}\ntypes.MINE = { regridded_as = "MINE_RG" }'
    (tmp_path / "mine.toml").write_text(pack)
    assert Settings(packs=tmp_path, regrid="mine=O320").regrid["MINE"].grid == "O320"
