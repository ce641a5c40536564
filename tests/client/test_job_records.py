"""Every staging is recorded under a job's id, and no answer that the job did not get."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from auxstage.api.state import state_of
from auxstage.client import Client, Granule, RefusedError
from tests.client import carbon_monoxide as co
from tests.inputs import configuration, name_of
from tests.serving import eventually, invoke


@pytest.fixture(scope="module")
def client(server, tmp_path_factory):
    with Client(server.url, server.token) as client:
        co.fill(server, client, tmp_path_factory.mktemp("archive"))
        yield client


@pytest.fixture
def jobs(server, client):
    """`jobs()` gives the ids that are recorded during this test, each with its row."""

    def listed():
        return {row["job"]: row for row in server.get("/recall", product=co.DELIVERED)["jobs"]}

    before = listed()
    return lambda: {job: row for job, row in listed().items() if job not in before}


def test_stage_keeps_its_id_for_a_folder_and_granule(server, jobs, tmp_path):
    def stage(folder, *question):
        options = ("--into", tmp_path / folder, "--cache", tmp_path / "cache")
        done = invoke("stage", *question, *options, URL=server.url, TOKEN=server.token)
        assert done.returncode == 0, done.stderr
        return json.loads((tmp_path / folder / "resolution.json").read_text())["job"]

    made = stage("orbit 1", *co.QUESTION)
    assert ":orbit-1:" in made
    assert stage("orbit 1", *co.QUESTION) == made
    others = stage("orbit 2", *co.QUESTION), stage("orbit 1", *co.QUESTION[:-1], co.START)
    assert stage("own", *co.QUESTION, "--job", "Ünï 7/8&") == "Ünï 7/8&"
    assert stage("again", "--resolution", tmp_path / "own/resolution.json", "--job", "rerun") == "rerun"
    saved = "--resolution", tmp_path / "orbit 2/resolution.json"
    assert stage("orbit 2", *saved) == others[0]
    copy = stage("copy", *saved)
    assert list(jobs()) == [made, *others, "Ünï 7/8&", "rerun", copy]


def test_an_earlier_answer_is_recorded_only_if_the_service_gave_it(client, jobs, tmp_path, caplog):
    found = client.resolve("CO", "OFFL", co.START, co.STOP, version="1.3.2")
    assert (found.version, found.job_order.version, jobs()) == ("01.03.02", "01.03.02", {})
    edited = replace(found, inputs=found.inputs[:-1])
    assert client.stage(edited, tmp_path / "edited", cache=tmp_path / "cache").resolution.job is None
    assert "no recall will find this job" in caplog.text
    job = client.stage(found, tmp_path / "work", cache=tmp_path / "cache").resolution.job
    assert {name: row["version"] for name, row in jobs().items()} == {job: "01.03.02"}


def test_a_batch_has_a_job_for_all_or_for_each_granule(client, jobs):
    granules = [(co.START, co.STOP), Granule(co.START, co.START, job="own")]
    assert [each.job for each in client.resolve_many(granules, "CO", "OFFL", job="all")] == ["all", "own"]
    with pytest.raises(RefusedError, match="Granule 2"):
        list(client.resolve_many([granules[0], Granule(co.START, co.STOP, "NOX")], "CO", "OFFL", job="not"))
    assert list(jobs()) == ["all", "own"]


def test_a_job_that_waits_is_given_only_the_last_answer(server, client, jobs, tmp_path):
    better = name_of("CFG_CO____", "20210101T000000")
    server.deliver(configuration(2), better)
    span = "20190916T150000_20190917T120000_20190916T120000"
    lacking = [f"S5P_NRTI_AUX_MET_{kind}_{span}.nc" for kind in ("2D", "TP", "QP")]
    with ThreadPoolExecutor(1) as thread:
        waiting = thread.submit(client.resolve, "CO", "NRTI", co.START, co.STOP, wait=60, job="patient")
        eventually(lambda: state_of(server._http_server.config.app).waiters._waiting)
        server.api.post(
            "/baselines/activate", json={"products": [better], "modes": ["NRTI"], "reason": "A test"}
        )
        client.register([co.reference(tmp_path, name) for name in lacking])
    assert waiting.result().status == "ready"
    assert waiting.result().input("CFG_CO").products[0].name == better
    assert (jobs(), server.get("/recall", product=better)["jobs"][0]["job"]) == ({}, "patient")
