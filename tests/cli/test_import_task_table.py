import json
from datetime import timedelta
from xml.dom import minidom

import pytest
from click.testing import CliRunner

from auxstage.cli.main import auxstage
from auxstage.errors import QueryError
from auxstage.missions.packs import load_missions

REAL = {
    "IW_RAW__0_GRDH_1.xml": ("S1A", "IW_RAW__0_GRDH_1", {"SLICING", "NON_SLICING"}),
    "TaskTable.AIOP.xml": ("S1A", "AIO_PROCESSOR", {"ALWAYS"}),
    "TaskTable_S3A_OL1_06_13.xml": ("S3A", "S3A_OL1", {"NRT", "NTC"}),
    "TaskTable_S3A_SR1_SRA_07_03.xml": ("S3A", "S3A_SR1", {"NRT", "STC", "NTC"}),
}


def run(*arguments):
    return CliRunner().invoke(auxstage, ["import-task-table", *map(str, arguments)], catch_exceptions=False)


def in_the_xml(path, mode):
    """By task, the inputs: whether mandatory, and the alternatives."""

    def text(node, tag):
        return node.getElementsByTagName(tag)[0].firstChild.data.strip()

    document, taken = minidom.parse(str(path)), {}
    by_id = {node.getAttribute("id"): node for node in document.getElementsByTagName("Input")}
    for task in document.getElementsByTagName("Task"):
        for node in task.getElementsByTagName("Input"):
            node = by_id[node.getAttribute("ref")] if node.hasAttribute("ref") else node
            steps = tuple(
                (text(a, "File_Type"), text(a, "Retrieval_Mode"), float(text(a, "T0")), float(text(a, "T1")))
                for a in sorted(node.getElementsByTagName("Alternative"), key=lambda a: int(text(a, "Order")))
                if text(a, "Origin") == "DB"
            )
            if steps and text(node, "Mode") in (mode, "ALWAYS"):
                taken.setdefault(text(task, "Name"), set()).add((text(node, "Mandatory") == "Yes", steps))
    return taken


def in_the_pack(mission, processor, mode):
    taken = {}
    for each in mission.rule_set(processor, mode).inputs:
        steps = tuple(
            (*step.types, step.policy.name, step.t0.total_seconds(), step.t1.total_seconds())
            for step in each.rule.alternatives
        )
        for task in each.tasks or [task.name for task in mission.processors[processor].job_order.tasks]:
            taken.setdefault(task, set()).add((each.mandatory, steps))
    return taken


@pytest.mark.parametrize("share_missions", [False, True])
def test_the_real_tables_load_together_and_say_what_their_xml_says(shared, out, share_missions):
    folder = shared / "data/thin-layer"
    for name, (mission, _, _) in REAL.items():
        result = run(folder / name, "--out", out, *(["--mission", mission] if share_missions else []))
        assert result.exit_code == 0, result.stderr
        assert ("minResults 2" in result.stderr) == ("OL1" in name)
    missions = load_missions(out)
    for name, (mission, processor, modes) in REAL.items():
        mission = missions.named(mission if share_missions else processor)
        assert set(mission.processors[processor].modes) == modes
        for mode in modes:
            assert in_the_pack(mission, processor, mode) == in_the_xml(folder / name, mode)
            types = [each.type for each in mission.rule_set(processor, mode).inputs]
            assert len(types) == len(set(types))
    job_order = mission.processors["S3A_SR1"].job_order
    assert (job_order.processor_name, job_order.version) == ("S3A_SR1", "07.03")
    assert [task.name for task in job_order.tasks] == ["L1_SRA_PR", "L1_SRA_ME", "L1_SRA_SF"]


def alternative(type_, policy="LatestValCover", order=1, origin="DB", t0="0"):
    return (
        f"<Alternative><Order>{order}</Order><Origin>{origin}</Origin><Retrieval_Mode>{policy}</Retrieval_Mode>"
        f"<T0>{t0}</T0><T1>0</T1><File_Type>{type_}</File_Type></Alternative>"
    )


def input_(*alternatives, mode="ALWAYS", mandatory="Yes", id_=""):
    return (
        f"<Input id='{id_}'><Mode>{mode}</Mode><Mandatory>{mandatory}</Mandatory>"
        f"<List_of_Alternatives>{''.join(alternatives)}</List_of_Alternatives></Input>"
    )


def table(*tasks):
    listed = "".join(f"<Task><Name>T{n}</Name>{inputs}</Task>" for n, inputs in enumerate(tasks, 1))
    return f"<Table><Processor_Name>P</Processor_Name><Version>1</Version>{listed}</Table>"


@pytest.fixture
def imported(write, out):
    def imported(text, *flags):
        return run(write(text if isinstance(text, bytes) else text.encode(), "t.xml"), "--out", out, *flags)

    return imported


def inputs(out, mode="ALWAYS"):
    return load_missions(out).named("P").rule_set("P", mode).inputs


