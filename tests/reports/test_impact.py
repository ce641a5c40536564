import csv
import json
import random
from datetime import datetime, timedelta

import pytest

from tests.reports.schedules import (
    DAY,
    HOUR,
    QUESTIONS,
    S5P,
    act,
    activate_tables,
    deliveries,
    entry,
    incomplete_runs,
    now_of,
    offline_of,
    register,
    resolve_all,
    year,
)
from tests.serving import invoke
from tests.threaded_server import ThreadedServer


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with ThreadedServer(tmp_path_factory.mktemp("impact") / "data", RETENTION_EVERY="0") as server:
        activate_tables(server)
        yield server


def impact(server, **query):
    return server.get("/impact", **query)["periods"]


def spans(periods, question):
    return [
        (
            datetime.fromisoformat(it["start"] or "0001-01-01T00:00Z"),
            datetime.fromisoformat(it["stop"] or "9999-01-01T00:00Z"),
        )
        for it in periods
        if (it["processor"], it["mode"]) == question
    ]


def differing(server, question, granules, one, other):
    def files(as_of):
        return [
            {
                file["name"]
                for given in it["inputs"]
                for product in given["products"]
                for file in product["files"]
            }
            for it in resolve_all(server, *question, granules, as_of=as_of)
        ]

    return [
        granule for granule, old, new in zip(granules, files(one), files(other), strict=True) if old != new
    ]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(4))
def test_periods_are_where_the_resolutions_differ(server, seed):
    rng, first = random.Random(seed), year(1950 + seed)
    entries = deliveries(first, 8, rng, loss=0.1)
    late, gone = rng.sample(entries, 4), rng.sample(entries, 4)
    register(server, [it for it in entries if it not in late] + gone)
    one = now_of(server)
    register(server, late)
    for it in gone:
        act(server, f"/products/{it['name']}/withdraw")
    act(server, "/lost-runs", analysis=rng.choice(incomplete_runs(entries, first, 8)).isoformat())
    other = now_of(server)
    periods = impact(server, **{"from": one, "to": other})
    starts = [first - DAY + timedelta(minutes=7 + 50 * n) for n in range(320)]
    seen = 0
    for question in rng.sample(QUESTIONS, 3):
        reported, length = spans(periods, question), S5P.granules[question[1]]
        instants = differing(server, question, [(start, start) for start in starts], one, other)
        granules = differing(server, question, [(start, start + length) for start in starts], one, other)
        for start, stop in instants + granules:
            assert any(lo <= stop and start <= hi for lo, hi in reported), (question, start, stop)
        # Nothing is listed far from a granule that differs.
        slack = 2 * length + HOUR
        for start in (start for start in starts if any(lo <= start <= hi for lo, hi in reported)):
            assert any(abs(start - near) <= slack for near, _ in instants + granules), (question, start)
        seen += len(instants)
    assert seen > 10


@pytest.mark.slow
def test_dry_run_of_a_withdrawal_is_what_then_happens(server):
    first = year(1960)
    entries = deliveries(first, 6)
    register(server, entries)
    for it in random.Random(1).sample(entries, 5):
        name, before = it["name"], now_of(server)
        foreseen = impact(server, withdraw=name)
        assert impact(server, **{"from": before}) == []
        act(server, f"/products/{name}/withdraw")
        assert impact(server, withdraw=name) == impact(server, **{"from": before}) == foreseen
        back = impact(server, reinstate=name)
        assert [it | {"before": it["after"], "after": it["before"]} for it in back] == foreseen
        act(server, f"/products/{name}/reinstate")


def test_withdrawn_offline_file_blocks_from_the_step_before_to_the_step_after(server):
    first = year(1961)
    register(server, deliveries(first, 4))
    humidity = offline_of(first + DAY)[2]["name"]
    period = {"start": "1961-06-02T00:00:00Z", "stop": "1961-06-02T15:00:00Z", "types": ["AUX_MET_QP"]}
    assert impact(server, withdraw=humidity, mode="OFFL") == [
        {"processor": processor, "mode": "OFFL", **period, "before": "ready", "after": "blocked"}
        for processor in ("CO", "CH4")
    ]
    printed = invoke(
        "impact", "--withdraw", humidity, "--mode", "offl", "--csv", "--data", server.data
    ).stdout
    assert list(csv.reader(printed.splitlines()))[:2] == [
        ["processor", "mode", "start", "stop", "types", "before", "after"],
        ["CO", "OFFL", period["start"], period["stop"], "AUX_MET_QP", "ready", "blocked"],
    ]


