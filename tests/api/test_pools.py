"""Long requests take turns, stop when their callers leave, and leave room for the processors."""

import asyncio
import errno
import json
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import date, timedelta
from functools import partial

import pytest

from auxstage.api import impact
from auxstage.api.serving import spooled_answer
from auxstage.api.serving.pools import Pools
from auxstage.api.state import state_of
from auxstage.client import Client, UnreachableError, http, patience
from auxstage.jobs import batch_records
from auxstage.long_work import AbandonedError, LongWorkError
from auxstage.settings import Settings
from tests.api import raw_http
from tests.console.clients import anonymous, signed_in
from tests.serving import eventually, invoke
from tests.threaded_server import ThreadedServer

PACK = """
name = "TOY"
title = "Toy"
file_classes = ["OPER"]
modes = ["NOW"]
types.DAILY.description = "Daily"
processors.P.inputs = ["FOR DAILY SELECT ValIntersect(0, 0)"]
"""
DAYS = [date(2001, 1, 1) + timedelta(days) for days in range(366)]
TOY = {"mission": "TOY", "processor": "P", "mode": "NOW"}
ONE_DAY, YEAR = ({"start": str(DAYS[0]), "stop": str(DAYS[days])} for days in (1, 365))
REPORT = "/impact?mission=TOY&from=2001-01-01"
ENDLESS_SQL = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT count(*) FROM n"


@pytest.fixture(scope="module")
def server(tmp_path_factory, backend):
    folder = tmp_path_factory.mktemp("pools")
    (folder / "packs").mkdir()
    (folder / "packs" / "toy.toml").write_text(PACK)
    with ThreadedServer(
        folder / "data", PACKS=str(folder / "packs"), MAX_REPORTS="1", **backend()
    ) as running:
        # Two a day, so that a year has more than a short request may read.
        halves = [(f"{day}T{hour:02}:00", f"{day}T{hour + 11}:59") for day in DAYS for hour in (0, 12)]
        entries = [
            {"name": f"D{number:03}", "url": "file:///nowhere", "type": "DAILY", "generated_at": start}
            | {"validity_start": start, "validity_stop": stop}
            for number, (start, stop) in enumerate(halves)
        ]
        running.api.post("/products", json=entries).raise_for_status()
        yield running


@pytest.fixture
def pools(server):
    found = state_of(server._http_server.config.app).pools
    yield found
    eventually(lambda: not (found.reports.present or found.batches.present or found.load.long))
    eventually(lambda: found.load.urgent == 0)


class LongReports:
    """Makes the impact report repeat its real work until it is released or stopped."""

    def __init__(self, monkeypatch, work=None):
        self.released, self.begun, self.stopped = threading.Event(), 0, 0
        self._scenario_of, self._work = impact.scenario_of, work
        monkeypatch.setattr(impact, "scenario_of", self._repeat)

    def _repeat(self, deployment, tx, query):
        self.begun += 1
        if self._work:
            self._work(tx)
        try:
            while not self.released.wait(0.01):
                impact.impact_of(self._scenario_of(deployment, tx, query))
        except AbandonedError:
            self.stopped += 1
            raise
        return self._scenario_of(deployment, tx, query)


@pytest.fixture
def reports(monkeypatch, pools):
    # So that a checkpoint stops them, and never the interruption of a statement.
    monkeypatch.setattr("auxstage.api.serving.pools._INTERRUPT_SECONDS", 3600)
    long_reports = LongReports(monkeypatch)
    yield long_reports
    long_reports.released.set()


def fill(server, pools, stack):
    """Take the one turn and the three places in the queue."""
    callers = [stack.enter_context(raw_http.begin(server, "GET", f"/api/v1{REPORT}")) for _ in range(4)]
    eventually(lambda: pools.reports.present == 4)
    return callers


@pytest.mark.slow
def test_full_pool_refuses_reports_and_nothing_else(server, pools, reports):
    with ExitStack() as stack, closing(signed_in(server)) as browser, anonymous(server) as nobody:
        callers = fill(server, pools, stack)
        refusals = [
            *map(server.api.get, (REPORT, "/coverage", "/outlook", "/recall", "/campaigns/any/plan")),
            *map(server.api.post, ("/retention", "/products/D001/withdraw?dry_run=true")),
        ]
        for refusal in refusals:
            assert (refusal.status_code, refusal.headers["retry-after"]) == (503, "5")
            assert "busy with 4 other reports" in refusal.json()["detail"]
        page = browser.get("/timeline")
        assert (page.status_code, page.headers["retry-after"]) == (503, "5")
        assert "text/html" in page.headers["content-type"]
        assert nobody.get(f"/api/v1{REPORT}").status_code == 401

        assert nobody.get("/readyz").status_code == 200
        assert server.get("/resolve", **TOY, **ONE_DAY)["status"] == "ready"
        assert server.api.post("/resolve", json={**TOY, "granules": [YEAR]}).status_code == 200
        # The first page asks for the outlook, within its own turn.
        for path in ("/?mission=TOY", "/products", "/api/v1/products", "/odata/v1/Products", "/metrics"):
            assert browser.get(path).status_code == 200
        assert reports.begun == 1

        reports.released.set()
        assert [raw_http.answer(caller)[0] for caller in callers] == [200] * 4


