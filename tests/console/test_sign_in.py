import re
import time
from contextlib import closing

import pytest

from auxstage.catalog.database import open_catalog
from auxstage.console.sessions import SESSION_SECONDS, TICKET_SECONDS, Sessions, new_ticket
from tests.console.clients import anonymous, csrf_header, new_token, signed_in
from tests.serving import Server

HTML = {"Accept": "text/html"}


@pytest.fixture(scope="module")
def server(tmp_path_factory, backend):
    """A process of its own, so that it has a log to look through."""
    with Server(tmp_path_factory.mktemp("sign-in") / "data", **backend()) as running:
        yield running


def test_browser_is_led_through_the_form_to_the_page_it_wanted(server):
    client = anonymous(server)
    form = client.get("/timeline?span=1d", headers=HTML, follow_redirects=True)
    target = re.search('name="next" value="(.*?)"', form.text)[1]
    assert client.post("/sign-in", data={"token": "wrong", "next": target}).status_code == 401
    assert not client.cookies
    answer = client.post("/sign-in", data={"token": f" {server.token}\n", "next": target})
    assert answer.headers["location"] == "/timeline?span=1d"
    cookie = answer.headers["set-cookie"]
    assert ("HttpOnly" in cookie, "SameSite=lax" in cookie, server.token in cookie) == (
        True,
        True,
        False,
    )
    assert client.get(target).status_code == 200


@pytest.mark.parametrize("target", ["//a.invalid", "/\\a.invalid", "https://a.invalid", "/\t/a.invalid", ""])
def test_signing_in_never_leads_to_another_host(server, target):
    answer = anonymous(server).post("/sign-in", data={"token": server.token, "next": target})
    assert answer.headers["location"] == "/"


@pytest.mark.parametrize("header", [{"Sec-Fetch-Site": "same-site"}, {"Origin": "http://a.invalid"}])
def test_form_from_another_site_signs_nobody_in(server, header):
    answer = anonymous(server).post("/sign-in", data={"token": server.token}, headers=header)
    assert (answer.status_code, "set-cookie" in answer.headers) == (403, False)


def test_link_signs_in_once(server):
    first, second, ticket = anonymous(server), anonymous(server), new_ticket(server.token)
    assert first.get("/sign-in", params={"ticket": ticket}).headers["location"] == "/"
    assert first.get("/audit").status_code == 200
    assert second.get("/sign-in", params={"ticket": ticket}).status_code == 401
    assert second.get("/sign-in", params={"ticket": "é.."}).status_code == 401
    assert ticket not in server.log.read_text()


@pytest.fixture
def catalog(tmp_path):
    with closing(open_catalog(tmp_path / "catalog")) as opened:
        yield opened


def test_tickets_and_sessions_run_out_and_stay_spent_over_a_restart(catalog):
    now, operators = [time.time()], {"token-file": "secret"}
    sessions = Sessions(catalog, operators, lambda: now[0])
    cookie, tickets = sessions.begin("ops é"), [new_ticket("secret", now[0]) for _ in range(3)]
    assert sessions.redeem(tickets[0])
    now[0] += TICKET_SECONDS - 1
    restarted = Sessions(catalog, operators, lambda: now[0])
    assert (restarted.redeem(tickets[0]), restarted.find(cookie).name) == (False, "ops é")
    assert sessions.find(tickets[0]) is None
    assert (sessions.redeem(new_ticket("other", now[0])), sessions.redeem(tickets[1])) == (False, True)
    now[0] += 2
    assert not sessions.redeem(tickets[2])
    now[0] += SESSION_SECONDS
    assert sessions.find(cookie) is None


def test_services_on_one_host_share_neither_a_cookie_nor_a_session(catalog):
    one, other = Sessions(catalog, {"token-file": "one"}), Sessions(catalog, {"token-file": "other"})
    assert one.cookie_name != other.cookie_name
    assert other.find(one.begin("token-file")) is None


def test_session_cannot_be_renamed(catalog):
    sessions = Sessions(catalog, {"token-file": "secret"})
    assert sessions.find(sessions.begin("reader").replace(b"reader".hex(), b"token-file".hex())) is None


def test_revoking_a_token_ends_its_session(server):
    token = new_token(server, "operator")
    client = signed_in(server, token["token"])
    assert client.get("/api/v1/audit").status_code == 200
    server.api.delete(f"/tokens/{token['name']}")
    assert client.get("/api/v1/audit").status_code == 401
    assert client.get("/", headers=HTML).headers["location"] == "/sign-in"


def test_cookie_is_worthless_after_signing_out(server):
    client = signed_in(server, new_token(server, "reader")["token"])
    [(name, value)] = client.cookies.items()
    assert client.post("/sign-out").status_code == 403
    assert client.post("/sign-out", headers=csrf_header(client)).status_code == 204
    assert anonymous(server).get("/", headers={"Cookie": f"{name}={value}"}).status_code == 401


def changing_routes(server):
    paths = server.get(f"{server.url}/openapi.json")["paths"]
    routes = [
        (m, re.sub(r"{\w+}", "1", path))
        for path in paths
        for m in paths[path]
        if m in ("post", "patch", "put", "delete")
    ]
    assert len(routes) > 12
    return routes


def test_no_change_is_made_on_a_cookie_without_its_own_proof(server):
    client, others = signed_in(server), csrf_header(signed_in(server))
    for method, path in changing_routes(server):
        for headers in ({}, others):
            answer = client.request(method, path, headers=headers, json={})
            assert (answer.status_code, "X-CSRF-Token" in answer.text) == (403, True), path
    disguised = client.get("/api/v1/uploads/1", headers={"X-HTTP-Method-Override": "DELETE"})
    assert disguised.status_code == 403
    made = client.post(
        "/api/v1/tokens", headers=csrf_header(client), json={"name": "proven", "role": "reader"}
    )
    assert made.status_code == 201


def test_reader_changes_nothing_even_with_its_proof(server):
    client = signed_in(server, new_token(server, "reader")["token"])
    headers = csrf_header(client)
    for method, path in changing_routes(server):
        answer = client.request(method, path, headers=headers, json={})
        assert "The role reader may not" in answer.text or path.startswith("/api/v1/resolve"), path
