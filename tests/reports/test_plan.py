"""A campaign's plan, against what `/resolve` answers for each of its orbits."""

import csv
import io
import json
import random
from collections import Counter
from datetime import timedelta
from itertools import pairwise

import pytest

from auxstage.api.campaign_plan import PlanDocument
from auxstage.selection.times import parse_time
from tests.reports import schedules
from tests.reports.archive import LOST_RUN, fill
from tests.serving import invoke

pytestmark = pytest.mark.both_backends

PERIOD = {"start": "2021-03-02", "stop": "2021-03-18"}
VERSIONS = {"NO2": "02.04.00", "CO": "01.03.02"}


def start(server, name, **more):
    body = {"name": name, "mode": "RPRO", "reason": "A test", **more}
    server.api.post("/campaigns", json=body).raise_for_status()


def resolved(server, campaign, rows):
    granules = [{key: row[key] for key in ("processor", "start", "stop")} for row in rows]
    answer = server.api.post("/resolve", json={"campaign": campaign, "granules": granules})
    return answer.raise_for_status().json()["resolutions"]


def lacking(resolution, status):
    return [it["type"] for it in resolution["inputs"] if it["counts"] and it["status"] == status]


def sizes_by_url(answers):
    products = (product for answer in answers for it in answer["inputs"] for product in it["products"])
    return {file["url"]: file["size"] for product in products for file in product["files"]}


@pytest.fixture(scope="module")
def plan(server):
    fill(server)
    start(server, "frozen", frozen=True, versions=VERSIONS, **PERIOD)
    start(server, "open")
    return server.get("/campaigns/frozen/plan")


@pytest.fixture(scope="module")
def answers(server, plan):
    return resolved(server, "frozen", plan["orbits"])


def test_each_row_is_what_resolve_answers(server, plan, answers):
    PlanDocument.model_validate(plan)
    for row, answer in zip(plan["orbits"], answers, strict=True):
        expected = answer["status"], lacking(answer, "absent"), lacking(answer, "fallback")
        assert (row["status"], row["absent"], row["fallback"]) == expected
        reasons = [it["reason"] for it in answer["inputs"] if it["counts"] and it["status"] != "nominal"]
        assert row["reason"] in (reasons or [None])
    # The first and last orbit of each spell, with no cache shared among them.
    changes = [pair for pair in pairwise(plan["orbits"]) if pair[0]["status"] != pair[1]["status"]]
    assert {row["status"] for pair in changes for row in pair} == {"ready", "degraded", "blocked"}
    for row in (row for pair in changes for row in pair):
        asked = {key: row[key] for key in ("processor", "start", "stop")}
        assert server.get("/resolve", campaign="frozen", mode="RPRO", **asked)["status"] == row["status"]


@pytest.mark.parametrize(("mode", "number"), [("NRTI", 1950), ("OFFL", 1951)])
def test_processors_that_share_inputs_each_get_their_own_answer(server, plan, mode, number):
    first = schedules.year(number)
    schedules.register(server, schedules.deliveries(first, 4, random.Random(number), loss=0.4))
    start(server, mode, mode=mode, start=str(first), stop=str(first + timedelta(days=6)))
    found = server.get(f"/campaigns/{mode}/plan", granule="5h")
    answers = resolved(server, mode, found["orbits"])
    assert len(found["processors"]) > 5
    assert [(row["status"], row["absent"], row["fallback"]) for row in found["orbits"]] == [
        (answer["status"], lacking(answer, "absent"), lacking(answer, "fallback")) for answer in answers
    ]
    assert {file["url"] for file in found["files"]} == sizes_by_url(answers).keys()


def test_totals_are_those_of_the_whole_period(plan, answers):
    # 227 orbits in 16 days, and one more since neither end is an orbit's. That takes more than one read.
    assert {it["processor"]: (it["version"], it["orbits"]) for it in plan["processors"]} == {
        processor: (version, 228) for processor, version in VERSIONS.items()
    }
    assert plan["totals"] == {"orbits": 456, "started": 0, **Counter(it["status"] for it in answers)}
    sizes = sizes_by_url(answers)
    assert sorted((file["url"], file["size"]) for file in plan["files"]) == sorted(sizes.items())
    unknown = list(sizes.values()).count(None)
    assert 0 < unknown < len(sizes)
    total = sum(filter(None, sizes.values()))
    assert plan["fetch"] == {"files": len(sizes), "bytes": total, "unknown_size": unknown}


def test_holes_are_exactly_the_orbits_that_lack_an_input(plan, answers):
    expected = {
        (type_, status, answer["start"])
        for answer in answers
        for status in ("absent", "fallback")
        for type_ in lacking(answer, status)
    }
    starts = {row["start"] for row in plan["orbits"]}
    found = [
        (hole["type"], hole["status"], time)
        for hole in plan["holes"]
        for time in starts
        if hole["start"] <= time < hole["stop"]
    ]
    assert sorted(found) == sorted(expected)
    assert sum(hole["orbits"] for hole in plan["holes"]) == len(expected)
    [lost] = [hole for hole in plan["holes"] if hole["type"] == "AUX_MET_QP"]
    assert (lost["blocks"], lost["processors"]) == (True, ["CO"])
    # No step lies between those at the run's analysis and 15 h after it. An orbit lasts under 2 h.
    assert timedelta(0) <= LOST_RUN - parse_time(lost["start"]) < timedelta(hours=2)
    assert timedelta(hours=15) <= parse_time(lost["stop"]) - LOST_RUN < timedelta(hours=17)
    assert [hole["blocks"] for hole in plan["holes"] if hole["status"] == "fallback"] == [False]


