"""Withdrawal, lost runs, retry and retention, through the API and the commands."""

import json
from datetime import timedelta

import pytest

from auxstage.selection.times import format_time
from tests.forecast_files import RUN, assert_holds, new_run, profile
from tests.inputs import configuration, name_of, soft_calibration
from tests.serving import eventually, invoke
from tests.threaded_server import ThreadedServer

pytestmark = pytest.mark.both_backends

WHY = {"reason": "Stripes"}


@pytest.fixture(scope="module")
def server(tmp_path_factory, backend):
    data = tmp_path_factory.mktemp("actions") / "data"
    settings = {"EXPIRY_GRACE": "0", "KEEP_CORRECTED": "0", "RETENTION_EVERY": "0"}
    with ThreadedServer(data, MET_LEVELS="1", **settings, **backend()) as running:
        yield running


@pytest.fixture(scope="module")
def provider(server):
    made = server.api.post("/tokens", json={"name": "feed", "role": "provider"}).json()
    return {"Authorization": f"Bearer {made['token']}"}


def command(server, *arguments):
    done = invoke(*arguments, "--data", server.data)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_selection_falls_to_the_next_best_and_a_poller_hears_of_it(server, provider):
    names = [name_of("L1B_IR_UVN", f"2020010{day}T000000") for day in (1, 2)]
    server.api.post("/products", json=[{"name": name, "url": f"file:///{name}"} for name in names])
    cursor, path = server.get("/products")["cursor"], f"/products/{names[1]}"

    def selected(**query):
        return server.select("L1B_IR_UVN", RUN, **query)[0]["name"]

    def news():
        nonlocal cursor
        page = server.get("/products", state="all", cursor=cursor)
        cursor = page["cursor"]
        return [(product["name"], product["state"]) for product in page["products"]]

    assert server.api.post(f"{path}/withdraw", json=WHY, headers=provider).status_code == 403
    assert server.api.post(f"{path}/withdraw", json={"reason": " "}).status_code == 422
    assert server.api.post(f"{path}/reinstate", json=WHY).status_code == 409
    before = server.get("/audit")["entries"][0]["at"]
    assert "is withdrawn" in command(server, "withdraw", names[1], "--reason", "Stripes")
    assert (selected(), selected(as_of=before)) == (names[0], names[1])
    assert server.get(path)["removal"].items() >= {"actor": "token-file", **WHY}.items()
    assert server.get(path, as_of=before)["state"] == "available"
    assert server.api.post(f"{path}/withdraw", json=WHY).status_code == 409
    assert (news(), news()) == ([(names[1], "withdrawn")], [])
    assert server.get("/products", state="withdrawn", type="AUX_NISE")["products"] == []

    command(server, "reinstate", names[1], "--reason", "They were real")
    assert (selected(), news()) == (names[1], [(names[1], "available")])
    actions = [entry["action"] for entry in server.get("/audit", action="product.")["entries"]]
    assert actions == ["product.reinstate", "product.withdraw"]


def test_run_is_declared_lost_once_and_can_be_found_again(server):
    server.deliver(b"".join(map(profile, range(3, 25, 3))))
    analysis = format_time(RUN + timedelta(hours=12))
    declared = json.loads(command(server, "lost", "declare", analysis, "--reason", "Outage", "--json"))
    assert [warning.split()[3] for warning in declared["warnings"]] == ["AUX_MET_2D", "AUX_MET_QP"]
    for time, status in ((analysis, 409), ("9999-01-01", 422), ("2017-11-28T12:05", 422)):
        assert server.api.post("/lost-runs", json={"analysis": time, **WHY}).status_code == status
    command(server, "lost", "found", analysis, "--reason", "It is resent")
    assert server.get("/lost-runs")["lost_runs"] == []
    assert analysis in command(server, "lost", "list", "--as-of", declared["declared_at"])
    assert server.api.delete(f"/lost-runs/{analysis}").status_code == 404


