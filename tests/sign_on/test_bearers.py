"""The identity provider's access tokens on the API."""

import base64
import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import pytest
from joserfc.jwk import OctKey

from tests.inputs import name_of, table
from tests.polling import eventually
from tests.serving import Server, invoke
from tests.sign_on.provider import AUDIENCE, SECRET, new_key
from tests.threaded_server import ThreadedServer

SELECT = "/select?type=AUX_MET_2D&policy=LatestValCover&start=2017-11-28&stop=2017-11-28"
OPERATORS_SECRET = "looks.like.jwt"


@pytest.fixture(scope="module")
def server(tmp_path_factory, provider, _clean_environment):
    settings = provider.settings | {"OIDC_LEEWAY": "0", "TOKEN": OPERATORS_SECRET}
    with ThreadedServer(tmp_path_factory.mktemp("bearers") / "data", **settings) as running:
        yield running


def ask(server, token, path="/products", method="GET", **request):
    return server.api.request(method, path, headers={"Authorization": f"Bearer {token}"}, **request)


def test_person_gets_their_role_and_the_audit_trail_names_them(server, provider):
    subject = provider.add("Zoë <b>", "staff", "ops")
    token = provider.tokens_of(subject)["access_token"]
    assert ask(server, token, "/tokens", "POST", json={"name": "made", "role": "reader"}).status_code == 201
    assert server.get("/audit", action="token")["entries"][0]["actor"] == f"Zoë b <{subject}>"
    assert invoke("token", "list", URL=server.url, TOKEN=token).returncode == 0

    reader = provider.tokens_of(provider.add("environment", "staff"))["access_token"]
    assert ask(server, reader).status_code == 200
    assert "The role reader may not" in ask(server, reader, "/audit").text
    nobody = ask(server, provider.tokens_of(provider.add("guest"))["access_token"])
    assert (nobody.status_code, "has no role" in nobody.text) == (403, True)


def test_program_delivers_with_a_token_of_its_own(server, provider):
    query = {"filename": name_of("LUT_AAI___")}
    sent = ask(
        server, provider.robot_token(), "/deliveries", "POST", params=query, content=table("LUT_AAI___")
    )
    assert (sent.status_code, sent.json()["sender"]) == (202, "robot <robot>")


def test_token_is_a_basic_password_for_auxip_but_begins_no_session(server, provider):
    token = provider.robot_token()
    with httpx.Client(base_url=server.url, trust_env=False) as client:
        assert client.get("/odata/v1/Products", auth=("any", token)).status_code == 200
        refused = client.get("/odata/v1/Products", auth=("any", provider.robot_token("urn:other")))
        assert (refused.status_code, refused.headers["www-authenticate"][:5]) == (401, "Basic")
        # A session would outlast the token by days.
        assert client.post("/sign-in", data={"token": token}).status_code == 401


@pytest.mark.slow
def test_token_stops_at_its_expiry_even_where_tokens_are_remembered(server, provider):
    def use_a_short_lived_token():
        token = provider.robot_token(seconds=2)
        return [ask(server, token, SELECT).status_code for _ in range(2)] == [200, 200] and token

    token = eventually(use_a_short_lived_token)
    eventually(lambda: ask(server, token, SELECT).status_code == 401)
    assert "has expired" in ask(server, token, SELECT).json()["detail"]


def test_selection_checks_a_person_once_and_not_against_the_catalog(server, provider, monkeypatch):
    token, looked_up = provider.robot_token(), []
    monkeypatch.setattr("auxstage.catalog.tokens.holder_within", lambda *given: looked_up.append(given))
    assert [ask(server, token, SELECT).status_code for _ in range(3)] == [200] * 3
    assert not looked_up


def test_token_for_another_audience_is_refused(server, provider):
    refused = ask(server, provider.robot_token("urn:other"))
    assert (refused.status_code, refused.headers["www-authenticate"]) == (401, 'Bearer error="invalid_token"')
    assert f"another audience. Ask the identity provider for one for {AUDIENCE}" in refused.text


@pytest.mark.parametrize(
    ("changed", "complaint"),
    [
        ({}, None),
        ({"aud": ["account", AUDIENCE], "typ": "Bearer", "nonce": "n"}, None),
        ({"iss": "https://localhost/other"}, "another issuer"),
        ({"aud": None}, "another audience"),
        ({"exp": None}, "`exp` is missing"),
        ({"exp": "never"}, "`exp` is missing or wrong"),
        ({"nbf": 2**40}, "not valid yet"),
        ({"sub": None}, "`sub` is missing"),
        ({"preferred_username": None}, "no text in the claim `preferred_username`"),
        ({"typ": "ID"}, "is an ID token"),
        ({"nonce": "n"}, "is an ID token"),
        ({"aud": [AUDIENCE, "console"]}, "is an ID token"),
        ({"cnf": {"jkt": "x"}}, "bound to a key"),
    ],
    ids=str,
)
def test_each_claim_is_checked(server, provider, changed, complaint):
    answer = ask(server, provider.signed(**changed))
    assert answer.status_code == (401 if complaint else 200)
    assert (complaint or "") in answer.text


