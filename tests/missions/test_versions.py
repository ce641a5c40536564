"""Processors' versions: the stock ones against the specification, and ranges in an operator's pack."""

import json

import pytest
from click.testing import CliRunner
from defusedxml import ElementTree

from auxstage.cli.missions import missions
from auxstage.errors import QueryError
from auxstage.missions.packs import PackError, load_missions

S5P = load_missions().named("S5P")
HEAD = """
name = "XYZ"
modes = ["NRT", "NTC"]
opaque_types = ["OLD", "NEW", "ANY"]
[[rules]]
rule = "FOR OLD SELECT ValCover(0, 0); FOR NEW SELECT ValCover(0, 0); FOR ANY SELECT ValCover(0, 0)"
[processors.L2]
"""


def types(processor, version, mode="OFFL", mission=S5P):
    return {each.type for each in mission.rule_set(processor, mode, version).inputs if each.counts}


def load(folder, text):
    (folder / "own.toml").write_text(text)
    return load_missions(folder)


@pytest.mark.parametrize(
    ("processor", "last", "first", "dropped", "added"),
    [
        # The four paragraphs below Table 15 of the IODD.
        ("AER_LH", "1.2.99", "1.3.0", "REF_XS_ALH CFG_AERLHF AUX_ISRF__", "AUX_SF_UVN LUT_ALH_NN"),
        ("O3__PR", "2.0.99", "2.1.0", "LUT_POLCOR", "LUT_O3PPOL LUT_O3PPWL LUT_O3PCLD AUX_SF_UVN"),
        ("NO2", "2.1.99", "2.2.0", "", "LUT_O22CLD AUX_O3___M AUX_MET_TP"),
        ("O3__PR", "2.2.99", "2.3.0", "LUT_O3PPWL", "AUX_O3PPWL"),
        # Real products.
        ("CH4", "1.2.2", "1.3.2", "LUT_COREG_", ""),
        ("CLOUD", "1.1.7", "2.2.1", "", "AUX_BGCLD_"),
    ],
)
def test_inputs_change_where_the_specification_says(processor, last, first, dropped, added):
    old, new = types(processor, last), types(processor, first)
    assert (old - new, new - old) == (set(dropped.split()), set(added.split()))


@pytest.mark.parametrize("spelling", ["01.03.02", "1.3.2", "010302", "v1.3.2", " 001.3.02 "])
def test_a_version_may_be_spelled_in_several_ways(spelling):
    assert S5P.version_named("no2", spelling) == "01.03.02"
    assert S5P.rule_set("NO2", "OFFL", spelling).versions == "01.03.00 to before 02.02.00"


@pytest.mark.parametrize("version", ["2.4", "2.10.0"])
def test_later_versions_take_what_the_newest_takes(version):
    assert S5P.rule_set("O3__PR", "OFFL", version) is S5P.rule_set("O3__PR", "OFFL")


@pytest.mark.parametrize(
    "version", ["", "new", "1", "1.3.2.1", "1.-3.2", "\u0661.\u0663", "9" * 9999, "0.11.4", "3.0.0"]
)
def test_an_unknown_version_is_refused_with_those_that_exist(version):
    with pytest.raises(
        QueryError, match=r"are 01\.00\.00 to before 01\.03\.00, .* 02\.02\.00 to before 03\.00\.00\."
    ) as error:
        S5P.rule_set("NO2", "OFFL", version)
    assert len(str(error.value)) < 300


def test_ch4_runs_in_near_real_time_from_version_2_8():
    assert types("CH4", "2.8.0", "NRTI") == types("CH4", None, "NRTI") == types("CH4", "2.7.1")
    with pytest.raises(QueryError, match=r"no version 02\.07\.01 in NRTI\. Its versions are 02\.08\.00 to"):
        S5P.rule_set("CH4", "NRTI", "2.7.1")


def test_cloud_is_named_and_fed_as_in_a_real_job_order(shared):
    real = ElementTree.parse(shared / "data/thin-layer/JobOrder.608109247_DLR-L2_CLOUD.xml")
    ours = S5P.processors["CLOUD"].job_order
    assert ours.processor_name == real.findtext(".//Processor_Name")
    assert [task.name for task in ours.tasks] == [name.text for name in real.iter("Task_Name")]
    named = {name.text for name in real.findall(".//Input/File_Type") if not name.text.startswith("L1B_RA")}
    assert types("CLOUD", real.findtext(".//Version")) == named


def test_a_processor_without_ranges_takes_any_version():
    mipas = load_missions().named("MIPAS")
    assert mipas.version_named("L2", "8.22-rc1") == "8.22-rc1"
    assert mipas.rule_set("L2", "OFFL", "06.13") is mipas.rule_set("L2", "OFFL")
    assert mipas.rule_set("L2", "OFFL").versions is None
    with pytest.raises(QueryError, match="1 to 64 printable"):
        mipas.version_named("L2", "x" * 65)


