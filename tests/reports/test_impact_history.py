"""Impact between two moments, on a clock of our own."""

import csv
import html
import random
import re
from datetime import datetime, timedelta

import pytest
from starlette.testclient import TestClient

from auxstage.api import impact
from auxstage.application import create_app
from auxstage.lifecycle import retention
from auxstage.reports.impact import history, limits, periods
from tests import inputs
from tests.forecast_files import RUN, Q, profile
from tests.in_process import Clock
from tests.reports import impact_reference as reference
from tests.reports.schedules import (
    DAY,
    HOUR,
    S5P,
    TABLES,
    act,
    deliveries,
    entry,
    incomplete_runs,
    offline_of,
    register,
    run_of,
    year,
)

FIRST = year(2017)
MINUTE = timedelta(minutes=1)
TIMES = ("in_force_from", "in_force_until")


class Site:
    """The REST API of a service with all tables, and the moments at which it was looked at."""

    def __init__(self, service, clock, api):
        self.service, self.clock, self.api, self.moments = service, clock, api, []
        tables = [entry("OPER", type_, year(1900), None, year(1900)) for type_ in TABLES]
        register(self, tables, activate=True, reason="All tables")

    def tick(self):
        """Note the state as it is, and let time pass. Return the time of what is done next."""
        self.moments.append(self.clock.now + MINUTE)
        self.clock.now += 2 * MINUTE
        return self.clock.now

    def impact(self, **query):
        response = self.api.get("/impact", params=query)
        assert response.status_code == 200, response.text
        return response.json()

    def since_first_tick(self, **query):
        self.tick()
        return self.impact(**{"from": self.moments[0], "to": self.moments[-1]}, **query)

    def check(self, report, questions, starts, **view):
        deployment = self.service.deployment
        return sum(reference.check(deployment, report, it, self.moments, starts, **view) for it in questions)

    def offer(self, type_, generated, start=None, stop=None):
        register(self, [table := entry("OPER", type_, start or year(1900), stop, year(generated))])
        return table["name"]


@pytest.fixture
def site(open_service):
    clock = Clock(RUN + 6 * HOUR)
    service = open_service(clock=clock)
    app = create_app(service.deployment, service.pipeline.receive, None, {"anna": "secret"})
    with TestClient(app, "http://localhost/api/v1", headers={"Authorization": "Bearer secret"}) as api:
        yield Site(service, clock, api)


