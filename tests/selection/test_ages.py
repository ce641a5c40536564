"""A rule's greatest age, and the one table that serves. Times are hours from one midnight."""

import json

import pytest

from auxstage.errors import QueryError
from auxstage.missions.packs import PackError, load_missions
from auxstage.selection.rule_text import parse_rules
from tests.reference import POLICIES, Query, inf, iso, select
from tests.reference_site import forecast, hour, input_of, item, outcome, sites, table
from tests.serving import invoke

IRRADIANCE, WEEK = "L1B_IR_UVN", 7 * 24
PACK = """
name = "S5P"
list_all = ["REF_LER"]
[processors.YOUNG]
modes = ["NRTI"]
inputs = [{ type = "AUX_MET_2D", max_age = "18h" }, { type = "L1B_IR_UVN", max_age = "1d" }]
"""


@pytest.fixture(scope="module")
def new_site(tmp_path_factory):
    (packs := tmp_path_factory.mktemp("data") / "packs").mkdir()
    (packs / "own.toml").write_text(PACK)
    with sites(packs.parent) as new_site:
        yield new_site


@pytest.fixture
def site(new_site):
    return new_site()


def irradiance(start):
    return item(IRRADIANCE, hour(start), hour(start + 2), hour(start), "OFFL")


def reaches_without_end(policy):
    """Whether the reference picks a product a century before or after the window."""
    far = [item("X", hour(years * 8766), hour(years * 8766 + 1), 0) for years in (-100, 100)]
    return bool(select(policy, far, Query(hour(0), hour(1))))


def test_no_stock_rule_reaches_without_end_and_has_no_greatest_age():
    endless = set(filter(reaches_without_end, POLICIES))
    rules = {
        input_.rule
        for mission in load_missions().by_name.values()
        for processor in mission.processors.values()
        for rule_set in processor.rule_sets.values()
        for input_ in rule_set.inputs
        if input_.rule and endless & {each.policy.name for each in input_.rule.alternatives}
    }
    assert len(rules) >= 8
    assert [rule.text for rule in rules if rule.max_age is None] == []


def test_irradiance_is_nominal_up_to_its_greatest_age_on_either_side_also_in_a_batch(site):
    site.add(irradiance(0))
    starts = [3, 2 + WEEK, 2.01 + WEEK, 4, -1 - WEEK, -1.01 - WEEK]
    granules = [{"start": iso(hour(start)), "stop": iso(hour(start + 1))} for start in starts]
    answers = site.post("/resolve", {"processor": "AER_AI", "mode": "NRTI", "granules": granules})
    found = [input_of(answer, IRRADIANCE) for answer in answers["resolutions"]]
    assert [it["status"] for it in found] == ["nominal", "nominal", "fallback"] * 2
    assert [it["age"] for it in found] == [None, None, WEEK * 3600 + 36, None, None, -WEEK * 3600 - 36]


def test_input_that_is_too_old_says_how_old_and_what_would_do(site):
    site.add(old := irradiance(0))
    answer = site.resolve("AER_AI", "OFFL", 24 * 400 + 5, 24 * 400 + 6, explain=True)
    found = input_of(answer, IRRADIANCE)
    assert outcome(answer, IRRADIANCE) == ("fallback", old.name)
    assert found["rule"].endswith("LatestValidityClosest(0, 0) MAXAGE(7 d) MANDATORY")
    assert found["reason"].endswith("It is 400 d 3 h old, which is more than MAXAGE(7 d) allows.")
    assert "400 d 3 h old" in found["explanation"]["steps"][0]["outcome"]
    assert found["explanation"]["remedy"].endswith("from 2022-03-29T05:00:00Z to 2022-04-12T06:00:00Z.")
    ahead = input_of(site.resolve("AER_AI", "OFFL", -24 * 9 - 1, -24 * 9), IRRADIANCE)
    assert "It starts 9 d after the granule" in ahead["reason"]


