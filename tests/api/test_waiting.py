import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from auxstage.api import resolve
from auxstage.api.state import state_of
from tests.api import raw_http
from tests.serving import Server, eventually
from tests.threaded_server import ThreadedServer

PACK = """
name = "TOY"
title = "Toy"
file_classes = ["OPER"]
modes = ["NOW"]
types.ORBIT.description = "Orbit"
types.SPARE.description = "Spare"
types.TABLE = { description = "Table", semi_static = true }
processors.P.inputs = ["FOR ORBIT SELECT ValCover(0, 0)", "FOR SPARE SELECT ValCover(0, 0) OPTIONAL"]
processors.Q.inputs = ["TABLE"]
"""
NEVER_READY = "/api/v1/resolve?mission=TOY&processor=P&mode=NOW&start=2013-01-01&stop=2013-01-01"


def serving(folder, kind=Server):
    (folder / "packs").mkdir()
    (folder / "packs" / "toy.toml").write_text(PACK)
    return kind(folder / "data", PACKS=str(folder / "packs"))


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("toy"), ThreadedServer) as server:
        yield server


def register(server, type_, year):
    entry = {
        "name": f"{type_}{year}",
        "url": "file:///nowhere",
        "type": type_,
        "generated_at": f"{year}-01-01",
    }
    entry |= {"validity_start": f"{year}-01-01", "validity_stop": f"{year}-12-31"}
    server.api.post("/products", json=[entry]).raise_for_status()


def waiting_in(server):
    """Return the `Interest` of each request that waits."""
    return list(state_of(server._http_server.config.app).waiters._waiting)


def ask(server, year, processor="P", **query):
    granule = {"start": f"{year}-06-01", "stop": f"{year}-06-02"}
    return server.api.get(
        "/resolve", params={"mission": "TOY", "processor": processor, "mode": "NOW"} | granule | query
    )


def test_request_is_held_through_degraded_until_ready(toy):
    with ThreadPoolExecutor() as pool:
        held = pool.submit(ask, toy, 2001, wait="1h")
        register(toy, "ORBIT", 2001)
        assert ask(toy, 2001).json()["status"] == "degraded"
        time.sleep(0.4)
        assert not held.done()
        register(toy, "SPARE", 2001)
        answer = held.result(30).json()
    assert answer["status"] == "ready"
    assert ask(toy, 2001, as_of=answer["as_of"]).json() == answer


@pytest.mark.parametrize("wait", ["0.5s", "0.5"])
def test_time_that_is_up_gives_the_answer_of_that_moment(toy, wait):
    asked = datetime.now(UTC)
    # With `explain` the read waits for an open write, such as the lister's, and takes no moment before it.
    answer = ask(toy, 2002, wait=wait, explain=True).json()
    assert answer["status"] == "blocked"
    assert datetime.fromisoformat(answer["as_of"]) >= asked + timedelta(seconds=0.5)


def test_more_waiters_than_threads_hold_up_nothing(toy):
    register(toy, "SPARE", 2003)
    with ThreadPoolExecutor(80) as pool:
        held = [pool.submit(ask, toy, 2003, wait="1h") for _ in range(80)]
        time.sleep(0.5)
        register(toy, "ORBIT", 2003)
        assert {future.result(30).json()["status"] for future in held} == {"ready"}


def test_scheduled_baseline_ends_a_wait_without_any_write(toy):
    register(toy, "TABLE", 2004)
    soon = datetime.now(UTC) + timedelta(seconds=1)
    order = {"products": ["TABLE2004"], "reason": "planned", "at": soon.isoformat(), "mission": "TOY"}
    toy.api.post("/baselines/activate", json=order).raise_for_status()
    answer = ask(toy, 2004, "Q", wait="1h").json()
    assert (answer["status"], answer["baseline"]) == ("ready", 1)
    assert ask(toy, 2004, "Q", as_of=(soon - timedelta.resolution).isoformat()).json()["status"] == "blocked"


def test_only_the_waiter_whom_a_change_concerns_looks_again(toy, monkeypatch):
    years, resolutions = [], resolve.resolutions

    def noting_year(at, view, query, *more):
        # An attempt on the event loop may be given up, so only one that ends counts.
        found = list(resolutions(at, view, query, *more))
        years.append(query.start.year)
        return found

    monkeypatch.setattr(resolve, "resolutions", noting_year)
    with ThreadPoolExecutor() as pool:
        held = [pool.submit(ask, toy, year, wait="1h") for year in (2010, 2012)]
        eventually(lambda: len(waiting_in(toy)) == 2)
        # Of another time, of a type that is not enough by itself, and a candidate.
        for type_, year in (("ORBIT", 2011), ("SPARE", 2010), ("SPARE", 2012), ("TABLE", 2010)):
            register(toy, type_, year)
        register(toy, "ORBIT", 2012)
        assert held[1].result(30).json()["status"] == "ready"
        assert sorted(years) == [2010, 2012, 2012]
        register(toy, "ORBIT", 2010)
        assert held[0].result(30).json()["status"] == "ready"


def test_waiter_that_leaves_is_forgotten(toy):
    with raw_http.begin(toy, "GET", f"{NEVER_READY}&wait=1h"):
        eventually(lambda: waiting_in(toy))
    eventually(lambda: not waiting_in(toy))


def test_campaign_waits_until_it_is_advanced_and_not_beyond_its_end(toy):
    wanted = {"name": "frozen", "mission": "TOY", "mode": "NOW", "reason": "test", "frozen": True}
    toy.api.post("/campaigns", json=wanted).raise_for_status()
    for type_ in ("ORBIT", "SPARE"):
        register(toy, type_, 2014)
    with ThreadPoolExecutor() as pool:
        held = [pool.submit(ask, toy, year, campaign="frozen", wait="1h") for year in (2014, 2015)]
        eventually(lambda: len(waiting_in(toy)) == 2)
        toy.api.post("/campaigns/frozen/advance", json={"reason": "test"}).raise_for_status()
        assert held[0].result(30).json()["status"] == "ready"
        toy.api.post("/campaigns/frozen/close", json={"reason": "test"}).raise_for_status()
        assert "closed" in held[1].result(30).json()["detail"]


@pytest.mark.parametrize(
    ("query", "advice"),
    [
        ({"wait": "4h"}, "0 to 3h"),
        ({"wait": "-1s"}, "0 to 3h"),
        ({"wait": "1s", "as_of": "2020-01-01"}, "wait or as_of"),
    ],
)
def test_wait_that_makes_no_sense_is_refused(toy, query, advice):
    response = ask(toy, 2005, **query)
    assert response.status_code == 422
    assert advice in response.json()["detail"]


@pytest.mark.slow
def test_stopping_service_tells_waiters_to_ask_again(tmp_path):
    with serving(tmp_path) as server, raw_http.begin(server, "GET", f"{NEVER_READY}&wait=1h") as held:
        # Connections are taken in turn, so once a later one has its answer, the first request is in.
        with raw_http.begin(server, "GET", NEVER_READY) as later:
            assert raw_http.answer(later)[0] == 200
        server.process.terminate()
        status, headers, _ = raw_http.answer(held)
        server.process.wait(30)
    assert (status, headers["retry-after"]) == (503, "1")