def sampled(first, days, minutes=130):
    return [first - DAY + timedelta(minutes=minutes * n - 2) for n in range((days + 3) * 1440 // minutes)]


def in_force(report):
    return [
        (file["role"], file["name"], *(file[key] and datetime.fromisoformat(file[key]) for key in TIMES))
        for file in report["files"]
    ]


def run_operations(site, rng, entries, late, campaign=None):
    """Do, in a random order, things that are later undone and things that last."""
    present = [it for it in entries if it not in late]
    irradiances = [it["name"] for it in present if "L1B_IR" in it["name"]]
    gone, lost = rng.sample(present, 5), rng.choice(incomplete_runs(entries, FIRST, 5)).isoformat()
    table, later = site.offer("REF_SOLAR_", 2001), site.offer("REF_DEM___", 2002, FIRST + 2 * DAY)

    def baselines(action, **body):
        return lambda: act(site, f"/baselines/{action}", campaign=campaign, **body)

    def product(it, action):
        return lambda: act(site, f"/products/{it['name']}/{action}")

    def schedule():
        baselines("activate", products=[later], at=(site.clock.now + 2.2 * MINUTE).isoformat())()
        site.tick()

    def pin_and_remove():
        name = rng.choice([name for name in irradiances if name not in str(gone)])
        baselines("pin", products=[name])()
        site.tick()
        baselines("remove", products=[name])()

    def activate_and_roll_back():
        baselines("activate", products=[table])()
        site.tick()
        baselines("rollback")()

    def take_back():
        site.api.delete(f"/lost-runs/{lost}", params={"reason": "It may come"}).raise_for_status()

    stories = [
        *([product(it, "withdraw"), product(it, "reinstate")] for it in gone[:3]),
        *([product(it, "withdraw")] for it in gone[3:]),
        *([lambda it=it: register(site, [it]), product(it, "withdraw")] for it in late[:2]),
        [lambda: register(site, late[2:])],
        [lambda: act(site, "/lost-runs", analysis=lost), take_back],
        *([story] for story in (schedule, pin_and_remove, activate_and_roll_back)),
    ]
    while stories := [story for story in stories if story]:
        site.tick()
        rng.choice(stories).pop(0)()
        yield


@pytest.mark.slow
@pytest.mark.slow_after_first
@pytest.mark.both_backends
@pytest.mark.parametrize("seed", range(2))
def test_report_agrees_with_the_answers_of_every_moment(site, seed):
    rng = random.Random(seed)
    entries = deliveries(FIRST, 5, rng, loss=0.15)
    late = rng.sample(entries, 5)
    register(site, [it for it in entries if it not in late])
    list(run_operations(site, rng, entries, late))
    questions = [(rng.choice(["CO", "NO2", "O3__PR"]), mode) for mode in S5P.modes]
    report, types = site.since_first_tick(), ["REF_SOLAR_", "L1B_IR_UVN"]
    assert site.check(report, questions, sampled(FIRST, 5, 190)) > 60
    assert site.since_first_tick(type=types)["files"] == [it for it in report["files"] if it["type"] in types]


@pytest.mark.slow
@pytest.mark.slow_after_first
@pytest.mark.parametrize("frozen", [True, False])
def test_campaign_has_its_own_history_and_operations_never_count_it(site, frozen):
    rng = random.Random(7)
    entries = deliveries(FIRST, 5, rng, loss=0.15)
    late = rng.sample(entries, 5)
    register(site, [it for it in entries if it not in late])
    act(site, "/campaigns", name="redo", mode="RPRO", frozen=frozen, versions={"NO2": "1.3.2"})
    for number, _ in enumerate(run_operations(site, rng, entries, late, "redo")):
        if frozen and number % 5 == 4:
            site.tick()
            act(site, "/campaigns/redo/advance", to=site.moments[-2].isoformat())
    own, starts = site.since_first_tick(campaign="redo"), sampled(FIRST, 5, 250)
    assert {it["mode"] for it in own["periods"]} == {"RPRO"}
    assert site.check(own, [("NO2", "RPRO"), ("CO", "RPRO")], starts, campaign="redo") > 50
    operations = site.since_first_tick(mode="RPRO")
    assert site.check(operations, [("CO", "RPRO")], starts)
    assert not [file for file in operations["files"] if file["type"].startswith("REF")]


@pytest.mark.slow
def test_growing_runs_with_a_correction_that_is_withdrawn_and_expiry(site):
    def deliver(step, run=RUN, offset=0.0):
        site.tick()
        both = (profile(step, (1, 137), each, run=run, offset=offset) for each in (130, Q))
        return site.service.deliver(b"".join(both))

    for step in (3, 6, 12, 9, 15, 18):
        deliver(step)
    bad = deliver(6, offset=1.0)
    for step in (3, 6):
        deliver(step, RUN + 12 * HOUR)
    site.tick()
    act(site, f"/deliveries/{bad.id}/withdraw")
    site.clock.now += 3 * DAY
    site.tick()
    retention.apply(site.service.deployment, "anna")
    # One delivery makes several writes, each with a moment of its own.
    report = site.since_first_tick(processor="CO")
    ends = {end for *_, since, until in in_force(report) for end in (since, until) if end}
    site.moments = sorted({*site.moments, *ends})
    assert site.check(report, [("CO", "NRTI"), ("CO", "OFFL")], sampled(RUN, 0, 60)) > 50
    offline = [it for it in report["files"] if it["name"].startswith("S5P_OFFL_AUX_MET_TP")]
    assert [it["role"] for it in offline] == ["interim", "interim", "new"]
    assert offline[0]["sha256"] == offline[2]["sha256"] != offline[1]["sha256"]


@pytest.fixture
def rolled_back(site):
    register(site, deliveries(FIRST, 2))
    old = entry("OPER", "LUT_NO2AMF", year(1900), None, year(1900))["name"]
    bad, activated = site.offer("LUT_NO2AMF", 2001), site.tick()
    act(site, "/baselines/activate", products=[bad])
    undone = site.tick()
    act(site, "/baselines/rollback")
    site.tick()
    return [("old", old, None, activated), ("interim", bad, activated, undone), ("new", old, undone, None)]


def test_table_that_was_rolled_back_is_listed_with_its_times(site, rolled_back):
    assert in_force(site.since_first_tick()) == rolled_back
    backward = site.impact(**{"from": site.moments[-1], "to": site.moments[1]})
    assert [(role, name) for role, name, *_ in in_force(backward)] == [
        ("new", rolled_back[1][1]),
        ("old", rolled_back[0][1]),
    ]
    instant = site.since_first_tick(start=FIRST + DAY, stop=FIRST + DAY, mode="OFFL")["periods"]
    assert [(*reference.ends(it), it["after"]) for it in instant] == [(FIRST + DAY, FIRST + DAY, "ready")]


def test_type_reaches_a_table_among_too_many_changes(site, rolled_back, monkeypatch):
    for day in range(2, 5):
        site.tick()
        register(site, deliveries(FIRST + day * DAY, 1))
    monkeypatch.setattr(periods, "MAX_STEPS", 20)
    refusal = site.api.get("/impact", params={"from": site.moments[0]}).json()["detail"]
    assert "ask for the type LUT_NO2AMF." in refusal
    report = site.since_first_tick(type="lut_no2amf")
    assert in_force(report) == rolled_back
    # The days that came later count as they are at the end.
    (period,) = (
        it for it in report["periods"] if it["mode"] == "OFFL" and reference.meets(it, *[FIRST + 3 * DAY] * 2)
    )
    assert (period["types"], period["before"], period["worst"]) == (["LUT_NO2AMF"], "ready", "ready")
    assert "Did you mean LUT_NO2AMF" in site.api.get("/impact?rollback=true&type=LUT_NO2AM").text


def test_sensing_period_leaves_out_later_forecasts_and_keeps_earlier_fallbacks(site, monkeypatch):
    for day in (0, *range(10, 30)):
        site.tick()
        register(site, run_of(FIRST + day * DAY))
    monkeypatch.setattr(periods, "MAX_STEPS", 20)
    report = site.since_first_tick(start=FIRST + 4 * DAY, stop=FIRST + 6 * DAY, mode="NRTI")
    assert [it["type"] for it in report["files"]] == ["AUX_MET_QP"]


def test_csv_and_page_name_the_table_that_was_rolled_back(site, rolled_back, monkeypatch):
    (_, old, _, activated), (_, bad, _, undone), _ = rolled_back
    asked = {"from": site.moments[0], "mode": "OFFL", "start": FIRST + DAY, "stop": FIRST + DAY + HOUR}

    def rows(**more):
        text = site.api.get("/impact", params={**asked, "format": "csv", **more}).text
        return list(csv.DictReader(text.splitlines()))

    times = [f"{time:%Y-%m-%dT%H:%M:%S}Z" for time in (activated, undone)]
    (row,) = rows()
    assert [row[f"{role}_files"] for role in ("old", "interim", "new")] == [old, bad, old]
    assert row["in_force"].split() == [
        f"{old}@../{times[0]}",
        f"{bad}@{'/'.join(times)}",
        f"{old}@{times[1]}/..",
    ]
    assert [[it[key] for key in ("name", *TIMES)] for it in rows(rows="files")][1] == [bad, *times]
    page = site.api.get("http://localhost/impact", params=asked).text
    assert f"/recall?product={bad}" in map(html.unescape, re.findall('href="([^"]*)"', page))
    assert times[0] in page
    # A script that reprocesses each row must not meet a period twice.
    monkeypatch.setattr(impact, "_FILES_A_ROW", 2)
    assert [(it["interim_files"], it["more_files"]) for it in rows()] == [(bad, "1")]


def test_change_that_blocks_only_some_times_says_where(site):
    register(site, deliveries(FIRST, 4))
    short = site.offer("LUT_NO2AMF", 2001, stop=FIRST + 2 * DAY)
    site.tick()
    foreseen = site.impact(activate=short, mode="OFFL")["periods"]
    assert [reference.ends(it) for it in foreseen if (it["before"], it["after"]) == ("ready", "blocked")] == [
        (FIRST + 2 * DAY, FIRST + 4 * DAY)
    ]
    act(site, "/baselines/activate", products=[short])
    assert site.check(site.since_first_tick(), [("NO2", "OFFL")], sampled(FIRST, 12))


def test_status_follows_a_hole_within_one_product(site):
    days = [inputs.model_output("AUX_CTMCH4", RUN.replace(hour=0) + n * DAY, RUN) for n in (0, 2)]
    register(site, [it for it in deliveries(RUN.replace(hour=0), 3) if "CTMCH4" not in it["name"]])
    assert site.service.deliver(inputs.archive(days), "days.tar").state == "done"
    site.tick()
    act(site, "/baselines/activate", products=[site.offer("REF_SOLAR_", 2001)])
    report = site.since_first_tick(processor="CO", mode="OFFL")
    assert [it["after"] for it in report["periods"]] == ["blocked", "ready", "blocked", "ready", "blocked"]
    assert site.check(report, [("CO", "OFFL")], sampled(RUN, 2))


@pytest.mark.slow
@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(2))
def test_statuses_over_an_archive_are_those_of_every_rule(site, seed):
    rng, days = random.Random(seed), 40
    entries = deliveries(FIRST, days, rng, loss=0.15)
    for day in (FIRST + number * DAY for number in range(days)):
        for file_class, type_ in (("RPRO", "L1B_IR_UVN"), ("OFFL", "AUX_BGHCHO"), ("NRTI", "AUX_BGHCHO")):
            entries += [entry(file_class, type_, day, day + HOUR, day)] * (rng.random() < 0.15)
    outage = {f"_{FIRST + number * DAY:%Y%m%d}T" for number in range(10, 28)}
    kinds = rng.sample(["L1B_IR", "NISE", "CTMFCT", "CTMANA", "NRTI_AUX_MET"], 3)
    register(
        site,
        [
            it
            for it in entries
            if not (it["name"][19:29] in outage and re.search("|".join(kinds), it["name"]))
        ],
    )
    site.tick()
    act(
        site,
        "/baselines/activate",
        products=[site.offer(type_, 2001) for type_ in ("REF_SOLAR_", "REF_DEM___")],
    )
    report = site.since_first_tick()
    questions = sorted({(it["processor"], it["mode"]) for it in report["periods"]})
    assert site.check(report, rng.sample(questions, 6), sampled(FIRST, days + 10, 610))


def test_version_and_processor_choose_whose_inputs_count(site):
    table = site.offer("LUT_O3PPWL", 2001)

    def takers(**query):
        return {it["processor"] for it in site.impact(activate=table, **query)["periods"]}

    assert takers() == takers(version="2.2.0", processor="NO2") == set()
    assert takers(version="2.2.0") == takers(version="02.02.00", processor="o3__pr") == {"O3__PR"}


def test_dry_runs_on_a_campaign(site):
    register(site, deliveries(FIRST, 2))
    table, offline = site.offer("LUT_NO2AMF", 2001), offline_of(FIRST + DAY)[0]["name"]
    for name in ("cold", "warm"):
        act(site, "/campaigns", name=name, mode="RPRO", frozen=name == "cold")
    foreseen = site.impact(activate=table, campaign="warm")
    number = act(site, "/baselines/activate", products=[table], campaign="warm")["number"]
    made = site.impact(baseline=number)
    assert (made["campaign"], {it["mode"] for it in made["periods"]}) == ("warm", {"RPRO"})
    assert made["periods"] == foreseen["periods"]
    assert ("old", table, None, None) in in_force(site.impact(rollback=True, campaign="warm"))
    assert ("old", table, None, None) in in_force(site.impact(withdraw=table, campaign="warm"))
    assert site.impact(withdraw=table)["periods"] == []
    assert ("old", offline, None, None) in in_force(site.impact(withdraw=offline, campaign="warm"))
    cold = site.impact(withdraw=offline, campaign="cold")
    assert (cold["periods"], "is frozen" in cold["warnings"][0]) == ([], True)
    for query, advice in (
        ({"baseline": number, "campaign": "cold"}, "did not make"),
        ({"from": "2017-01-01", "campaign": "cold", "mode": "OFFL"}, "has the mode RPRO"),
        ({"rollback": True, "campaign": "hot"}, "'cold'"),
    ):
        response = site.api.get("/impact", params=query)
        assert (response.status_code, advice in response.json()["detail"]) == (422, True)


@pytest.mark.parametrize(
    ("module", "limit"),
    [(history, "MAX_VERSIONS"), (periods, "MAX_STEPS"), (periods, "MAX_FILES"), (limits, "MAX_PROBES")],
)
def test_report_past_a_limit_is_refused_and_never_cut(site, monkeypatch, module, limit):
    for day in range(3):
        site.tick()
        register(site, run_of(FIRST + day * DAY))
    monkeypatch.setattr(module, limit, 2)
    response = site.api.get("/impact", params={"from": site.moments[0]})
    assert response.status_code == 422
    assert re.search("[Mm]ore than 2 .*closer together", response.json()["detail"])