def test_only_the_providers_own_signature_counts(server, provider):
    def encoded(value):
        return base64.urlsafe_b64encode(json.dumps(value).encode()).decode().rstrip("=")

    key, (header, claims, signature) = provider.keys[0], provider.signed().split(".")
    public_as_secret = OctKey.import_key(key.as_dict()["n"])
    for token in (
        f"{encoded({'alg': 'none'})}.{claims}.",
        provider.signed(public_as_secret, {"alg": "HS256", "kid": key.kid}),
        provider.signed(new_key(), {"kid": key.kid}),
        f"{header}.{provider.signed(sub='8').split('.')[1]}.{signature}",
        *(
            f"{encoded(odd)}.{claims}.{signature}"
            for odd in ([], 1, {}, {"alg": []}, {"alg": "RS256", "kid": 1})
        ),
        *(f"{header}.{encoded(odd)}.{signature}" for odd in ([], None, "text")),
        "a.b.c",
    ):
        assert ask(server, token).status_code == 401, token


def test_new_key_counts_at_once_and_a_crowd_shares_its_fetch(server, provider):
    old, before = provider.robot_token(), provider.keys
    assert ask(server, old).status_code == 200
    provider.configure(keys=[new_key(), *before])
    new = provider.robot_token()
    provider.asked()
    with ThreadPoolExecutor(8) as threads:
        answers = list(threads.map(lambda token: ask(server, token).status_code, [new, old] * 8))
    assert (answers, provider.asked().count("/jwks")) == ([200] * 16, 1)


@pytest.mark.slow
def test_unknown_keys_cause_at_most_a_fetch_a_second(server, provider):
    tokens = [provider.signed(new_key("ES256")) for _ in range(24)]
    provider.asked()
    began = time.monotonic()
    with ThreadPoolExecutor(8) as threads:
        assert {answer.status_code for answer in threads.map(lambda it: ask(server, it), tokens)} == {401}
    assert 1 <= provider.asked().count("/jwks") <= 1 + time.monotonic() - began


@pytest.mark.slow
def test_outage_refuses_nobody_and_stops_only_tokens_of_unknown_keys(server, provider):
    known, key = provider.robot_token(), new_key("ES256")
    assert ask(server, known).status_code == 200
    provider.keys = [*provider.keys, key]
    with provider.down():
        unchecked = ask(server, provider.signed(key))
        assert (unchecked.status_code, unchecked.headers["retry-after"]) == (503, "5")
        assert "it cannot be reached" in unchecked.text
        assert [ask(server, it).status_code for it in (known, server.token, OPERATORS_SECRET)] == [200] * 3
        assert ask(server, provider.signed(key, exp=1)).status_code == 401
    assert ask(server, provider.signed(key)).status_code == 200


@pytest.mark.slow
def test_nobody_else_waits_for_a_provider_that_hangs(tmp_path, provider):
    key, token = new_key("ES256"), provider.robot_token()
    provider.configure(keys=[*provider.keys, key])
    settings = provider.settings | {"OIDC_TIME_LIMIT": "1m", "OIDC_KEYS_EVERY": "1s"}
    with ThreadPoolExecutor(50) as threads, ExitStack() as stack:
        with provider.hanging():
            server = stack.enter_context(Server(tmp_path / "data", **settings))
            # More than the service has threads.
            waiting = [threads.submit(ask, server, token) for _ in range(50)]
            reader = server.api.post("/tokens", json={"name": "reader", "role": "reader"}).json()["token"]
            assert [ask(server, reader, path).status_code for path in (SELECT, "/products")] == [200, 200]
            assert not any(request.done() for request in waiting)
        assert {request.result().status_code for request in waiting} == {200}

        # No unknown key prompts this fetch.
        withdrawn = provider.signed(key)
        assert ask(server, withdrawn).status_code == 200
        provider.configure(keys=provider.keys[:-1])
        eventually(lambda: ask(server, withdrawn).status_code == 401)
        with provider.down():
            eventually(lambda: "cannot be asked" in server.log.read_text())
            assert ask(server, token).status_code == 200
    assert not [secret for secret in (token, withdrawn, SECRET) if secret in server.log.read_text()]


@pytest.mark.slow
def test_authlib_is_not_loaded_without_a_provider(tmp_path, provider):
    with Server(tmp_path / "data", variables={"PYTHONPROFILEIMPORTTIME": "1"}) as plain:
        assert ask(plain, provider.robot_token()).status_code == 401
        assert plain.api.get(f"{plain.url}/sign-in/oidc", headers={"Accept": "text/html"}).status_code == 404
        assert "/sign-in/oidc" not in plain.api.get(f"{plain.url}/sign-in").text
    imported = {line.rpartition("|")[2].strip() for line in plain.log.read_text().splitlines()}
    assert imported & {"fastapi", "authlib", "joserfc"} == {"fastapi"}
