"""The Sentinel-5P rule sets against the specification and a real job order."""

import re
from dataclasses import replace
from datetime import timedelta

import pytest
from defusedxml import ElementTree

from auxstage.errors import QueryError
from auxstage.missions.packs import load_missions
from auxstage.selection.rule_text import parse_rules

S5P = load_missions().named("S5P")
PROCESSORS = ("FRESCO", "AER_AI", "AER_LH", "CO", "CH4", "NO2", "O3__PR")
RUNS = [(p, mode) for p in PROCESSORS for mode in ("NRTI", "OFFL", "RPRO")]


def letters(name):
    """The scan miscounts underscores."""
    return name.replace("_", "")


def inputs(processor, mode):
    return {each.type: each for each in S5P.rule_set(processor, mode).inputs}


@pytest.fixture(scope="module")
def iodd(shared):
    return (shared / "reference/s5p-l2-iodd.txt").read_text("utf-8").split("\n")


@pytest.mark.parametrize(("processor", "mode"), RUNS)
def test_a_processor_takes_what_table_15_ticks(iodd, processor, mode):
    header, *rows = (line.split("\t") for line in iodd[1167:1235] if line.count("\t") == 8)
    column = list(map(letters, header)).index(letters(processor))
    ticked = [row[0] for row in rows if row[column] == "✓"]
    # The analysis is an alternative of the forecast, in reprocessing.
    wanted = [letters(name) for name in ticked if not name.startswith(("L2_", "L1B_RA", "AUX_CTMANA"))]
    assert sorted(map(letters, inputs(processor, mode))) == sorted(wanted)


def test_rules_are_those_of_table_6(iodd):
    text = "\n".join(iodd[838:]).partition("\n5.6 Selection")[0]
    compared = set()
    for row in re.split(r"^(?=AUX_\w+\s)", text[text.index("\nAUX_CTMCH4") :], flags=re.MULTILINE)[1:]:
        type_ = row.split()[0]
        streams, status = re.search(r"\t(NRT & OFFL|NRT|OFFL)\t(Mandatory|Optional)", row).groups()
        policy = re.search(r"\t((?:Latest)?Val(?:Cover|Intersect))", row)[1]
        units = {"": "days", "d": "days", "h": "hours", "m": "minutes"}
        margins = re.findall(r"t_[01] = (\d+) ?(?:\\text\{ ?(\w))?", row)
        for processor, mode in RUNS:
            taken = inputs(processor, mode).get(type_)
            if not taken or {"NRTI": "NRT"}.get(mode, "OFFL") not in streams:
                continue
            if mode == "RPRO" and type_ in ("AUX_CTMFCT", "AUX_O3PPWL"):
                continue
            # The two rows of a NRTI MET type: one for CO, which CH4 follows, and one for the others.
            if mode == "NRTI" and "MET" in type_ and (processor in ("CO", "CH4")) != (status == "Mandatory"):
                continue
            step = taken.rule.alternatives[0]
            assert step.policy.name == policy + ("Closest" if type_ == "AUX_NISE__" else "")
            assert [step.t0, step.t1] == [timedelta(**{units[unit]: int(n)}) for n, unit in margins]
            assert taken.mandatory == taken.rule.mandatory == (status == "Mandatory")
            compared.add((processor, mode, type_))
    with_rules = {(*run, t) for run in RUNS for t, each in inputs(*run).items() if each.rule and "AUX" in t}
    assert with_rules - compared == {("NO2", "RPRO", "AUX_CTMFCT"), ("O3__PR", "RPRO", "AUX_O3PPWL")}


