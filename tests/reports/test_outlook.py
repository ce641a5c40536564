import json
import random
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from tests.reports.schedules import (
    DAY,
    HOUR,
    QUESTIONS,
    TICK,
    act,
    activate_tables,
    deliveries,
    entry,
    incomplete_runs,
    now_of,
    offline_of,
    register,
    resolve_all,
    run_of,
    year,
)
from tests.serving import invoke
from tests.threaded_server import ThreadedServer


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with ThreadedServer(tmp_path_factory.mktemp("outlook") / "data", RETENTION_EVERY="0") as server:
        activate_tables(server)
        yield server


def outlook(server, at, **query):
    found = server.get("/outlook", at=at.isoformat(), **query)["outlooks"]
    return {(it["processor"], it["mode"]): it for it in found}


def when(text):
    return text and datetime.fromisoformat(text)


@pytest.mark.slow
@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(4))
def test_times_are_the_moments_at_which_resolve_changes(server, seed):
    rng, first = random.Random(seed), year(1950 + seed)
    register(server, entries := deliveries(first, 5, rng, loss=0.25))
    for analysis in incomplete_runs(entries, first, 5)[::2]:
        act(server, "/lost-runs", analysis=analysis.isoformat())
    now, half_hour = first + rng.randrange(24, 96) * HOUR + timedelta(minutes=10), HOUR / 2
    found = outlook(server, now, horizon="4d")
    # The site has had no background file, so it does not run DLR's processors.
    in_use = [it for it in QUESTIONS if it[0] in ("FRESCO", "AER_AI", "AER_LH", "CO", "CH4", "NO2", "O3__PR")]
    assert list(found) == in_use
    # Every end and margin is a whole half hour, so nothing can change between these.
    edges = [now - timedelta(minutes=10) + n * half_hour for n in range(-191, 193)]
    changes = 0
    for question in rng.sample(in_use, 6):
        instants = [edges[0] - TICK, *(edge + TICK for edge in edges)]
        statuses = [
            it["status"] for it in resolve_all(server, *question, zip(instants, instants, strict=True))
        ]
        transitions = [
            (edge, *pair) for edge, pair in zip(edges, pairwise(statuses), strict=True) if pair[0] != pair[1]
        ]
        it, coming = found[question], [(edge, new) for edge, _, new in transitions if edge > now]
        assert it["status"] == statuses[sum(edge < now for edge in edges)]
        assert [(when(change["at"]), change["status"]) for change in it["changes"]] == coming
        states = [(now, it["status"]), *coming]
        assert when(it["blocked_from"]) == next((at for at, new in states if new == "blocked"), None)
        assert when(it["degraded_from"]) == next((at for at, new in states if new != "ready"), None)
        left_ready = [
            edge for edge, old, _ in transitions if edge < now and old == "ready" and it["status"] != "ready"
        ]
        assert when(it["since"]) == max(left_ready, default=None)
        changes += len(coming)
    assert changes >= 3


def test_outlook_names_what_ends(server):
    first = year(1960)
    register(server, deliveries(first, 6) + run_of(first + 6 * DAY, ["AUX_MET_2D", "AUX_MET_QP"]))
    register(server, [entry("OPER", "AUX_CTMCH4", first + 6 * DAY, first + 20 * DAY, first)])
    found = outlook(server, first + 5 * DAY)
    assert (
        found["CO", "NRTI"]["summary"]
        == "CO NRTI is blocked from 1960-06-08T12:00:00Z: last AUX_MET_TP ends."
    )
    assert (
        found["AER_AI", "NRTI"]["summary"]
        == "AER_AI NRTI is degraded from 1960-06-09T00:00:00Z: last AUX_MET_2D ends."
    )
    assert found["AER_AI", "NRTI"]["blocked_from"] is None
    shown = invoke(
        "outlook", "--at", (first + 5 * DAY).isoformat(), "--data", server.data
    ).stdout.splitlines()
    assert next(line for line in shown if line.split()[:2] == ["CO", "NRTI"]).endswith("last AUX_MET_TP ends")


def test_lost_run_is_stood_in_for_until_it_comes_after_all(server):
    first = year(1961)
    lost = first + 2 * DAY
    missing = offline_of(lost) + run_of(lost)
    register(server, [it for it in deliveries(first, 5) if it not in missing])

    def surface(start, **more):
        [it] = resolve_all(server, "AER_AI", "OFFL", [(start, start + 2 * HOUR)], **more)
        [given] = [given for given in it["inputs"] if given["type"] == "AUX_MET_2D"]
        return it["status"], given["status"], [product["name"] for product in given["products"]]

    waiting = now_of(server)
    assert surface(lost + 4 * HOUR) == ("blocked", "absent", [])
    [gap, _, *_] = outlook(server, first + DAY)["AER_AI", "OFFL"]["changes"]
    assert (when(gap["at"]), gap["causes"][0]["reason"]) == (
        lost,
        "AUX_MET_2D ends, and the next starts later",
    )

    act(server, "/lost-runs", analysis=lost.isoformat())
    youngest, next_file = run_of(lost - 12 * HOUR)[0]["name"], offline_of(lost + 12 * HOUR)[0]["name"]
    assert surface(lost + 4 * HOUR) == ("degraded", "fallback", [youngest])
    assert surface(lost + 11 * HOUR) == ("degraded", "fallback", [youngest, next_file])
    assert surface(lost + 15 * HOUR) == ("ready", "nominal", [next_file])
    assert surface(lost + 4 * HOUR, as_of=waiting) == ("blocked", "absent", [])
    assert surface(first + 5 * DAY + 4 * HOUR) == ("blocked", "absent", [])

    register(server, missing)
    assert surface(lost + 4 * HOUR) == ("ready", "nominal", [missing[0]["name"]])

    foreseen = server.get("/impact", withdraw=missing[0]["name"])["periods"]
    act(server, f"/products/{missing[0]['name']}/withdraw")
    assert surface(lost + 4 * HOUR) == ("degraded", "fallback", [youngest])
    assert server.get("/impact", withdraw=missing[0]["name"])["periods"] == foreseen

    slip = server.api.post("/lost-runs", json={"analysis": (lost + HOUR).isoformat(), "reason": "Local time"})
    assert (slip.status_code, "the run before is 1961-06-03T00:00:00Z" in slip.json()["detail"]) == (
        422,
        True,
    )


def test_scheduled_baseline_is_foreseen(server):
    now = datetime.now(UTC).replace(microsecond=0)
    register(server, deliveries(now.replace(hour=0, minute=0, second=0) - DAY, 3))
    table, then = entry("OPER", "LUT_AAI___", year(1900), None, year(1900))["name"], now + 2 * HOUR
    number = act(server, "/baselines/remove", products=[table], modes=["NRTI"], at=then.isoformat())["number"]
    shown = json.loads(invoke("outlook", "--json", "--data", server.data).stdout)["outlooks"]
    [it] = [it for it in shown if (it["processor"], it["mode"]) == ("AER_AI", "NRTI")]
    assert (it["status"], when(it["blocked_from"])) == ("ready", then)
    assert (
        it["changes"][0]["causes"][0]["reason"]
        == f"baseline {number} takes effect without a valid LUT_AAI___"
    )