def test_alternatives_go_by_order_and_may_have_blanks(imported, out):
    imported(table(input_(alternative("B", "ValIntersect \n", 10, t0=" -1.5e1"), alternative("A", order=9))))
    (only,) = inputs(out)
    assert [(s.types, s.t0) for s in only.rule.alternatives] == [
        (("A",), timedelta(0)),
        (("B",), timedelta(0, -15)),
    ]


def test_a_mandatory_custom_input_stops_its_mode_until_it_has_a_rule(imported, out):
    result = imported(
        table(input_(alternative("A", "Custom"), mode="NRT") + input_(alternative("B"), mode="NTC"))
    )
    assert result.exit_code == 1
    assert "A needs the policy Custom" in result.stderr
    with pytest.raises(QueryError, match="A needs the policy Custom"):
        inputs(out, "NRT")
    assert [each.type for each in inputs(out, "NTC")] == ["B"]
    pack = out / "P.toml"
    pack.write_text(pack.read_text().replace('unsupported = "Custom"', 'rule = "FOR A SELECT LastCreated"'))
    assert [each.type for each in inputs(out, "NRT")] == ["A"]


def test_what_remains_after_a_custom_alternative_is_never_nominal(imported, out):
    first = input_(alternative("A", "Custom"), alternative("B", order=2))
    result = imported(table(first + input_(alternative("C", "Mine"), mandatory="No")), "--json")
    warnings = json.loads(result.stdout)["warnings"]
    assert "A needs the policy Custom" in warnings[0]
    assert "C needs the policy Mine" in warnings[1]
    assert [(it.type, it.nominal_alternatives, it.rule.alternatives[0].types) for it in inputs(out)] == [
        ("A", 0, ("B",))
    ]


def test_an_input_that_a_task_may_make_does_not_block(imported, out):
    result = imported(table(input_(alternative("A", origin="PROC"), alternative("B", order=2))))
    assert "B: imported as optional" in result.stderr
    assert [(each.type, each.mandatory) for each in inputs(out)] == [("B", False)]


def test_a_type_under_two_rules_is_two_inputs(imported, out):
    imported(
        table(input_(alternative("A"), id_="a") + input_(alternative("A", "ValCover")), "<Input ref='a'/>")
    )
    assert [(each.rule.alternatives[0].policy.name, each.tasks) for each in inputs(out)] == [
        ("LatestValCover", ("T1", "T2")),
        ("ValCover", ("T1",)),
    ]


def test_a_table_may_extend_our_own_mission(imported, out):
    imported(
        table(input_(alternative("AUX_MET_2D"))), "--mission", "s5p", "--processor", "MINE", "--mode", "OFFL"
    )
    s5p = load_missions(out).named("S5P")
    assert s5p.processors["MINE"].modes == ("OFFL",)
    assert s5p.types["AUX_MET_2D"].period == "steps"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_reads_as_editors_save_it(imported, out, encoding):
    text = table(input_(alternative("A"))).replace("<Table>", "<Table xmlns='urn:x'>")
    imported(f"\r\n<?xml version='1.0' encoding='UTF-8'?>{text}".encode(encoding))
    assert [each.type for each in inputs(out)] == ["A"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is not XML"),
        ("<Ipf_Job_Order/>", "has no Task"),
        ("<!DOCTYPE t [<!ENTITY e 'x'>]><t>&e;</t>", "entities"),
        (table(input_(alternative("A"), id_="Orbit"), "<Input ref='Orbt'/>"), "Did you mean Orbit"),
        (table(input_(alternative("A", t0="8,8"))), "task T1, input 1: T0 is '8,8'"),
        (table(input_(alternative("A", t0="1e99"))), "too long"),
        (table(input_(alternative("A", origin="BD"))), "Unknown Origin 'BD'"),
        (table(input_(alternative("A"), mandatory="Maybe")), "Unknown Mandatory"),
        (table(input_()), "neither an Alternative nor a ref"),
        (table(input_(alternative("A.*"))), "'A.*' is not a name"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_table_writes_nothing(imported, out, text, message):
    result = imported(text)
    assert (result.exit_code, out.exists()) == (1, False)
    assert "t.xml" in result.stderr
    assert message in result.stderr


def test_an_import_neither_overwrites_an_edit_nor_clashes_with_a_neighbour(imported, out):
    text = table(input_(alternative("A")))
    assert imported(text).exit_code == imported(text).exit_code == 0
    (out / "P.toml").write_text((out / "P.toml").read_text() + "# Edited\n")
    assert "--force" in imported(text).stderr
    assert "Edited" in (out / "P.toml").read_text()
    assert imported(text, "--force").exit_code == 0
    (out / "P.toml").rename(out / "old.toml")
    assert "old.toml" in imported(text).stderr
    assert [path.name for path in out.iterdir()] == ["old.toml"]


def test_import_says_what_it_leaves_to_the_user(imported):
    printed = imported(table(input_(alternative("A")))).stderr
    assert all(hint in printed for hint in ("parameters are not taken over", "auxstage register", "--mode"))
    assert "--mode" not in imported(table(input_(alternative("A"))), "--mode", "FAST24", "--force").stderr
