"""Why each near miss lost, and that doing what a remedy says does help."""

import re

import pytest

from tests.reference import HOUR, MINUTE, at, inf, iso
from tests.reference_s5p import JOBS, MET
from tests.reference_site import daily, forecast, hour, input_of, item, sites, table

SURFACE, TEMPERATURE, _ = MET


@pytest.fixture(scope="module")
def new_site(tmp_path_factory):
    with sites(tmp_path_factory.mktemp("data")) as new_site:
        yield new_site


@pytest.fixture
def site(new_site):
    return new_site()


def losers(site, type_, start, stop, processor="NO2", mode="NRTI", **query):
    answer = site.resolve(processor, mode, start, stop, explain=True, **query)
    return {it["name"]: it["reason"] for it in input_of(answer, type_)["explanation"]["losers"]}


def test_near_misses_say_by_how_much_and_older_runs_say_so(site):
    short, late = forecast(SURFACE, 12, 3, 12), forecast(SURFACE, 24)
    site.add(short, late, forecast(SURFACE, 0), older := forecast(SURFACE, -12))
    assert losers(site, SURFACE, 24, 24 + 1 / 3) == {
        short.name: "ends 20 min too early",
        late.name: "starts 3 h too late",
        older.name: "older run",
    }


def test_newer_run_that_lacks_another_type_says_so(site):
    site.add(forecast(SURFACE, 0), forecast(TEMPERATURE, 0), newer := forecast(SURFACE, 12))
    assert "lacks another type" in losers(site, SURFACE, 16, 17)[newer.name]


@pytest.mark.parametrize("how", ["withdrawn", "expired"])
def test_product_that_was_taken_out_says_so_from_then_on(site, how):
    site.add(older := forecast(SURFACE, 0), newer := forecast(SURFACE, 12))
    before = site.resolve("NO2", "NRTI", 16, 17)["as_of"]
    site.end(newer, how=how)
    assert losers(site, SURFACE, 16, 17)[newer.name].startswith(how)
    assert losers(site, SURFACE, 16, 17, as_of=before) == {older.name: "older run"}


def test_candidate_replaced_table_test_file_and_pin_are_each_named_as_the_cause(site):
    replaced, active, candidate = (table("REF_DEM___", hour(number)) for number in range(3))
    site.activate(replaced)
    site.activate(active)
    site.pin(pinned := table("AUX_O3PPWL"))
    site.add(candidate, test := daily("AUX_NISE__", 0, 0, "TEST"), newer := table("AUX_O3PPWL", hour(1)))
    assert losers(site, "REF_DEM___", 10, 11) == {
        candidate.name: "candidate, not activated",
        replaced.name: "not in the active baseline of NRTI",
    }
    assert losers(site, "AUX_NISE__", 10, 11) == {test.name: "class TEST, not OPER"}
    assert pinned.name in losers(site, "AUX_O3PPWL", 10, 11, "O3__PR", "RPRO")[newer.name]


def test_input_names_its_rule_and_the_alternative_that_matched(site):
    site.add(daily("AUX_CTMFCT", 0))
    found = input_of(site.resolve("NO2", "RPRO", 10, 11, explain=True), "AUX_CTMFCT")
    assert found["rule"].startswith("FOR AUX_CTMANA SELECT LatestValCover(30 m, 0) OR ")
    assert found["matched"] == "FOR AUX_CTMFCT SELECT LatestValCover(30 m, 0)"
    missed, matched = found["explanation"]["steps"]
    assert "no AUX_CTMANA that covers 2021-03-01T09:30:00Z to 2021-03-01T11:00:00Z" in missed["outcome"]
    assert (matched["step"], found["explanation"]["remedy"]) == (found["matched"], None)


def test_selection_explains_itself_too(site):
    site.add(snow := daily("AUX_NISE__", 0))
    window = {"start": iso(hour(23)), "stop": iso(hour(24) + 20 * MINUTE)}
    explanation = site.get("/select", type="AUX_NISE", policy="LatestValCover", explain=True, **window)
    assert [(it["name"], it["reason"]) for it in explanation["explanation"]["losers"]] == [
        (snow.name, "ends 20 min too early")
    ]


def follow(site, remedy):
    """Do no more than it says. Forecast steps are at multiples of 3 h."""
    if named := re.match(r"Activate (\S+) for (\w+)", remedy):
        site.post("/baselines/activate", {"products": [named[1]], "modes": [named[2]], "reason": "A remedy"})
        return
    wish = remedy.split(", or ")[0].split(" (")[0]
    type_, file_class = re.match(r"Deliver (?:or register )?(\w+)(?: of class (\w+))?", wish).groups("OPER")
    s, e = [at(time) for time in re.findall(r"\d{4}-[\d:T-]+", wish)] or (hour(0), hour(1))
    if type_ in MET:
        s, e = s - s % (3 * HOUR), e + -e % (3 * HOUR)
    (site.activate if "and activate it" in remedy else site.add)(item(type_, s, e, hour(0), file_class))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("job", [job for job in JOBS if job[0] in ("CO", "NO2") or job == ("O3__PR", "RPRO")])
def test_following_each_remedy_makes_a_blocked_granule_ready(site, job):
    site.add(
        table("REF_DEM___"), table("REF_DEM___", hour(1), "TEST"), table("REF_DEM___", hour(2), e=hour(0))
    )
    site.add(table("REF_SOLAR_", s=hour(99), e=inf), daily("AUX_CTMFCT", -3), daily("AUX_CTMCH4", 0))
    site.add(forecast(SURFACE, 12, 3, 12, "OFFL"), forecast("AUX_MET_QP", 12, 3, 12))
    blocked = site.resolve(*job, 23.5, 25, explain=True)
    assert blocked["status"] == "blocked"
    for wanted in blocked["inputs"]:
        follow(site, wanted["explanation"]["remedy"])
    ready = site.resolve(*job, 23.5, 25)
    assert (ready["status"], {it["status"] for it in ready["inputs"]}) == ("ready", {"nominal"})


def test_explanation_replays_exactly_after_later_arrivals_and_a_restart(site):
    def ask(**query):
        return site.resolve("NO2", "NRTI", 10, 11, explain=True, **query)

    site.add(*(daily("AUX_NISE__", -day) for day in range(9)))
    ask()
    site.add(daily("AUX_NISE__", -20))
    then = ask()
    site.add(daily("AUX_NISE__", 50))
    ask()
    assert ask(as_of=then["as_of"]) == then
    site.forget()
    assert ask(as_of=then["as_of"]) == then


def test_batch_explains_each_granule_as_a_single_call_does(site):
    site.activate(table("REF_DEM___"))
    site.add(*(table("REF_DEM___", hour(day), s=hour(24 * day), e=hour(24 * day + 24)) for day in range(9)))
    site.add(*(daily("AUX_NISE__", day) for day in range(9)), *(forecast(SURFACE, run) for run in (0, 12)))
    starts = (4, 5, 16, 30, 200)
    granules = [{"start": iso(hour(start)), "stop": iso(hour(start + 1))} for start in starts]
    batch = site.post("/resolve", {"processor": "NO2", "mode": "NRTI", "explain": True, "granules": granules})
    alone = [site.resolve("NO2", "NRTI", h, h + 1, explain=True, as_of=batch["as_of"]) for h in starts]
    assert batch["resolutions"] == alone
