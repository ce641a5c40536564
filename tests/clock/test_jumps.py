"""Real processes whose wall clock is moved while they run."""

import base64
import json
import re
import threading
from contextlib import ExitStack
from datetime import timedelta

import pytest

from tests import backends
from tests.clock.scenario import YEAR, condition, is_present, prepare, resolve, runs
from tests.forecast_files import RUN, profile
from tests.monitoring.test_webhooks import Receiver
from tests.serving import Server, eventually, invoke
from tests.wall_clock import WallClock

pytestmark = pytest.mark.slow

SECRET = "whsec_" + base64.b64encode(bytes(32)).decode()


def metric(server, name):
    lines = server.api.get(f"{server.url}/metrics").text.splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith(f"auxstage_clock_{name} "))


def events(server):
    return [entry["action"] for entry in reversed(server.get("/audit", action="clock")["entries"])]


def assert_unharmed(server, step):
    """Check that answers and deliveries go on in the true time, and that nothing has expired or gone live."""
    assert is_present(server.deliver(profile(step, run=RUN + timedelta(hours=12)))["ended_at"])
    answer = resolve(server)
    assert is_present(answer["as_of"])
    assert (answer["baseline"], runs(server)) == (1, 2)
    return answer


@pytest.fixture
def receiver():
    with Receiver() as opened:
        threading.Thread(target=opened.serve_forever, args=[0.02], daemon=True).start()
        yield opened
        opened.shutdown()


def test_one_process_on_sqlite(tmp_path, receiver):
    hooks = json.dumps([{"name": "ops", "url": receiver.url, "secret": SECRET, "events": ["clock"]}])
    with WallClock() as clock:
        server = Server(tmp_path / "data", variables=clock.environment, MET_LEVELS="1", WEBHOOKS=hooks)
        with server:
            prepare(server)
            clock.set(YEAR)
            assert_unharmed(server, 6)
            assert (metric(server, "doubted"), round(metric(server, "offset_seconds") / 86400)) == (1, 365)
            assert server.post(b"junk", wait=True).status_code == 422
            page = server.api.get(f"{server.url}/").text
            assert "365 days ahead" in page
            assert re.search(r'class="small quiet tight">(just now|\d\d:\d\d (today|yesterday))<', page)
            refusal = server.api.post("/retention")
            assert (refusal.status_code, "auxstage clock accept" in refusal.text) == (409, True)
            # The receiver's library refuses a signature whose time is wrong.
            assert eventually(lambda: receiver.events(SECRET))[0]["type"] == "clock.doubted"
        assert "365 days ahead" in server.log.read_text()
        with server:
            assert condition(server) == "ahead"
            clock.set(-YEAR)
            during = assert_unharmed(server, 9)
            assert condition(server) == "behind"
            clock.set()
            eventually(lambda: events(server) == ["clock.doubted", "clock.recovered"])
            assert (metric(server, "doubted"), resolve(server, as_of=during["as_of"])) == (0, during)

            clock.set(YEAR)
            accepted = invoke(
                "clock", "accept", "--reason", "It is right", URL=server.url, TOKEN=server.token
            )
            assert accepted.stdout.startswith("ok at ")
            assert resolve(server)["baseline"] == 2
            server.api.post("/retention").raise_for_status()
            assert runs(server) == 1


def test_a_cluster_goes_by_the_database_and_through_its_jumps(tmp_path, s3):
    with ExitStack() as stack:
        of_database, of_worker = stack.enter_context(WallClock()), stack.enter_context(WallClock())
        postgres = stack.enter_context(backends.Postgres(environment=of_database.environment))
        settings = backends.new_cluster(postgres, s3) | {"MET_LEVELS": "1"}
        api = stack.enter_context(Server(tmp_path / "api", WORKERS="0", **settings))
        of_database.set(YEAR)
        # It starts during the jump.
        stack.enter_context(
            Server(tmp_path / "worker", command="worker", variables=of_worker.environment, **settings)
        )
        prepare(api)
        during = assert_unharmed(api, 6)
        assert (condition(api), api.api.post("/retention").status_code) == ("ahead", 409)
        of_database.set(-YEAR)
        assert_unharmed(api, 9)
        of_database.set()
        eventually(lambda: events(api) == ["clock.doubted", "clock.recovered"])
        assert resolve(api, as_of=during["as_of"]) == during

        # A bucket refuses signatures that are further off.
        of_worker.set(timedelta(minutes=10))
        assert_unharmed(api, 12)
        eventually(lambda: "This machine's clock is 10 min ahead" in api.log.read_text())
        assert condition(api) == "ok"