def test_a_pack_limits_a_processor_its_modes_and_its_inputs(tmp_path):
    text = """
    before = "5.0"
    modes = ["NTC", { name = "NRT", since = "3.0" }]
    inputs = [{ type = "OLD", before = "2.0" }, { type = "NEW", since = "2.0" }, "ANY"]
    one_of = [["OLD", "ANY"]]
    """
    xyz = load(tmp_path, HEAD + text).named("XYZ")
    assert types("L2", "0.1", "NTC", xyz) == {"OLD", "ANY"}
    assert types("L2", None, "NTC", xyz) == types("L2", "4.99", "NRT", xyz) == {"NEW", "ANY"}
    assert [xyz.rule_set("L2", "NTC", it).one_of for it in ("1.0", "2.0")] == [(("OLD", "ANY"),), (("ANY",),)]
    for mode, version in (("NTC", "5.0"), ("NRT", "2.0")):
        with pytest.raises(QueryError, match=r"has no version .* to before 05\.00\.00"):
            xyz.rule_set("L2", mode, version)


@pytest.mark.parametrize(
    ("text", "key", "advice"),
    [
        ('since = 1.3\ninputs = ["OLD"]', "since", "in quotes"),
        ('inputs = [{ type = "OLD", before = "soon" }]', "inputs[1].before", "is no version"),
        ('inputs = [{ type = "OLD", since = "2.0", before = "2.0" }]', "inputs[1]", "Correct the range"),
        ('since = "2.0"\ninputs = [{ type = "OLD", before = "2.0" }]', "inputs[1]", "02.00.00 and later"),
        (
            'before = "2.0"\nmodes = [{ name = "NRT", since = "2.0" }]\ninputs = []',
            "modes[1]",
            "before 02.00",
        ),
        ('modes = ["NRT", { name = "nrt", since = "2.0" }]\ninputs = []', "modes[2]", "listed twice"),
        ('modes = [{ since = "2.0" }]\ninputs = []', "modes[1].name", "is missing"),
        (
            'inputs = [{ type = "OLD", before = "2.1" }, { type = "OLD", since = "2.0" }]',
            "inputs[2]",
            "twice in NRT, versions 02.00.00 to before 02.01.00",
        ),
        ('in_use_with = ["OLT"]\ninputs = []', "in_use_with", "Did you mean OLD"),
        ('inputs = [{ type = "OLD", counts = false, mandatory = true }]', "inputs[1].counts", "Remove one"),
        ('inputs = [{ type = "OLD", allow_gaps = true }]', "inputs[1].allow_gaps", "is for forecasts"),
        ('inputs = [{ type = "OLD", class_of_mode = true }]', "inputs[1].class_of_mode", "file class 'NRT'"),
    ],
)
def test_a_mistake_in_a_processor_stops_the_start(tmp_path, text, key, advice):
    with pytest.raises(PackError) as error:
        load(tmp_path, HEAD + text)
    assert error.value.location.key == f"processors.L2.{key}"
    assert advice in error.value.text


def test_a_site_keeps_its_own_processor_and_rules_for_those_of_dlr(tmp_path):
    text = """
    name = "S5P"
    rules = [{ rule = "FOR AUX_BGSO2 SELECT LastCreated" }]
    processors.so2.inputs = ["AUX_BGSO2"]
    """
    s5p = load(tmp_path, text).named("S5P")
    assert types("SO2", "0.9", mission=s5p) == {"AUX_BGSO2_"}
    assert "SO2" not in s5p.processors


def test_a_site_keeps_its_own_types_and_class_of_names_that_we_added(tmp_path):
    text = """
    name = "S5P"
    file_classes = ["PAL"]
    opaque_types = ["CFG_MPC_L2", "L2__SO2___"]
    types.L2__O3.retention = { PAL = "2d" }
    """
    s5p = load(tmp_path, text).named("S5P")
    assert (s5p.class_named("PAL_"), s5p.type_named("L2__O3____")) == ("PAL", "L2__O3")
    assert (s5p.types["CFG_MPC_L2"].semi_static, s5p.types["L2__SO2___"].format) == (False, "opaque")


def test_the_list_of_missions_shows_versions():
    table = CliRunner().invoke(missions, ["list"]).output.splitlines()
    assert ["S5P", "CH4", "NRTI", "02.08.00", "to", "before", "03.00.00"] in map(str.split, table)
    s5p = json.loads(CliRunner().invoke(missions, ["list", "--json"]).output)["missions"][0]
    assert "LUT_O3PPWL" in s5p["versions"]["O3__PR"]["OFFL"]["02.01.00 to before 02.03.00"]
