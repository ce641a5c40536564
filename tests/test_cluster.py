"""Several processes with no disk in common. tests/faults has what happens when they fail."""

import hashlib
import signal
from contextlib import ExitStack
from datetime import UTC, datetime

import httpx
import pytest

from tests import backends
from tests.api.tus import create, offset_of, patch
from tests.console.clients import csrf_header, signed_in
from tests.forecast_files import assert_holds, new_run, profile
from tests.inputs import name_of, table
from tests.leftovers import lasting
from tests.serving import Server, auxstage, eventually

pytestmark = pytest.mark.slow

TOKEN = "common-token"


@pytest.fixture(scope="module")
def settings(postgres, s3):
    return backends.new_cluster(postgres, s3) | {"MET_LEVELS": "1", "TOKEN": TOKEN, "WORKER_TIMEOUT": "3s"}


@pytest.fixture(scope="module")
def apis(tmp_path_factory, settings):
    with ExitStack() as stack:
        yield [
            stack.enter_context(Server(tmp_path_factory.mktemp("api") / "data", WORKERS="0", **settings))
            for _ in range(2)
        ]


@pytest.fixture
def worker(tmp_path_factory, settings):
    return lambda: Server(
        tmp_path_factory.mktemp("worker") / "data", command="worker", WORKERS="1", **settings
    )


def slow_forecast():
    run = new_run()
    return b"".join(profile(step, range(130, 138), run=run, order=96) for step in (3, 6, 9, 12))


def state_of(api, delivery_id):
    return api.get(f"/deliveries/{delivery_id}")["state"]


def test_upload_goes_on_at_another_api_and_its_download_is_a_redirect(apis, worker):
    content = table("LUT_NO2AMF")
    path = httpx.URL(create(apis[0], len(content), filename=name_of("LUT_NO2AMF")).headers["location"]).path
    urls = [api.url + path for api in apis]
    assert patch(apis[0], urls[0], 0, content[:1000]).status_code == 204
    assert offset_of(apis[1], urls[1]) == 1000
    assert patch(apis[1], urls[1], 1000, content[1000:]).status_code == 204
    with worker() as working:
        (file,) = apis[0].fate_of(name_of("LUT_NO2AMF"))["products"][0]["files"]
        probes = [working.api.get(working.url + it).status_code for it in ("/readyz", "/api/v1/products")]
    assert probes == [200, 404]
    assert apis[0].api.get(file["url"]).status_code == 307
    assert hashlib.sha256(apis[0].download(file)).digest() == hashlib.sha256(content).digest()
    assert not list(apis[0].store.listing("uploads"))
    assert {it.name for api in apis for it in api.data.iterdir()} == {"scratch", "serving", "token"}
    assert not lasting(lambda: [it for api in apis for it in (api.data / "scratch").iterdir()])


def test_current_forecast_goes_ahead_of_bulk_and_the_inbox_is_a_prefix(apis, worker):
    bulk = [apis[0].post(profile(run=new_run()), "old").json()["id"] for _ in range(6)]
    today = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    apis[0].post(profile(run=today), "current")
    apis[0].drop("sub/folder é.grib", content := profile(run=new_run()))
    apis[0].drop("half.part", content)
    with worker():
        urgent, dropped = apis[1].fate_of("current"), apis[1].fate_of("folder é.grib")
        eventually(lambda: all(state_of(apis[1], it) == "done" for it in bulk))
        eventually(lambda: [it.key for it in apis[0].store.listing("inbox")] == ["inbox/half.part"])
    ended = sorted(datetime.fromisoformat(apis[1].get(f"/deliveries/{it}")["ended_at"]) for it in bulk)
    assert datetime.fromisoformat(urgent["ended_at"]) < ended[2]
    assert_holds(apis[1].download(dropped["products"][0]["files"][0]), content)


def test_worker_that_is_thought_dead_loses_its_job_and_does_no_harm_when_it_wakes(apis, worker):
    with worker() as sleeper:

        def stopped_at_work():
            sleeper.process.send_signal(signal.SIGCONT)
            posted = apis[0].post(slow_forecast()).json()["id"]
            eventually(lambda: state_of(apis[0], posted) != "queued")
            sleeper.process.send_signal(signal.SIGSTOP)
            return state_of(apis[0], posted) == "running" and posted

        delivery_id = eventually(stopped_at_work)
        try:
            with worker():
                eventually(lambda: state_of(apis[0], delivery_id) == "done", 120)
            before = apis[0].get("/products", limit=1000), apis[0].get("/audit")
        finally:
            sleeper.process.send_signal(signal.SIGCONT)
    assert (apis[0].get("/products", limit=1000), apis[0].get("/audit")) == before


def test_sigterm_lets_the_running_job_finish(apis, worker):
    stopping = worker()
    stopping.settings["DRAIN"] = "50s"
    with stopping:
        delivery_id = apis[0].post(slow_forecast()).json()["id"]
        eventually(lambda: state_of(apis[0], delivery_id) != "queued")
    assert (stopping.process.returncode, state_of(apis[0], delivery_id)) == (0, "done")


def test_console_session_holds_and_ends_at_every_api(apis):
    browser = signed_in(apis[0], TOKEN)
    cookies = dict(browser.cookies)
    with httpx.Client(cookies=cookies, base_url=apis[1].url, trust_env=False) as elsewhere:
        assert elsewhere.get("/api/v1/audit").status_code == 200
        assert browser.post("/sign-out", headers=csrf_header(browser)).status_code == 204
        assert elsewhere.get("/api/v1/audit").status_code == 401


def test_settings_that_do_not_belong_together_are_refused(apis, settings, cluster, tmp_path):
    def refusal(command, **given):
        done = auxstage(command, "--data", tmp_path, PORT="0", **given)
        assert (done.returncode, "unused" in done.stderr, "Traceback" in done.stderr) == (1, False, False)
        return done.stderr

    assert "is not the store of" in refusal("migrate", **settings | {"STORE_URL": cluster["STORE_URL"]})
    assert "another catalog" in refusal("migrate", **settings | {"DATABASE_URL": cluster["DATABASE_URL"]})
    assert "does not exist" in refusal("migrate", DATABASE_URL=cluster["DATABASE_URL"] + "x")
    assert "only run apart on PostgreSQL and S3" in refusal("worker")


def test_callers_get_503_during_an_outage_and_the_service_recovers(tmp_path):
    with backends.Postgres() as postgres, backends.S3() as s3:
        settings = backends.new_cluster(postgres, s3)
        with Server(tmp_path / "data", MET_LEVELS="1", **settings) as server:
            (file,) = server.deliver(profile())["products"][0]["files"]
            reader = server.api.post("/tokens", json={"name": "r", "role": "reader"}).json()["token"]
            for daemon in (postgres, s3):
                daemon.stop()
                refused = [
                    server.api.get(f"{server.url}/readyz"),
                    server.api.get(file["url"], headers={"Authorization": f"Bearer {reader}"}),
                    server.post(profile()),
                ]
                assert [(it.status_code, it.headers["retry-after"]) for it in refused] == [(503, "5")] * 3
                assert server.api.get(f"{server.url}/healthz").status_code == 200
                daemon.start()
                eventually(lambda: server.api.get(f"{server.url}/readyz").is_success)
                assert server.deliver(profile(run=new_run()))["state"] == "done"
