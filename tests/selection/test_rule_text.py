import json
import re
from contextlib import suppress
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from auxstage.errors import QueryError
from auxstage.selection.policies import POLICIES, policy_named
from auxstage.selection.rule_text import MAX_LENGTH, parse_rules
from auxstage.selection.rules import Alternative, Rule


@pytest.fixture
def grammar(shared):
    return json.loads((shared / "data/selection/proseo-grammar.json").read_text())


def test_valid_strings_mean_what_they_mean_to_proseo(grammar):
    differing = [v["text"] for v in grammar["valid"] if parse_rules(v["text"]) != parse_rules(v["canonical"])]
    # prosEO merges steps and rules, and writes equal margins of LatestValidityClosest as zero.
    assert differing == [
        "FOR AUX_CH4 SELECT ValIntersect(0, 1) OR ValIntersect(1, 0) MINCOVER ( 70 )",
        "FOR AUX_CH4 SELECT ValIntersect(1 H, 1 D); FOR AUX_CH4 SELECT ValIntersect(1 D, 1 H)",
        "FOR L1B_IR/category:UVN,revision:2.0 SELECT LatestValidityClosest(2 d, 2 d)",
    ]


def test_invalid_strings_are_refused_but_for_two_harmless_ones(grammar):
    accepted = []
    for text in grammar["invalid"]:
        with suppress(QueryError):
            parse_rules(text)
            accepted.append(text)
    assert accepted == ["FOR AUX_CH4 SELECT ValIntersect(1h, 1h)", "FOR AUX_CH4 SELECT ValIntersect(0, 0);"]


def test_later_steps_continue_with_the_last_subject():
    text = """for A/FILECLASS:offl,revision:2.0 select ValCover(2, 8.8s) or LastCreated
              OR FOR B|C SELECT ValIntersect(-1.5 ms, 0.5) OR LatestValidity MINCOVER(70) OPTIONAL"""
    of_a = {"types": ("A",), "file_class": "offl", "other_filters": (("revision", "2.0"),)}
    steps = (
        Alternative(**of_a, policy=policy_named("ValCover"), t0=timedelta(days=2), t1=timedelta(seconds=8.8)),
        Alternative(**of_a, policy=policy_named("LastCreated")),
        Alternative(
            types=("B", "C"),
            policy=policy_named("ValIntersect"),
            t0=timedelta(microseconds=-1500),
            t1=timedelta(hours=12),
        ),
        Alternative(types=("B", "C"), policy=policy_named("LatestValidity")),
    )
    assert parse_rules(text) == (Rule(alternatives=steps, mandatory=False, min_cover=70),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "The rule ends where FOR should be"),
        ("FOR A SELECT ValCover(0, 0", "The rule ends where ')' or a unit should be"),
        ("FOR A ValCover(0, 0)", "Column 7 of the rule: found 'ValCover(0,' where '/' or '|' or SELECT"),
        ("FOR A SELECT LastCreated\n  OPTONAL", "Line 2, column 3 of the rule: found 'OPTONAL' where"),
        ("FOR A SELECT LastCreatd", "Column 14 of the rule: Unknown policy 'LastCreatd'. Did you mean LastC"),
        ("FOR A SELECT ValCover(30 min, 0)", "Column 26 of the rule: Unknown unit 'min'"),
        ("FOR A SELECT ValCover(-1, 0)", "needs a unit"),
        ("FOR A SELECT ValCover(1,5 h, 0)", "Column 28"),
        ("FOR A SELECT ValCover(1000000000, 0)", "too long"),
        ("FOR A SELECT ValCover(0, 0) MINCOVER(99.5)", "whole number"),
        ("FOR A/fileClass:X,fileclass:Y SELECT LastCreated", "fileClass is given twice"),
        ("FOR A SELECT LastCreated" + " " * MAX_LENGTH, "the limit is 4,000"),
    ],
    ids=lambda value: value[:40],
)
def test_a_mistake_is_reported_with_its_place(text, message):
    with pytest.raises(QueryError, match=re.escape(message)):
        parse_rules(text)


NAMES = st.sampled_from(["AX___FRO_AX", "AUX_PP1", "0S", "a-b", "OR", "FOR", "SELECT", "OPTIONAL", "FOREST"])
MARGINS = st.timedeltas() | st.integers(-3000, 3000).map(lambda count: timedelta(minutes=count))


@st.composite
def steps(draw):
    policy = draw(st.sampled_from(POLICIES))
    return Alternative(
        types=tuple(draw(st.lists(NAMES, min_size=1, max_size=2))),
        policy=policy,
        file_class=draw(st.none() | NAMES),
        other_filters=tuple(draw(st.dictionaries(NAMES, NAMES, max_size=2)).items()),
        **({"t0": draw(MARGINS), "t1": draw(MARGINS)} if policy.takes_margins else {}),
    )


RULES = st.builds(
    Rule,
    alternatives=st.lists(steps(), min_size=1, max_size=4).map(tuple),
    mandatory=st.booleans(),
    min_cover=st.integers(0, 100),
)


@given(st.lists(RULES, min_size=1, max_size=3))
def test_a_rule_reads_back_from_its_text(rules):
    assert parse_rules("; ".join(rule.text for rule in rules)) == tuple(rules)


@given(RULES, st.integers(0, 200), st.integers(0, 5), st.text(max_size=3))
def test_damaged_text_raises_nothing_but_a_query_error(rule, at, cut, inserted):
    at %= len(rule.text)
    with suppress(QueryError):
        assert parse_rules(rule.text[:at] + inserted + rule.text[at + cut :])