def test_callers_that_leave_stop_their_report_and_those_in_the_queue_never_begin(server, pools, reports):
    with ExitStack() as stack:
        at_work = stack.enter_context(raw_http.begin(server, "GET", f"/api/v1{REPORT}"))
        eventually(lambda: reports.begun)
        with raw_http.begin(server, "GET", f"/api/v1{REPORT}"), raw_http.begin(server, "GET", REPORT):
            eventually(lambda: pools.reports.present == 3)
        eventually(lambda: pools.reports.present == 1)
        at_work.close()
        eventually(lambda: pools.reports.present == 0)
    assert (reports.begun, reports.stopped) == (1, 1)


def test_browser_that_leaves_stops_what_its_page_asked_for(server, reports):
    with raw_http.begin(server, "GET", REPORT):
        eventually(lambda: reports.begun)
    eventually(lambda: reports.stopped)


def test_plan_that_tells_of_its_progress_ends_quietly_when_its_caller_leaves(server, pools, caplog):
    wanted = {"name": "long", "mission": "TOY", "mode": "NOW", "reason": "test"}
    server.api.post("/campaigns", json=wanted).raise_for_status()
    query = {
        "processor": "P",
        "start": "2001-01-01",
        "stop": "2001-12-01",
        "granule": "1m",
        "progress": "true",
    }
    with server.api.stream("GET", "/campaigns/long/plan", params=query) as response:
        lines = response.iter_lines()
        assert json.loads(next(lines)) == {"done": 0, "total": 334 * 24 * 60}
        assert pools.load.long == 1
    eventually(lambda: pools.reports.present == 0)
    assert [record.message for record in caplog.records if record.levelname == "ERROR"] == []


@pytest.mark.both_backends
def test_statement_of_an_abandoned_report_is_ended(server, pools, monkeypatch, caplog):
    reports = LongReports(monkeypatch, lambda tx: tx.connection.exec_driver_sql(ENDLESS_SQL))
    with raw_http.begin(server, "GET", f"/api/v1{REPORT}"):
        eventually(lambda: reports.begun)
    eventually(lambda: pools.reports.present == 0)
    assert server.get("/resolve", **TOY, **ONE_DAY)["status"] == "ready"
    assert [record.message for record in caplog.records if record.levelname == "ERROR"] == []


def test_large_selections_go_among_the_batches_and_small_ones_never(server, pools, monkeypatch):
    select = {"mission": "TOY", "type": "DAILY", "policy": "ValIntersect"}

    def statuses(period, granules):
        answers = [
            server.api.get("/select", params=select | period),
            server.api.get("/resolve", params=TOY | period),
            server.api.get("/resolve", params=TOY | period | {"explain": "true", "wait": "1m"}),
            server.api.post("/resolve", json={**TOY, "granules": [period]}),
            server.api.post("/resolve", json={**TOY, "granules": [ONE_DAY] * granules}),
        ]
        return {answer.status_code for answer in answers}

    assert statuses(YEAR, 200) == {200}
    assert len(server.get("/select", **select, **YEAR)["products"]) == 730
    monkeypatch.setattr(pools.batches, "queue", -pools.batches.size)
    assert (statuses(ONE_DAY, 20), statuses(YEAR, 200)) == ({200}, {503})


def test_request_inherits_nothing_from_an_earlier_one_on_its_connection(server, pools, monkeypatch):
    # So large a body makes the server pause its reading, and resume it within the batch's turn.
    body = json.dumps({**TOY, "granules": [ONE_DAY]}).ljust(1 << 20)
    assert server.api.post("/resolve", content=body).status_code == 200
    monkeypatch.setattr(pools.reports, "queue", -pools.reports.size)
    assert server.api.get("/outlook").status_code == 503


def test_batch_holds_no_turn_while_its_body_comes(server, pools):
    body = json.dumps({**TOY, "granules": [ONE_DAY] * 200}).encode()
    headers = {"Content-Length": len(body)}
    with ExitStack() as stack:
        slow = [raw_http.begin(server, "POST", "/api/v1/resolve", body[:9], headers) for _ in range(3)]
        assert server.api.post("/resolve", content=body).status_code == 200
        for connection in map(stack.enter_context, slow):
            connection.sendall(body[9:])
            assert len(raw_http.answer(connection)[2]["resolutions"]) == 200