def test_input_may_set_its_own_age_and_a_forecast_counts_from_its_analysis(site):
    site.add(irradiance(-8), forecast("AUX_MET_2D", 0))
    statuses = [[it["status"] for it in site.resolve("YOUNG", "NRTI", at, at)["inputs"]] for at in (18, 19)]
    assert statuses == [["nominal", "nominal"], ["fallback", "fallback"]]


def test_select_gives_what_is_too_old_and_says_so(site):
    site.add(irradiance(0))
    for age, is_too_old in (("2 h", False), ("1 h", True)):
        rule = f"FOR {IRRADIANCE} SELECT LatestValidity MAXAGE({age})"
        answer = site.get("/select", rule=rule, start=iso(hour(4)), stop=iso(hour(5)))
        assert (len(answer["products"]), answer["satisfied"], answer["too_old"]) == (1, True, is_too_old)


def test_greatest_age_reads_back_from_rule_text_and_is_never_negative():
    (rule,) = parse_rules("for A select LatestValidity maxage(1.5) mincover(50) optional")
    assert rule.text == "FOR A SELECT LatestValidity MAXAGE(36 h) MINCOVER(50) OPTIONAL"
    with pytest.raises(QueryError, match="Column 36 of the rule: MAXAGE is negative"):
        parse_rules("FOR A SELECT LatestValidity MAXAGE(-1 d)")


def test_missions_shows_each_rule_and_warns_of_one_without_an_age(write):
    pack = b'name = "S5P"\n[processors.ANY]\ninputs = ["FOR AUX_IERS_B SELECT LatestValidity"]'
    result = invoke("missions", "check", write(pack, "any.toml"))
    assert (result.returncode, result.stderr.count("warning")) == (0, 1)
    assert "AUX_IERS_B may take a product of any age" in result.stderr
    s5p = json.loads(invoke("missions", "list", "--json").stdout)["missions"][0]
    assert (s5p["list_all"], "MAXAGE(7 d)" in s5p["rules"]["AER_AI"]["NRTI"][-1]) == (["REF_DEM___"], True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('list_all = ["AUX_NISE__"]', "list_all: AUX_NISE__ is dynamic"),
        ('list_all = ["REF_DEN"]', "Did you mean REF_DEM___"),
        ('[processors.P]\ninputs = [{ type = "REF_DEM___", max_age = "1d" }]', "max_age: needs a rule"),
        ('[origins]\nstand_ins = ["ERA 5"]', "is not an origin"),
    ],
)
def test_mistake_in_a_pack_is_named(write, text, message):
    with pytest.raises(PackError, match=message):
        load_missions(write(f'name = "S5P"\n{text}'.encode(), "own.toml").parent)


def test_table_that_starts_last_serves_unless_a_pack_lists_all_of_its_type(site):
    pairs = {t: (table(t, hour(9)), table(t, s=hour(24))) for t in ("LUT_FRESCO", "REF_DEM___", "REF_LER___")}
    site.activate(*(it for pair in pairs.values() for it in pair))
    earlier, later = pairs.pop("LUT_FRESCO")
    for start, serving in ((22, earlier), (23.5, earlier), (24, later)):
        answer = site.resolve("FRESCO", "OFFL", start, start + 1, explain=True)
        assert outcome(answer, "LUT_FRESCO") == ("nominal", serving.name)
    (loser,) = input_of(answer, "LUT_FRESCO")["explanation"]["losers"]
    assert (loser["name"], loser["reason"].partition(",")[0]) == (earlier.name, f"{later.name} starts later")
    for type_, (first, second) in pairs.items():
        assert outcome(answer, type_) == ("nominal", first.name, second.name)


def test_tables_that_cover_a_granule_only_together_are_the_last_to_start_on_each_side(site):
    spans = (-inf, hour(24)), (hour(0), hour(24)), (hour(24), inf)
    site.activate(*(tables := [table("LUT_FRESCO", s=start, e=stop) for start, stop in spans]))
    answer = site.resolve("FRESCO", "OFFL", 23, 25)
    assert outcome(answer, "LUT_FRESCO") == ("nominal", tables[1].name, tables[2].name)