def test_retry_takes_other_instructions_and_gives_a_provider_no_activation(server, provider):
    rejected = server.post(configuration(), "plain.cfg", wait=True, activate=True).json()
    assert rejected["state"] == "rejected"
    path, query = f"/deliveries/{rejected['id']}/retry", {"type": "CFG_AER_AI", "wait": True}
    assert server.api.post(path, params={**query, "activate": True}, headers=provider).status_code == 403
    again = server.api.post(path, params=query, headers=provider).json()
    assert (again["state"], again["sender"], again["products"][0]["candidate"]) == ("done", "feed", True)
    assert server.api.post(f"/deliveries/{again['id']}/retry").status_code == 409
    assert "duplicate" in command(server, "deliveries", "retry", rejected["id"], "--type", "CFG_AER_AI")
    assert not server.get(f"/products/{again['products'][0]['id']}")["candidate"]
    assert rejected["id"] in command(server, "deliveries", "list", "--state", "rejected")


@pytest.mark.disk_only
def test_retry_straight_after_a_rejection_reads_the_copy_that_stays(server):
    rejected = server.post(content := configuration() + b"tried.again = 1\n", "again.cfg", wait=True).json()
    received = server.data / "deliveries" / rejected["id"]
    eventually(lambda: not received.exists())
    # As if the worker had yet to delete it. Other bytes show which copy is read.
    received.write_bytes(b"about to be deleted")
    query = {"type": "CFG_AER_AI", "wait": True}
    again = server.api.post(f"/deliveries/{rejected['id']}/retry", params=query).json()
    received.unlink()
    assert server.download(again["products"][0]["files"][0]) == content


def test_purged_bytes_are_gone_and_a_dry_run_takes_none(server):
    name, contents = name_of("AUX_O3PPWL"), [soft_calibration(seed) for seed in (0, 1)]
    old, new = (server.deliver(content, name)["products"][0]["files"][0] for content in contents)
    assert "would be freed" in command(server, "retention", "--dry-run")
    assert server.api.post("/retention", json={"dry_run": True}).status_code == 422
    assert server.download(old)
    assert server.api.post("/retention").json()["deleted_files"] == 1
    assert server.api.get(old["url"]).status_code == 410
    assert server.download(new) == contents[1]


def test_bad_correction_is_withdrawn_by_an_operator_and_reinstated(server, provider):
    run = new_run()
    moment = run + timedelta(hours=3)
    _, correction = (server.deliver(profile(run=run, offset=offset)) for offset in (0, 1))
    path, (file,) = f"/deliveries/{correction['id']}", correction["products"][0]["files"]

    def selected():
        return server.download(server.select("AUX_MET_TP", moment)[0]["files"][0])

    assert server.api.post(f"{path}/withdraw", json=WHY, headers=provider).status_code == 403
    assert server.api.post(f"{path}/withdraw", json={"reason": ""}).status_code == 422
    assert server.api.post("/deliveries/unknown/withdraw", json=WHY).status_code == 404
    done = server.api.post(f"{path}/withdraw", json=WHY).json()
    assert done["files_gone"] == done["files_come"] == [file["name"]]
    assert_holds(selected(), profile(run=run))
    assert server.get(path)["withdrawal"].items() >= WHY.items()
    assert "done, withdrawn" in command(server, "deliveries", "list", "--limit", "1")
    assert server.api.post(f"{path}/withdraw", json=WHY).status_code == 409

    assert "is reinstated" in command(server, "deliveries", "reinstate", correction["id"], "--reason", "Real")
    assert_holds(selected(), profile(run=run, offset=1))
    assert "is withdrawn" in command(server, "deliveries", "withdraw", correction["id"], "--reason", "No")
    entries = server.get("/audit", action="delivery.")["entries"][:3]
    assert [(entry["action"], entry["reason"]) for entry in entries] == [
        ("delivery.withdraw", "No"),
        ("delivery.reinstate", "Real"),
        ("delivery.withdraw", "Stripes"),
    ]