@pytest.mark.parametrize(
    ("processor", "mode", "type_", "text"),
    [
        ("CO", "NRTI", "AUX_MET_QP", "/fileClass:NRTI SELECT LatestValCover(0, 0) OR LatestValidityBefore"),
        ("CO", "NRTI", "AUX_CTMCH4", " SELECT ValIntersect(0, 0) MINCOVER(100)"),
        ("CO", "NRTI", "L1B_IR_SIR", "/fileClass:OFFL SELECT LatestValidityClosest(0, 0)"),
        ("NO2", "OFFL", "AUX_CTMFCT", " SELECT LatestValCover(30 m, 0) OR LatestValidityBefore"),
        ("O3__PR", "RPRO", "AUX_O3PPWL", " SELECT LastCreated"),
    ],
)
def test_what_the_table_says_in_words(processor, mode, type_, text):
    # The table gives no greatest ages.
    assert (replace(inputs(processor, mode)[type_].rule, max_age=None),) == parse_rules(f"FOR {type_}{text}")


def test_reprocessing_takes_an_analysis_or_a_forecast_before_it_falls_back():
    tm5 = inputs("NO2", "RPRO")["AUX_CTMFCT"]
    assert [s.types for s in tm5.rule.alternatives] == [
        ("AUX_CTMANA",),
        ("AUX_CTMFCT",),
        ("AUX_CTMANA", "AUX_CTMFCT"),
    ]
    assert (tm5.nominal_alternatives, tm5.mandatory) == (2, True)


@pytest.mark.parametrize(("processor", "mode"), RUNS)
def test_inputs_depend_on_each_other_as_specified(processor, mode):
    for type_, each in inputs(processor, mode).items():
        assert each.same_run == (mode == "NRTI" and "MET" in type_)
        assert each.backup_for == ("AUX_MET_2D" if type_ == "AUX_NISE__" else None)
        assert (each.rule is None) == S5P.types[type_].semi_static
        if "MET" in type_:
            assert each.rule.alternatives[0].file_class == ("NRTI" if mode == "NRTI" else "OFFL")
    groups = (("AUX_NISE__", "AUX_MET_2D"),) if processor == "NO2" else ()
    assert S5P.rule_set(processor, mode).one_of == groups


def test_co_is_named_and_fed_as_in_a_real_job_order(shared):
    real = ElementTree.parse(shared / "data/thin-layer/JobOrder.608109247_KNMI-L2_CO.xml")
    ours = S5P.processors["CO"].job_order
    assert ours.processor_name == real.findtext(".//Processor_Name")
    assert [task.name for task in ours.tasks] == [name.text for name in real.iter("Task_Name")]
    types = {name.text for name in real.findall(".//Input/File_Type")}
    assert set(inputs("CO", "OFFL")) == {type_ for type_ in types if not type_.startswith("L1B_RA")}


def test_names_may_be_typed_loosely():
    assert S5P.rule_set("co____", "offl") is S5P.rule_set("CO", "OFFL")
    (typed,) = parse_rules(
        "FOR aux_nise|AUX_NISE__ SELECT LastCreated OR FOR ref_dem/fileClass:test SELECT LastCreated"
    )
    assert [(s.types, s.file_class) for s in S5P.canonical_rule(typed).alternatives] == [
        (("AUX_NISE__",), None),
        (("REF_DEM___",), "TEST"),
    ]


@pytest.mark.parametrize(
    ("processor", "mode", "message"),
    [
        ("O3_PR", "OFFL", "Did you mean O3__PR"),
        ("CO", "NRT", "Did you mean NRTI"),
        ("np_bd3", "nrti", "NP_BD3 does not run in NRTI. Use OFFL or RPRO."),
    ],
)
def test_a_wrong_processor_or_mode_names_the_right_ones(processor, mode, message):
    with pytest.raises(QueryError, match=message):
        S5P.rule_set(processor, mode)


@pytest.mark.parametrize(
    ("subject", "nearest"),
    [
        ("AUX_MET2D", "AUX_MET_2D"),
        ("AUX_MET_2D/fileClass:OFL", "OFFL"),
        ("AUX_MET_2D/revision:2", "fileClass"),
    ],
)
def test_a_rule_that_could_find_nothing_is_refused(subject, nearest):
    with pytest.raises(QueryError, match=nearest):
        S5P.canonical_rule(*parse_rules(f"FOR {subject} SELECT LastCreated"))
