"""A second operator's approval, over HTTP and on the command line."""

import hashlib
import html
import itertools
import json
import re
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest

from auxstage.approvals import asking
from auxstage.recovery.journal import Journal
from auxstage.storage.store import quarantine_key
from tests.api.tus import create, offset_of, patch
from tests.console.clients import signed_in
from tests.forecast_files import new_run, profile
from tests.inputs import name_of, table
from tests.serving import auxstage, eventually, invoke
from tests.threaded_server import ThreadedServer

pytestmark = pytest.mark.both_backends

_NUMBERS = itertools.count(1)


@pytest.fixture(scope="module")
def server(tmp_path_factory, backend, _clean_environment):
    data = tmp_path_factory.mktemp("approvals") / "data"
    with ThreadedServer(data, MET_LEVELS="1", APPROVAL="activation, force", **backend()) as running:
        yield running


def new_caller(server, creator, role="operator"):
    made = creator.post("/tokens", json={"name": f"{role}-{next(_NUMBERS)}", "role": role}).json()
    client = server.api_client(made["token"])
    client.name, client.token = made["name"], made["token"]
    return client


@pytest.fixture(scope="module")
def first(server):
    return new_caller(server, server.api)


@pytest.fixture(scope="module")
def second(server):
    return new_caller(server, server.api)


def candidate(server):
    number = next(_NUMBERS)
    name = name_of("LUT_AAI___", f"{2020 + number}0101T000000")
    server.deliver(table("LUT_AAI___", number), name)
    return name


def active(server):
    return [product["name"] for product in server.get("/baselines/active")["modes"]["NRTI"]["products"]]


def number_of(answer):
    assert answer.status_code == 409, answer.text
    assert answer.headers["location"] == f"/api/v1/approvals/{answer.json()['approval']}"
    return answer.json()["approval"]


def ask(caller, name, action="activate", **more):
    return number_of(caller.post(f"/baselines/{action}", json={"products": [name], "reason": "New", **more}))


def approve(caller, number):
    return caller.post(f"/approvals/{number}/approve")


def rejected_forecast(server):
    return server.post(profile(offset=-273, run=new_run()), f"celsius-{next(_NUMBERS)}", wait=True).json()


def test_activation_waits_until_another_operator_approves_it(server, first, second):
    name = candidate(server)
    number = ask(first, name)
    assert ask(first, name) == number
    assert name not in active(server)
    shown = second.get(f"/approvals/{number}").json()
    assert (shown["state"], shown["asked_by"], shown["objection"]) == ("pending", first.name, None)
    assert ("added", name) in [(it["change"], it["name"]) for it in shown["named_files"]["files"]]

    assert approve(first, number).status_code == 403
    assert approve(new_caller(server, server.api, "provider"), number).status_code == 403
    made = approve(second, number).json()
    assert name in active(server)
    assert server.get(f"/baselines/{made['baseline']}")["actor"] == first.name
    trail = server.get("/audit", action="approval", limit=2)["entries"]
    assert [(it["action"], it["actor"]) for it in trail] == [
        ("approval.approve", second.name),
        ("approval.request", first.name),
    ]
    assert all(name in json.dumps(entry) for entry in trail)
    assert f"{second.name} has approved" in approve(second, number).json()["detail"]


def test_page_shows_the_impact_of_every_table_and_mode_of_a_request(server, first):
    names = [candidate(server), name_of("LUT_FRESCO")]
    server.deliver(table("LUT_FRESCO"), names[1])
    wanted = {"products": names, "modes": ["NRTI", "OFFL"], "reason": "Both"}
    number = number_of(first.post("/baselines/activate", json=wanted))
    browser = signed_in(server)
    link = re.search(r'"(/impact\?[^"]*activate=[^"]*)"', browser.get(f"/approvals/{number}").text)[1]
    impact = browser.get(html.unescape(link)).text
    browser.close()
    assert all(name in impact for name in names)
    assert set(re.findall('"tag">(NRTI|OFFL|RPRO)<', impact)) == {"NRTI", "OFFL"}


def test_token_counts_as_the_operator_who_made_it(server, first, second):
    made_by_first = new_caller(server, first)
    made_by_that = new_caller(server, made_by_first)
    number = ask(first, candidate(server))
    assert f"both count as {first.name}" in approve(made_by_that, number).json()["detail"]
    number = ask(made_by_first, candidate(server))
    assert [approve(it, number).status_code for it in (first, new_caller(server, first))] == [403, 403]
    assert approve(new_caller(server, second), number).status_code == 200


