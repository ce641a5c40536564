import json

from tests.serving import invoke

PACK = 'name = "XYZ"\nmodes = ["A"]\ndefault = true\n[types.GAIN]\nformat = "envisat"\n'


def test_list_has_the_default_mission_first(write):
    listed = json.loads(invoke("missions", "list", "--json").stdout)["missions"]
    assert [it["name"] for it in listed] == ["S5P", "GOME", "GOME2", "MIPAS", "SCIAMACHY"]
    assert listed[1]["processors"]["L1"]["OFFL"] == ["AUX_KEYDAT"]
    table = invoke("missions", "list", PACKS=str(write(PACK.encode(), "xyz.toml").parent)).stdout
    assert table.splitlines()[1].split() == ["XYZ", "XYZ", "1", "A", "-"]


def test_check_gives_the_file_the_key_and_the_nearest_value(write):
    good, bad = (
        write(PACK.encode(), "good.toml"),
        write(PACK.replace("envisat", "envysat").encode(), "bad.toml"),
    )
    assert invoke("missions", "check", good).stdout == f"ok  XYZ  {good}\n"
    result = invoke("missions", "check", bad, "--json")
    (mistake,) = json.loads(result.stdout)["mistakes"]
    assert (result.returncode, mistake["file"], mistake["key"]) == (1, str(bad), "types.GAIN.format")
    assert "Did you mean envisat?" in mistake["message"]
    assert result.stderr == f"error: {bad}: types.GAIN.format: {mistake['message']}\n"
