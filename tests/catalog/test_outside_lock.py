"""Another program holds the write lock of a SQLite file of a running service."""

import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from auxstage.catalog import sqlite, sqlite_lock
from auxstage.ingest import retry_policy
from tests.forecast_files import RUN, new_run, profile
from tests.serving import eventually

GRANULE = {"processor": "NO2", "mode": "NRTI", "start": str(RUN), "stop": str(RUN)}


@pytest.fixture(autouse=True)
def _little_patience(monkeypatch):
    monkeypatch.setattr(sqlite_lock, "PATIENCE_SECONDS", 0.2)


@contextmanager
def locked(path, how="EXCLUSIVE"):
    with closing(sqlite3.connect(path, timeout=60, isolation_level=None)) as outsider:
        outsider.execute(f"BEGIN {how}")
        yield


def ready(server):
    return server.api.get(f"{server.url}/readyz")


def assert_refused(response, name):
    assert (response.status_code, "retry-after" in response.headers) == (503, True)
    assert f"another program holds the write lock of {name}" in response.json()["detail"]


def test_reads_go_on_and_replay_while_writes_are_refused_with_the_cause(server):
    content, stored = profile(run=new_run()), list(server.store.listing("deliveries"))
    with locked(server.data / "catalog.sqlite"), ThreadPoolExecutor(12) as pool:
        posts = [pool.submit(server.post, content) for _ in range(12)]
        answer = server.get("/resolve", **GRANULE)
        for response in (
            *(post.result() for post in posts),
            server.api.get("/resolve", params=GRANULE | {"job": "7"}),
            ready(server),
        ):
            assert_refused(response, "catalog.sqlite")
    eventually(lambda: ready(server).status_code == 200)
    assert list(server.store.listing("deliveries")) == stored
    assert server.deliver(content)["state"] == "done"
    assert server.get("/resolve", **GRANULE, as_of=answer["as_of"]) == answer


def test_a_locked_queue_shows_in_readiness_and_its_deliveries_wait(server):
    with locked(server.data / "jobs.sqlite"):
        assert server.post(profile(run=new_run()), "waiting").status_code == 202
        assert server.get("/resolve", **GRANULE, job="8")["status"] == "blocked"
        assert_refused(ready(server), "jobs.sqlite")
    assert server.fate_of("waiting")["state"] == "done"
    eventually(lambda: ready(server).status_code == 200)


@pytest.mark.slow
def test_a_job_that_waits_for_a_locked_queue_is_not_taken_for_stranded(server, caplog, monkeypatch):
    has_given_up = threading.Event()

    def check_writable(path):
        try:
            sqlite_lock.check_writable(path)
        except sqlite_lock.LockedError:
            has_given_up.set()
            raise

    # Only the look for stranded jobs calls it here. The log is silent if its last look failed too.
    monkeypatch.setattr(sqlite, "check_writable", check_writable)
    # The queue can still be read, and does not have the job yet.
    with locked(server.data / "jobs.sqlite", "IMMEDIATE"):
        server.post(profile(run=new_run()), "not stranded").raise_for_status()
        eventually(has_given_up.is_set)
    assert server.fate_of("not stranded")["state"] == "done"
    assert "no longer owned" not in caplog.text


def test_a_delivery_waits_for_the_lock_and_uses_up_no_attempt(service, monkeypatch, caplog):
    monkeypatch.setattr(retry_policy, "ATTEMPTS_IF_TRANSIENT", 1)
    delivery = service.receive(profile())
    with ThreadPoolExecutor(1) as pool:
        with locked(service.data / "catalog.sqlite"):
            job = pool.submit(
                retry_policy.run_with_retries, service.deployment, delivery, service.pipeline.process
            )
            eventually(lambda: job.done() or "waits for an outage" in caplog.text)
        job.result()
    assert len(service.products()) == 1


def test_a_queue_that_is_only_busy_does_not_count_as_locked(tmp_path, monkeypatch):
    path, is_writing, is_over = tmp_path / "jobs.sqlite", threading.Event(), threading.Event()

    def write_on_and_on():
        with closing(sqlite3.connect(path, timeout=60, isolation_level=None)) as connection:
            connection.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=OFF; CREATE TABLE t (n)")
            connection.execute("BEGIN IMMEDIATE")
            is_writing.set()
            while not is_over.wait(0.002):
                connection.execute("INSERT INTO t VALUES (1)")
                connection.execute("COMMIT")
                connection.execute("BEGIN IMMEDIATE")

    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(write_on_and_on)
        is_writing.wait()
        try:
            with monkeypatch.context() as patch:
                # On a busy machine the writer may rest for longer than the other tests wait.
                patch.setattr(sqlite_lock, "PATIENCE_SECONDS", 2)
                sqlite_lock.check_writable(path)
        finally:
            is_over.set()
        writer.result()
    with locked(path), pytest.raises(sqlite_lock.LockedError):
        sqlite_lock.check_writable(path)