@pytest.mark.parametrize(("path", "name"), [("/resolve", "batches"), ("/products", "registrations")])
def test_bodies_that_wait_for_their_turn_take_little_memory(server, pools, monkeypatch, path, name):
    pool, no_turn = getattr(pools, name), asyncio.Semaphore(0)
    monkeypatch.setattr(pool, "gates", [no_turn])
    body = b"[]".ljust(4 << 20)
    with ExitStack() as stack:
        tracemalloc.start()
        stack.callback(tracemalloc.stop)
        for _ in range(4):
            headers = {"Content-Length": len(body)}
            stack.enter_context(raw_http.begin(server, "POST", f"/api/v1{path}", body, headers))
        eventually(lambda: pool.present == 4)
        assert tracemalloc.get_traced_memory()[0] < len(body)
    eventually(lambda: pool.present == 0)


def test_body_of_unknown_length_is_taken_up_to_its_limit_and_no_further(server, pools):
    body = json.dumps({**TOY, "granules": [ONE_DAY]}).encode().rjust(4 << 20)
    assert len(server.api.post("/resolve", content=iter([body])).json()["resolutions"]) == 1
    assert server.api.post("/resolve", content=iter([body, b" "])).status_code == 413


def test_body_that_the_disk_does_not_take_is_an_outage(server, pools, monkeypatch):
    def fail(file):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("tempfile.SpooledTemporaryFile.rollover", fail)
    body = json.dumps({**TOY, "granules": [ONE_DAY]})
    assert server.api.post("/resolve", content=body.ljust(100_000)).status_code == 200
    refusal = server.api.post("/resolve", content=body.ljust(1 << 20))
    assert (refusal.status_code, "No space left" in refusal.json()["detail"]) == (503, True)


def test_deliveries_that_wait_for_a_slow_store_leave_threads_for_downloads(server, monkeypatch):
    begun, released = [], threading.Event()

    def store_slowly(arrival, path):
        begun.append(arrival)
        released.wait()
        raise OSError(errno.ETIMEDOUT, "the store does not answer")

    monkeypatch.setattr(state_of(server._http_server.config.app), "receive", store_slowly)
    with ExitStack() as stack:
        stack.callback(released.set)
        # More than the 40 threads that routes have by default.
        request = "POST", "/api/v1/deliveries?filename=x", b"x", {"Content-Length": 1}
        senders = [stack.enter_context(raw_http.begin(server, *request)) for _ in range(45)]
        eventually(lambda: len(begun) >= 32)
        assert server.api.get(f"/files/{'0' * 64}/x").status_code == 404
        assert len(begun) == 32
        released.set()
        assert {raw_http.answer(sender)[0] for sender in senders} == {503}


def test_woken_request_that_turns_out_long_lets_the_next_look_while_it_queues():
    pools, woken, held = Pools(Settings()), asyncio.Semaphore(1), []

    async def attempt():
        held.append(woken.locked())
        if not pools.batches.present:
            raise LongWorkError

    asyncio.run(pools.urgently(attempt, asyncio.Event().wait, woken))
    assert held == [True, False]


def test_batch_of_several_reads_lists_each_granule_once_and_in_order(server, monkeypatch):
    monkeypatch.setattr("auxstage.api.resolve._BYTES_PER_READ", 300_000)
    granules = [{"start": str(DAYS[first]), "stop": str(DAYS[-1])} for first in range(7)]
    answer = server.api.post("/resolve", json={**TOY, "granules": granules}).json()
    listed = [
        [product["name"] for product in each["inputs"][0]["products"]] for each in answer["resolutions"]
    ]
    assert listed == [[f"D{number:03}" for number in range(2 * first, 730)] for first in range(7)]