def test_request_is_out_of_date_once_it_would_replace_another_table(server, first, second):
    older, newer = candidate(server), candidate(server)
    stale, fresh = ask(first, older), ask(first, newer)
    digest = second.get(f"/approvals/{stale}").json()["digest"]
    approve(second, fresh).raise_for_status()

    assert "has changed since" in second.get(f"/approvals/{stale}").json()["outdated"]
    assert approve(second, stale).status_code == 409
    assert second.post(f"/approvals/{stale}/approve", headers={"If-Match": digest}).status_code == 412
    assert active(server) == [newer]
    assert (
        first.post(f"/approvals/{stale}/decline", json={"reason": "Overtaken"}).json()["state"] == "declined"
    )
    assert stale not in [it["number"] for it in server.get("/approvals", state="pending")["approvals"]]


def test_declined_request_and_withdrawn_table_cannot_be_approved(server, first, second):
    declined, withdrawn = candidate(server), candidate(server)
    numbers = ask(first, declined), ask(first, withdrawn)
    second.post(f"/approvals/{numbers[0]}/decline", json={"reason": "No"}).raise_for_status()
    second.post(f"/products/{withdrawn}/withdraw", json={"reason": "Bad"}).raise_for_status()
    assert [approve(second, number).status_code for number in numbers] == [409, 409]
    assert not {declined, withdrawn} & set(active(server))


def test_request_that_is_not_what_its_maker_saw_is_not_kept(server, first):
    wanted = {"products": [candidate(server)], "reason": "New"}
    before = server.get("/approvals")["approvals"]
    assert first.post("/baselines/activate", json=wanted, headers={"If-Match": "other"}).status_code == 412
    assert first.post("/baselines/activate?dry_run=true", json=wanted).status_code == 200
    assert server.get("/approvals")["approvals"] == before


def test_going_back_needs_no_approval(server, first, second):
    name, far_ahead = candidate(server), "2100-01-01T00:00:00Z"
    approve(second, ask(first, name)).raise_for_status()
    assert first.post("/baselines/rollback", json={"reason": "Stripes"}).status_code == 201
    assert name not in active(server)

    scheduled = approve(second, ask(first, name, at=far_ahead)).json()["baseline"]
    assert server.get(f"/baselines/{scheduled}")["effective_from"] == far_ahead
    assert first.post(f"/baselines/{scheduled}/cancel", json={"reason": "No"}).status_code == 200


def test_campaign_tries_a_table_alone_and_its_promotion_waits(server, first, second):
    name, campaign = candidate(server), {"campaign": "trial", "reason": "Try"}
    period = {"start": "2020-01-01", "stop": "2020-02-01"}
    first.post(
        "/campaigns", json={"name": "trial", "mode": "NRTI", "reason": "Try", **period}
    ).raise_for_status()
    first.post("/baselines/activate", json={"products": [name], **campaign}).raise_for_status()
    number = number_of(first.post("/campaigns/trial/promote", json={"reason": "Good"}))
    assert name not in active(server)
    approve(second, number).raise_for_status()
    assert name in active(server)


def test_promotion_is_out_of_date_once_its_table_is_another_without_a_checksum(server, first, second):
    campaign = {"name": "moved", "mode": "NRTI", "start": "2020-01-01", "stop": "2020-02-01"}
    first.post("/campaigns", json=campaign | {"reason": "Try"}).raise_for_status()

    def ask_to_promote(url):
        (product,) = first.post("/products", json=[{"name": name_of("LUT_NO2AMF"), "url": url}]).json()[
            "products"
        ]
        wanted = {"products": [product["id"]], "campaign": "moved", "reason": "Try"}
        first.post("/baselines/activate", json=wanted).raise_for_status()
        return number_of(first.post("/campaigns/moved/promote", json={"reason": "Good"}))

    stale, fresh = ask_to_promote("file:///shown"), ask_to_promote("file:///other")
    assert (stale != fresh, approve(second, stale).status_code) == (True, 409)


def test_request_is_answered_only_once_the_journal_has_it(server, first):
    name = candidate(server)
    with mock.patch.object(
        Journal, "catch_up_within", autospec=True, side_effect=Journal.catch_up_within
    ) as waited:
        ask(first, name)
    assert waited.called


def test_pin_waits(server, first, second):
    run = new_run()
    delivered = server.deliver(b"".join(profile(step, run=run) for step in (3, 6, 9, 12)))
    product = next(it for it in delivered["products"] if it["file_class"] == "OFFL")
    made = approve(second, ask(first, product["name"], "pin")).json()
    assert server.get(f"/baselines/{made['baseline']}")["action"] == "pin"


