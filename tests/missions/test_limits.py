import pytest

from auxstage.deployment import load_types
from auxstage.missions.reading import PackError

S5A = """
name = "S5A"
modes = ["NRTI"]
[forecast]
offline_steps = [3, 6]
split_after = 6
[types.AUX_MET_TP]
period = "steps"
"""


def limits_of(folder, pack):
    (folder / "own.toml").write_text(pack)
    return {type_.mission: type_.limits for type_ in load_types(folder) if type_.name == "AUX_MET_TP"}


def test_operators_pack_overrides_ours_key_by_key(tmp_path):
    limits = limits_of(tmp_path, 'name = "S5P"\nlimits.forecast.t.usual = [150, inf]')["S5P"]
    assert (limits["t"].usual, limits["t"].units) == ((150, float("inf")), "K")
    assert limits["sp"].usual == (43000, 115000)


def test_another_missions_forecasts_start_from_the_stock_limits(tmp_path):
    limits = limits_of(tmp_path, S5A + "[limits.forecast.t]\njump = 1")
    assert (limits["S5A"]["t"].usual, limits["S5A"]["t"].jump) == ((140, 400), 1)
    assert limits["S5P"]["t"].jump != 1


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("forecast.t.usual = [400, 140]", "limits.forecast.t.usual: ends before it starts"),
        ("forecast.t.usual = 400", "limits.forecast.t.usual: must be two numbers"),
        ("forecast.t.usual = [nan, 1]", "limits.forecast.t.usual[1]: must be a number"),
        ("forecast.t.rare = 5", "limits.forecast.t.rare: must be from 0 to 1"),
        ("forecast.t.usaul = [1, 2]", "limits.forecast.t: Unknown key 'usaul'. Did you mean usual?"),
        ("forecast.sp.relief = 'ground'", "limits.forecast.sp.relief: Unknown value 'ground'"),
        ("forecast.tco.jump = 1", "limits.forecast.tco: Unknown field 'tco'. Did you mean tco3?"),
        ("forecast.t = 3", "limits.forecast.t: must be a table"),
        ("AUX_NOTHING.t.jump = 1", "limits.AUX_NOTHING.t: Unknown type"),
        ("AUX_MET_TP.t.jump = 1", "limits.AUX_MET_TP.t: AUX_MET_TP is a forecast type"),
    ],
)
def test_mistake_is_named_with_its_file_and_key(tmp_path, line, said):
    with pytest.raises(PackError) as raised:
        limits_of(tmp_path, f'name = "S5P"\nlimits.{line}')
    assert f"own.toml: {said}" in str(raised.value)