def test_batch_past_a_limit_is_refused_at_the_granule_that_passes_it(server, monkeypatch):
    def refusal(**more):
        response = server.api.post("/resolve", json={**TOY, **more, "granules": [YEAR] * 5})
        assert response.status_code == 422
        return response.json()

    monkeypatch.setattr(batch_records, "MOST_RECORDED_FILES", 3 * 730)
    problem = refusal(job="too-many")
    assert (problem["granule"], "2,190 files" in problem["detail"]) == (4, True)
    assert server.get("/recall", product="D001")["count"] == 0

    of_one = len(server.api.get("/resolve", params=TOY | YEAR).content)
    monkeypatch.setattr(spooled_answer, "LARGEST_ANSWER", of_one * 5 // 2)
    assert refusal()["granule"] == 3


def test_client_splits_long_granules_into_calls_that_the_service_takes(server, monkeypatch):
    of_one = len(server.api.get("/resolve", params=TOY | YEAR).content)
    monkeypatch.setattr(spooled_answer, "LARGEST_ANSWER", 12 * of_one)
    with Client(server.url, server.token) as client:
        found = list(client.resolve_many([(DAYS[0], DAYS[365])] * 13, "P", "NOW", mission="TOY"))
    assert [len(each.inputs[0].products) for each in found] == [730] * 13


@pytest.mark.slow
def test_client_waits_for_a_busy_service_but_not_for_ever(server, pools, reports, monkeypatch):
    pauses = []
    with ExitStack() as stack, http.Connection(server.url, server.token) as connection:
        fill(server, pools, stack)
        monkeypatch.setattr(http, "sleep", pauses.append)
        for ask in (connection.get, lambda path: next(connection.get_lines(path, {}))):
            with pytest.raises(UnreachableError, match="busy with 4 other reports"):
                ask("/outlook")
        assert pauses == [5] * 48

        def make_room(seconds):
            reports.released.set()
            eventually(lambda: pools.reports.present == 0)

        monkeypatch.setattr(http, "sleep", make_room)
        done = invoke("outlook", "--json", "--mission", "TOY", URL=server.url, TOKEN=server.token)
    assert json.loads(done.stdout)["outlooks"][0]["processor"] == "P"


def test_busy_service_does_not_outlast_the_clients_wait(server, pools, monkeypatch):
    monkeypatch.setattr(http, "sleep", lambda seconds: pytest.fail("This pause ignores the wait."))
    monkeypatch.setattr(pools.batches, "size", 0)
    monkeypatch.setattr(pools.batches, "queue", 0)
    with Client(server.url, server.token) as client:
        ask = partial(client.resolve, "P", "NOW", DAYS[0], DAYS[365], mission="TOY")
        with pytest.raises(UnreachableError, match="busy with 0 other batches"):
            ask(wait=0.2)

        def make_room(*warning):
            pools.batches.size = 2

        # The notice of waiting comes before the first pause.
        monkeypatch.setattr(patience.log, "warning", make_room)
        monkeypatch.setattr(http, "_pause_asked_for", lambda response: 0.01)
        assert ask(wait=600).status == "ready"


@pytest.mark.slow
def test_several_operators_at_once_get_their_pages(server, pools):
    paths = ["/?mission=TOY", "/timeline?mission=TOY", REPORT, "/retention/dry-run", "/products", "/resolve"]
    with closing(signed_in(server)) as browser, ThreadPoolExecutor(4) as operators:
        assert {page.status_code for page in operators.map(browser.get, paths * 2)} == {200}


def test_endless_headers_are_refused_at_their_limit(server):
    with raw_http.connect(server) as connection:
        start = b"GET /healthz HTTP/1.1\r\nX-Long: "
        connection.sendall(start.ljust((1 << 20) + len("/healthz") + 1, b"x"))
        status, _, problem = raw_http.answer(connection)
    assert (status, "1,048,576 bytes" in problem["detail"]) == (431, True)


@pytest.mark.parametrize(("head_start", "first_ends"), [(3600, True), (0.01, False)])
def test_batch_begins_when_the_one_before_it_ends_or_has_had_its_head_start(head_start, first_ends):
    pools = Pools(Settings())
    pools.batches.head_start = head_start

    async def take_turns():
        batch = partial(pools.turn, pools.batches, asyncio.Event().wait)
        async with batch() as first, batch() as second:
            await first.begin()
            beginning = asyncio.create_task(second.begin())
            await asyncio.sleep(0)
            at_work = [pools.load.long]
            if first_ends:
                first.end_work()
            await asyncio.wait_for(beginning, 30)
            return [*at_work, pools.load.long]

    assert asyncio.run(take_turns()) == [1, 1 if first_ends else 2]


def test_pools_together_leave_a_third_of_postgresql_connections():
    pools = Pools(Settings(database_url="postgresql://host/auxstage", database_connections=10))

    async def hold(pool):
        async with pools.turn(pool, asyncio.Event().wait) as turn:
            await turn.begin()
            await asyncio.Event().wait()

    async def count_at_work():
        kinds = pools.reports, pools.batches, pools.lists, pools.auxip, pools.registrations, pools.metrics
        requests = [asyncio.create_task(hold(pool)) for pool in kinds for _ in range(3)]
        await asyncio.sleep(0)
        at_work = pools.load.long
        for request in requests:
            request.cancel()
        await asyncio.wait(requests)
        return at_work

    # The second time, nothing may be left over of the first.
    with asyncio.Runner() as runner:
        assert [runner.run(count_at_work()) for _ in range(2)] == [6, 6]
