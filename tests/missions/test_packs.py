import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from auxstage.deployment.declared_types import declared_types
from auxstage.errors import QueryError
from auxstage.ingest.instructions import Instructions
from auxstage.missions.packs import PackError, load_missions
from tests.serving import auxstage
from tests.threaded_server import ThreadedServer

MANUAL = (Path(__file__).parents[2] / "docs/packs.md").read_text()
EXAMPLE = re.search(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[1]
S5P = 'name = "S5P"\n'
MINE = S5P + "[processors.MINE]\n"


@pytest.fixture
def packs(tmp_path):
    """`packs(name=text, ...)` fills the default folder of a data folder."""

    def packs(**files):
        folder = tmp_path / "data/packs"
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (folder / f"{name}.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return folder

    return packs


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_manuals_example_loads_as_editors_save_it(packs, encoding):
    folder = packs(xyz=EXAMPLE.replace("\n", "\r\n").encode(encoding))
    for name in ("xyz.toml~", "xyz.toml.bak", "._xyz.toml", "#xyz.toml#", "README.md"):
        (folder / name).write_bytes(b"\xff not a pack")
    (folder / ".#xyz.toml").symlink_to("nowhere")
    xyz = load_missions(folder).named("xyz")
    assert [(each.type, each.mandatory, bool(each.rule)) for each in xyz.rule_set("l2", "nrt").inputs] == [
        ("CFG_L2____", True, False),
        ("AUX_MET___", False, True),
        ("AUX_POE", True, True),
    ]
    assert xyz.rule_set("L2", "NTC").inputs[1].mandatory
    job_order = xyz.processors["L2"].job_order
    assert (job_order.processor_name, job_order.tasks[0].version) == ("L2", "01.00")


def test_a_config_map_may_hold_packs_and_layouts_side_by_side(tmp_path):
    version = tmp_path / "..2026_01_01"
    version.mkdir()
    (tmp_path / "..data").symlink_to(version.name)
    files = {"a.toml": '[variables]\nx = "float"', "b.toml": S5P + '[types.MINE]\nlayout = "./a.toml"'}
    for name, text in files.items():
        (version / name).write_text(text)
        (tmp_path / name).symlink_to(f"..data/{name}")
    assert load_missions(tmp_path).named("S5P").types["MINE"].layout == {"variables": {"x": "float"}}


def test_a_pack_extends_a_mission_and_leaves_the_rest_as_it_was(packs):
    text = 'modes = ["FAST"]\nfile_classes = ["PAL_"]\n'
    text += '[processors.SO2]\nmodes = ["OFFL"]\ninputs = ["aux_met_2d"]'
    s5p = load_missions(packs(a=S5P + text)).named("S5P")
    assert (s5p.modes[-1], s5p.file_classes[0], s5p.file_classes[-1]) == ("FAST", "OPER", "PAL_")
    assert s5p.rule_set("SO2", "OFFL").inputs[0].rule.alternatives[0].file_class == "OFFL"
    assert s5p.processors["CO"].modes == ("NRTI", "OFFL", "RPRO")


@pytest.mark.parametrize(
    ("text", "key", "advice"),
    [
        ("", "name", "is missing"),
        ("name = S5P", "is not TOML", "line 1"),
        (b'name = "S5P"\n# caf\xe9', "line 2", "UTF-8"),
        ('name = "S5"', "name", "Did you mean S5P?"),
        ('name = "s5p"', "name", "is spelled S5P"),
        ('name = "../x"', "name", "is not a name"),
        (S5P + 'mode = ["A"]', "Unknown key", "Did you mean modes"),
        (S5P + 'modes = "A"', "modes", "must be a list"),
        (S5P + 'title = "Mine"', "title", "s5p.toml"),
        (S5P + 'pin_modes = ["OFL"]', "pin_modes", "OFFL"),
        (S5P + "types = 1", "types", "must be a table"),
        (S5P + "[types.AUX_NISE]", "types.AUX_NISE", "AUX_NISE__"),
        (S5P + "[types.AUX_NISE__]", "types.AUX_NISE__", "s5p.toml"),
        (S5P + "[types.A]\nsemistatic = true", "types.A", "semi_static"),
        (S5P + '[types.A]\nformat = "netcdf4"', "types.A.format", "Did you mean netcdf"),
        (S5P + '[types.A]\nnames = ["a_{strat:%Y}"]', "types.A.names", "Did you mean start?"),
        (S5P + '[types.A]\nnames = ["a_{start}"]', "types.A.names", "needs a year"),
        (S5P + '[types.A]\nnames = ["a_{start:%Y%b}"]', "types.A.names", "%Y %y %m"),
        (S5P + '[types.A]\nnames = ["a_{start:%Y"]', "types.A.names", "brace"),
        (S5P + '[types.A]\nnames = ["*.*"]', "types.A.names", "fits too much"),
        (S5P + '[types.A]\nnames = ["a*.gz"]', "types.A.names", ".gz"),
        (S5P + '[types.A]\nnames = ["a*"]\nvalid_for = "1d"', "types.A.names", "no start"),
        (S5P + '[types.A]\nvalid_for = "1d"', "types.A.valid_for", "Add names"),
        (S5P + '[types.A]\ndata_sets = ["B"]', "types.A.data_sets", "envisat"),
        (S5P + 'borrows.MIPASS = ["DOR_VOR_AX"]', "borrows.MIPASS", "Did you mean MIPAS?"),
        (S5P + 'borrows.MIPAS = ["DOR_VOR_AK"]', "borrows.MIPAS", "Did you mean DOR_VOR_AX"),
        (S5P + 'borrows.MIPAS = ["MIP_PS1_AX"]', "borrows.MIPAS", "baseline"),
        (S5P + 'opaque_types = ["DOR_VOR_AX"]\nborrows.MIPAS = ["DOR_VOR_AX"]', "borrows.MIPAS", "another"),
        (
            MINE + 'inputs = ["FOR DOR_VOR_AX SELECT LastCreated"]',
            "processors.MINE.inputs[1]",
            'borrows.MIPAS = ["DOR_VOR_AX"]',
        ),
        (S5P + '[types.A]\nregridded_as = "AUX_FCTRG"', "types.A.regridded_as", "AUX_FCT_RG"),
        (S5P + '[types.A]\nlayout = "../a.toml"', "types.A.layout", "outside"),
        (S5P + '[types.A]\nlayout = "/a.toml"', "types.A.layout", "outside"),
        (S5P + '[types.A]\nlayout = "b/a.toml"', "types.A.layout", "There is no"),
        (S5P + '[types.A.layout.variables]\nx = "flaot"', "types.A.layout", "flaot"),
        (S5P + '[[rules]]\nrule = "FOR AUX_NISE SELECT LastCreated"', "rules[1]", "s5p-processors.toml"),
        (S5P + '[[rules]]\ntype = "AUX_NISE"', "rules[1].rule", "is missing"),
        (S5P + "[processors.co]\ninputs = []", "processors.co", "s5p-processors.toml"),
        (MINE + 'modes = ["NRT"]\ninputs = []', "processors.MINE.modes", "NRTI"),
        (MINE + 'inputs = ["REF_DEM", "REF_LRE"]', "processors.MINE.inputs[2]", "REF_LER___"),
        (MINE + 'inputs = ["REF_DEM", "ref_dem"]', "processors.MINE.inputs[2]", "twice"),
        (MINE + "inputs = [1]", "processors.MINE.inputs[1]", "must be a table"),
        (MINE + 'inputs = ["AUX_BGO3"]', "processors.MINE.inputs[1]", "no rule for NRTI"),
        (MINE + 'inputs = ["FOR AUX_BGO3 SELECT LastMade"]', "processors.MINE.inputs[1]", "LastCreated"),
        (
            MINE + 'inputs = ["AUX_NISE"]',
            "processors.MINE.inputs[1].backup_for",
            "AUX_MET_2D is no other input",
        ),
        (
            MINE + 'inputs = [{type = "REF_DEM", tasks = ["MIME"]}]',
            "processors.MINE.inputs[1].tasks",
            "MINE?",
        ),
        (
            MINE + 'inputs = [{type = "AUX_CTM_CO", nominal_steps = 2}]',
            "processors.MINE.inputs[1]",
            "at most 1",
        ),
        (
            MINE + 'inputs = ["REF_DEM"]\none_of = [["REF_DEM", "REF_LER"]]',
            "processors.MINE.one_of[1]",
            "REF_LER",
        ),
        (MINE + "inputs = []\njob_order.version = 2.10", "processors.MINE.job_order.version", "quotes"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_a_mistake_names_its_file_its_key_and_a_remedy(packs, text, key, advice):
    folder = packs(mine=text)
    with pytest.raises(PackError) as raised:
        declared_types(load_missions(folder))
    assert str(raised.value).startswith(f"{folder / 'mine.toml'}: {key}")
    assert advice in str(raised.value)


def test_the_default_class_does_not_depend_on_the_order_of_files(packs):
    pack = 'name = "XYZ"\nmodes = ["A"]\nfile_classes = ["{}"]'
    with pytest.raises(PackError, match="default class"):
        load_missions(packs(a=pack.format("TEST"), b=pack.format("OPER")))


def test_a_type_of_two_missions_cannot_tell_a_deliverys_mission(packs):
    missions = load_missions(packs(a='name = "XYZ"\nmodes = ["A"]\nopaque_types = ["REF_DEM", "OWN"]'))
    assert Instructions(type="own").normalised(missions).type == "OWN"
    with pytest.raises(QueryError, match="S5P and XYZ"):
        Instructions(type="REF_DEM").normalised(missions)
    assert Instructions(mission="s5p", type="ref_dem").normalised(missions).to_json() == {
        "mission": "S5P",
        "type": "REF_DEM___",
    }


def test_only_one_of_the_operators_missions_can_be_the_default(packs):
    pack = 'name = "{}"\nmodes = ["A"]\ndefault = true'
    with pytest.raises(PackError, match=r"b\.toml: default: is also true for ONE"):
        load_missions(packs(a=pack.format("ONE"), b=pack.format("TWO")))


def test_a_borrowed_type_is_taken_in_the_classes_of_its_own_mission(packs):
    head = 'name = "XYZ"\nmodes = ["A"]\nfile_classes = ["MINE"]\nborrows.MIPAS = ["DOR_VOR_AX"]\n'
    rule = '[processors.P]\ninputs = ["FOR DOR_VOR_AX{} SELECT LastCreated"]'
    (wanted,) = load_missions(packs(a=head + rule.format(""))).named("XYZ").rule_set("P", "A").inputs
    assert wanted.rule.alternatives[0].file_class == "OPER"
    with pytest.raises(PackError, match="Unknown file class 'MINE'"):
        load_missions(packs(a=head + rule.format("/fileClass:MINE")))


def test_commands_that_need_no_rules_do_not_load_the_parser():
    code = (
        "import sys; from auxstage.deployment.declared_types import declared_types;"
        " declared_types(); print('lark' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.mark.slow
def test_check_and_serve_know_the_operators_types(packs, write):
    folder = packs(xyz=EXAMPLE)
    orbit = write(b"1 2 3\n", "orbit.txt")
    checked = auxstage("check", orbit, "--type", "aux_poe", "--json", DATA=str(folder.parent))
    assert json.loads(checked.stdout)["mission"] == "XYZ"
    with ThreadedServer(folder.parent) as server:
        server.deliver(orbit.read_bytes(), orbit.name, type="AUX_POE")
        assert [product["type"] for product in server.select("AUX_POE", "2020-01-01", mission="XYZ")] == [
            "AUX_POE"
        ]


@pytest.mark.slow
def test_a_bad_pack_or_a_missing_folder_stops_the_start_with_one_line(packs, tmp_path):
    folder = packs(mine=MINE + 'inputs = ["REF_LRE"]')
    for result, named in (
        (auxstage("serve", "--data", folder.parent, "--port", 0), folder / "mine.toml"),
        (auxstage("check", "any", PACKS=str(tmp_path / "typo")), tmp_path / "typo"),
    ):
        (line,) = result.stderr.splitlines()
        assert (result.returncode, line.split(": ")[:2]) == (1, ["error", str(named)])