def test_nothing_is_activated_or_forced_as_it_arrives(server, first):
    before, name = server.get("/deliveries")["deliveries"], name_of("LUT_AAI___", "19990101T000000")
    for given, remedy in (({"activate": "true"}, "as a candidate"), ({"force": "true"}, "forced retry")):
        asked = {"reason": "Now", **given}
        for answer in (
            server.post(table("LUT_AAI___"), name, **asked),
            create(server, 9, filename=name, **asked),
        ):
            assert (answer.status_code, remedy in answer.json()["detail"]) == (403, True)
    assert first.post("/products?activate=true", json={"products": []}).status_code == 403
    assert server.get("/deliveries")["deliveries"] == before


def test_upload_that_began_before_the_setting_cannot_go_on_to_activate(server):
    content = table("LUT_AAI___", next(_NUMBERS))
    with mock.patch.object(asking, "check_arrival"):
        url = create(server, len(content), activate="true").headers["location"]
    assert (patch(server, url, 0, content).status_code, offset_of(server, url)) == (403, 0)


def test_retry_is_approved_only_for_the_bytes_that_its_request_names(server, first, second):
    name, mended = name_of("LUT_AAI___", "19980101T000000"), table("LUT_AAI___", next(_NUMBERS))
    rejected = server.post(b"cut short", "plain", wait=True).json()
    path, query = f"/deliveries/{rejected['id']}/retry", {"activate": True, "filename": name}
    stale = number_of(first.post(path, params=query))
    server.store.discard(key := quarantine_key(rejected["id"], "plain"))
    server.store.write(key, [mended])
    assert "in the quarantine has been changed" in approve(second, stale).json()["detail"]
    assert second.get(f"/approvals/{stale}").json()["state"] == "pending"

    fresh = number_of(first.post(path, params=query))
    shown = invoke("approvals", "show", fresh, URL=server.url, TOKEN=second.token).stdout
    assert all(it in shown for it in (hashlib.sha256(mended).hexdigest(), name, "has been changed"))
    path = f"/deliveries/{approve(second, fresh).json()['delivery']}"
    eventually(lambda: server.get(path)["ended_at"])
    assert name in active(server)


def test_forced_retry_waits_and_runs_once_when_two_approve_at_once(server, first, second):
    rejected, third = rejected_forecast(server), new_caller(server, server.api)
    number = number_of(first.post(f"/deliveries/{rejected['id']}/retry?force=true&reason=Right"))
    assert "looks like °C" in second.get(f"/approvals/{number}").json()["warnings"][0]
    assert server.get("/deliveries", limit=1)["deliveries"][0]["id"] == rejected["id"]

    with ThreadPoolExecutor(2) as pool:
        answers = sorted(pool.map(approve, (second, third), [number] * 2), key=lambda it: it.status_code)
    assert [answer.status_code for answer in answers] == [200, 409]
    path = f"/deliveries/{answers[0].json()['delivery']}"
    eventually(lambda: server.get(path)["ended_at"])
    assert (server.get(path)["state"], server.get(path)["sender"]) == ("done", first.name)
    assert server.get("/deliveries", limit=2)["deliveries"][1]["id"] == rejected["id"]


def test_plain_retry_does_not_wait_and_one_that_activates_does(server, first):
    path = f"/deliveries/{rejected_forecast(server)['id']}/retry"
    number = number_of(first.post(path, params={"activate": True}))
    assert first.post(path).status_code == 202
    assert "retried since" in first.get(f"/approvals/{number}").json()["outdated"]


def test_commands_ask_list_and_approve(server, first, second):
    def run(caller, *words):
        return invoke(*words, URL=server.url, TOKEN=caller.token)

    name = candidate(server)
    asked = run(first, "baseline", "activate", name, "--reason", "Better")
    number = server.get("/approvals", limit=1)["approvals"][0]["number"]
    assert (asked.returncode, f"`auxstage approvals approve {number}`" in asked.stderr) == (1, True)
    assert run(second, "approvals", "list").stdout.splitlines()[1].split()[:3] == [
        str(number),
        "pending",
        "activate",
    ]
    assert name in run(second, "approvals", "show", number).stdout
    assert f"It is approved, by {second.name}." in run(second, "approvals", "approve", number).stdout
    assert name in active(server)
    assert "has approved" in run(first, "approvals", "decline", number, "--reason", "Late").stderr


@pytest.mark.slow
@pytest.mark.disk_only
def test_mistyped_setting_stops_the_start(tmp_path):
    refused = auxstage("serve", "--data", tmp_path, "--port", "0", APPROVAL="activate")
    assert (refused.returncode, "AUXSTAGE_APPROVAL: write activation" in refused.stderr) == (2, True)
