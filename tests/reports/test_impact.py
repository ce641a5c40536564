import csv
import json
import random
import re
from datetime import datetime, timedelta

import pytest

from tests.reports.schedules import (
    DAY,
    HOUR,
    act,
    activate_tables,
    deliveries,
    entry,
    now_of,
    offline_of,
    register,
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


def without_times(periods):
    return [it | {"files": [(file["role"], file["name"]) for file in it["files"]]} for it in periods]


def names(period, role):
    return [file["name"] for file in period["files"] if file["role"] == role]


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
        assert impact(server, withdraw=name) == foreseen
        assert without_times(impact(server, **{"from": before})) == without_times(foreseen)
        for back, forth in zip(impact(server, reinstate=name), foreseen, strict=True):
            assert back | {"before": back["after"], "after": back["before"], "files": []} == forth | {
                "files": []
            }
            assert (names(back, "old"), names(back, "new")) == (names(forth, "new"), names(forth, "old"))
        act(server, f"/products/{name}/reinstate")


def test_withdrawn_offline_file_blocks_from_the_step_before_to_the_step_after(server):
    first = year(1961)
    register(server, deliveries(first, 4))
    humidity = offline_of(first + DAY)[2]["name"]
    period = {"start": "1961-06-02T00:00:00Z", "stop": "1961-06-02T15:00:00Z", "types": ["AUX_MET_QP"]}
    for it, processor in zip(impact(server, withdraw=humidity, mode="OFFL"), ("CO", "CH4"), strict=True):
        assert it.items() >= {"processor": processor, **period, "before": "ready", "after": "blocked"}.items()
        assert (humidity in names(it, "old"), names(it, "new")) == (True, [])
    shown = invoke("impact", "--withdraw", humidity, "--processor", "CO", "--data", server.data).stdout
    assert re.search(f"^old +{humidity}$", shown, re.MULTILINE)
    printed = invoke(
        "impact", "--withdraw", humidity, "--mode", "offl", "--csv", "--data", server.data
    ).stdout
    assert [row[:7] for row in csv.reader(printed.splitlines())][:2] == [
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
    assert {(it["processor"], it["mode"], *it["types"], *names(it, "new")) for it in foreseen} == {
        ("NO2", mode, "LUT_NO2AMF", table["name"]) for mode in ("OFFL", "RPRO")
    }
    assert (foreseen[0]["start"], foreseen[-1]["stop"]) == ("1900-06-01T00:00:00Z", None)
    assert server.get("/audit") == trail
    number = act(server, "/baselines/activate", products=[table["name"]], modes=["OFFL", "RPRO"])["number"]
    assert number == 2
    shown = json.loads(invoke("impact", "--baseline", number, "--json", "--data", server.data).stdout)
    assert shown["periods"] == foreseen
    assert [names(it, "old") for it in impact(server, rollback=True)] == [[table["name"]]] * len(foreseen)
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
        ({"baseline": 1, "processor": "N02"}, 422, "NO2"),
        ({"baseline": 1, "processor": "O3__PR", "version": "0.1"}, 422, "Its versions are"),
        ({"baseline": 1, "version": "newest"}, 422, "Their versions are FRESCO: "),
        ({"withdraw": "nothing"}, 404, "No product"),
    ],
)
def test_mistake_never_comes_back_as_no_impact(server, query, status, advice):
    response = server.api.get("/impact", params=query)
    assert (response.status_code, advice in response.json()["detail"]) == (status, True)