def test_name_means_the_latest_product_also_if_an_earlier_one_is_withdrawn(server):
    def snow(day, issued):
        return {
            "name": f"NISE_SSMISF18_196406{day}.HDFEOS",
            "url": f"file:///{day}/{issued}",
            "generated_at": issued,
        }

    register(server, [first := snow(10, "1964-06-11")])
    act(server, f"/products/{first['name']}/withdraw")
    register(server, [snow(11, "1964-06-12"), snow(10, "1964-06-13")])
    periods = impact(server, withdraw=first["name"])
    assert spans(periods, ("NO2", "NRTI")) == [(year(1964) + 9 * DAY, year(1964) + 10 * DAY)]


def test_withdrawn_irradiance_matters_to_halfway_its_neighbours(server):
    first = year(1962)
    register(server, deliveries(first, 4))
    start = first + DAY + 11 * HOUR
    periods = impact(server, withdraw=entry("OFFL", "L1B_IR_SIR", start, start + 2 * HOUR, start)["name"])
    assert spans(periods, ("CO", "NRTI")) == [(start - 12 * HOUR, start + 12 * HOUR)]


def test_granule_that_loses_a_long_product_is_listed_although_no_instant_does(server):
    first = year(1963)
    long = entry("NRTI", "AUX_MET_2D", first, first + 12 * HOUR, first)
    halves = [
        entry("NRTI", "AUX_MET_2D", first + n * HOUR, first + (n + 6) * HOUR, first + HOUR) for n in (0, 6)
    ]
    register(server, [long, *halves])
    seam, length = first + 6 * HOUR, timedelta(minutes=5)
    assert spans(impact(server, withdraw=long["name"]), ("AER_AI", "NRTI")) == [
        (seam - length, seam + length)
    ]


def test_dry_run_of_an_activation_makes_no_baseline_and_equals_the_real_one(server):
    table = entry("OPER", "LUT_NO2AMF", year(1900), None, year(2001))
    register(server, [table])
    trail = server.get("/audit")
    foreseen = impact(server, activate=table["name"], mode=["OFFL", "RPRO"])
    assert [(it["processor"], it["mode"], it["start"], it["stop"], it["types"]) for it in foreseen] == [
        ("NO2", mode, "1900-06-01T00:00:00Z", None, ["LUT_NO2AMF"]) for mode in ("OFFL", "RPRO")
    ]
    assert server.get("/audit") == trail
    number = act(server, "/baselines/activate", products=[table["name"]], modes=["OFFL", "RPRO"])["number"]
    assert number == 2
    shown = json.loads(invoke("impact", "--baseline", number, "--json", "--data", server.data).stdout)
    assert shown["periods"] == impact(server, rollback=True) == foreseen
    stale = server.api.post("/baselines/rollback", json={"reason": "By an old page", "seen": number - 1})
    assert (stale.status_code, f"baseline {number} meanwhile" in stale.json()["detail"]) == (409, True)
    narrowed = impact(server, baseline=number, start="2020-01-01", stop="2020-02-01", mode="RPRO")
    assert [(it["start"], it["stop"]) for it in narrowed] == [
        ("2020-01-01T00:00:00Z", "2020-02-01T00:00:00Z")
    ]


@pytest.mark.parametrize(
    ("query", "status", "advice"),
    [
        ({}, 422, "Give one of"),
        ({"baseline": 1, "rollback": True}, 422, "Give one of"),
        ({"baseline": 1, "to": "2020-01-01"}, 422, "Give one of"),
        ({"from": "2999-01-01"}, 422, "in the future"),
        ({"baseline": 1, "mode": "NRT"}, 422, "Did you mean NRTI"),
        ({"withdraw": "nothing"}, 404, "No product"),
    ],
)
def test_mistake_never_comes_back_as_no_impact(server, query, status, advice):
    response = server.api.get("/impact", params=query)
    assert (response.status_code, advice in response.json()["detail"]) == (status, True)
