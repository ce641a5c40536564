import json
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import closing
from http.client import HTTPConnection

import pytest

from tests.serving import Server


@pytest.mark.slow
def test_long_query_and_one_waiter_too_many_are_refused(tmp_path):
    question = {"processor": "NO2", "mode": "NRTI", "start": "2020-01-01", "stop": "2020-01-01"}
    with ThreadPoolExecutor(3) as pool, Server(tmp_path / "data", MAX_WAITING="2") as server:
        for length in (33_000, 1_000_000):
            with closing(HTTPConnection(server.url.removeprefix("http://"))) as connection:
                connection.request("GET", "/api/v1/select?rule=" + "x" * length)
                too_long = connection.getresponse()
                assert (too_long.status, "32,768 bytes" in json.load(too_long)["detail"]) == (414, True)

        waiters = [
            pool.submit(server.api.get, "/resolve", params=question | {"wait": "1m"}) for _ in range(3)
        ]
        (first,), _ = wait(waiters, return_when=FIRST_COMPLETED)
        refused = first.result()
        assert (refused.status_code, refused.headers["retry-after"]) == (503, "5")
        assert "AUXSTAGE_MAX_WAITING" in refused.json()["detail"]
        assert server.get("/resolve", **question)["status"] == "blocked"
        server.process.terminate()
        assert {it.result().status_code for it in waiters} == {503}