@pytest.mark.parametrize("table", ["orbits", "holes", "files"])
def test_csv_has_the_same_rows(server, plan, table):
    def cell(value):
        if isinstance(value, bool):
            return json.dumps(value)
        return " ".join(value) if isinstance(value, list) else "" if value is None else str(value)

    query = {"format": "csv", "table": table, "as_of": plan["as_of"]}
    text = server.api.get("/campaigns/frozen/plan", params=query).raise_for_status().text
    expected = [{key: cell(value) for key, value in row.items()} for row in plan[table]]
    assert list(csv.DictReader(io.StringIO(text))) == expected
    flags = "--csv", "--table", table, "--as-of", plan["as_of"], "--data", server.data
    assert invoke("campaign", "plan", "frozen", *flags).stdout.splitlines() == text.splitlines()


def test_progress_comes_before_the_same_plan(server, plan):
    answer = server.api.get("/campaigns/frozen/plan", params={"progress": True, "as_of": plan["as_of"]})
    *progress, last = map(json.loads, answer.text.splitlines())
    assert progress == [{"done": done, "total": 228} for done in (0, 200, 228)]
    assert last == {"plan": plan}


def test_only_jobs_of_the_campaign_that_got_inputs_start_an_orbit(server, plan):
    start(server, "busy", versions=VERSIONS, **PERIOD)
    rows = [row for row in plan["orbits"] if row["processor"] == "CO"]
    ready = [row for row in rows if row["status"] == "ready"]
    blocked = next(row for row in rows if row["status"] == "blocked")
    for row, more in (
        *((row, {"campaign": "busy", "job": "a"}) for row in (ready[3], ready[3], ready[9], blocked)),
        (ready[4], {"job": "of-operations"}),
        (ready[5], {"campaign": "open", "job": "of-another"}),
        (ready[6], {"campaign": "busy"}),
    ):
        # A real orbit's ends differ by some minutes from the plan's.
        ends = {end: parse_time(row[end]) + timedelta(minutes=5) for end in ("start", "stop")}
        server.get("/resolve", processor="CO", mode="RPRO", **ends, **more)
    later = server.get("/campaigns/busy/plan")
    started = [(row["processor"], row["orbit"]) for row in later["orbits"] if row["started"]]
    assert started == [("CO", ready[3]["orbit"]), ("CO", ready[9]["orbit"])]
    assert {it["processor"]: it["started"] for it in later["processors"]} == {"NO2": 0, "CO": 2}


def test_processors_are_those_asked_for_or_those_that_the_site_runs(server, plan):
    day = {"start": "2021-03-03", "stop": "2021-03-04", "summary": True}
    found = server.get("/campaigns/open/plan", **day)
    planned = {it["processor"] for it in found["processors"]}
    assert planned >= {"NO2", "CO"}
    assert "SO2" in set(found["left_out"]) - planned
    assert not {"orbits", "files"} & found.keys()
    asked = server.get("/campaigns/frozen/plan", processor=["ch4", "CH4"], **day)
    assert [(it["processor"], it["ready"]) for it in asked["processors"]] == [("CH4", 0)]


def test_late_product_fills_a_hole_but_not_of_a_frozen_campaign(server, plan):
    name = (
        f"S5P_OFFL_AUX_MET_QP_{LOST_RUN:%Y%m%d}T030000_{LOST_RUN:%Y%m%d}T120000_{LOST_RUN:%Y%m%dT%H%M%S}.nc"
    )
    server.api.post("/products", json=[{"name": name, "url": "file:///late"}]).raise_for_status()

    def holes(campaign):
        found = server.get(f"/campaigns/{campaign}/plan", processor="CO", summary=True, **PERIOD)
        return {hole["type"] for hole in found["holes"]}

    assert holes("frozen") - holes("open") == {"AUX_MET_QP"}
    server.api.post(f"/products/{name}/withdraw", json={"reason": "As before"}).raise_for_status()


@pytest.mark.parametrize(
    ("name", "query", "advice"),
    [
        ("nothing", {}, "frozen"),
        ("open", {}, "Give start and stop"),
        ("frozen", {"start": "2022-01-01"}, "before start"),
        ("frozen", {"start": "0001-01-01", "stop": "9999-01-01"}, "at most 500,000 rows"),
        ("frozen", {"processor": "NO3"}, "Did you mean"),
        ("frozen", {"granule": "0"}, "from 1m"),
        ("frozen", {"table": "holes"}, "format=csv"),
        ("frozen", {"summary": True, "format": "csv"}, "no CSV"),
    ],
)
def test_bad_request_is_refused_with_a_remedy(server, plan, name, query, advice):
    for progress in (False, True):
        answer = server.api.get(f"/campaigns/{name}/plan", params={**query, "progress": progress})
        assert answer.status_code in (404, 422)
        assert advice in answer.json()["detail"]
