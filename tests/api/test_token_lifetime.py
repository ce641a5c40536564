"""Tokens expire, and their last use is recorded."""

import uuid
from datetime import UTC, datetime, timedelta
from unittest.mock import patch

import pytest

from auxstage.api.serving.token_uses import TokenUses
from auxstage.catalog import changes, tokens
from auxstage.catalog.tokens import Role
from tests.console.clients import anonymous, signed_in
from tests.serving import invoke

pytestmark = pytest.mark.both_backends

QUESTION = {"type": "AUX_NISE__", "policy": "ValCover", "start": "2020-01-01", "stop": "2020-01-01"}


def create(server, role="reader", by=None, **wanted):
    headers = {"Authorization": f"Bearer {by['token']}"} if by else {}
    return server.api.post(
        "/tokens", json={"name": uuid.uuid4().hex, "role": role, **wanted}, headers=headers
    )


def listed(server, made):
    return next(token for token in server.get("/tokens")["tokens"] if token["name"] == made["name"])


def later(**length):
    """Move the clock by which tokens expire, without a write to the catalog."""

    class Later(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) + timedelta(**length)

    return patch.object(tokens, "datetime", Later)


def test_expired_token_is_refused_at_every_door_although_nothing_was_written(server):
    made = create(server, expires_in="1h").json()
    as_of = server.get("/resolve", processor="CO", mode="OFFL", start="2020-01-01", stop="2020-01-01")[
        "as_of"
    ]
    with server.api_client(made["token"]) as api, anonymous(server) as other:
        browser = signed_in(server, made["token"])

        def statuses():
            answers = [
                # First, since only a token that is known already is checked within a selection.
                api.get("/select", params=QUESTION | {"as_of": as_of}),
                api.get("/select", params=QUESTION),
                api.get("/products"),
                browser.get("/api/v1/products"),
                other.get("/odata/v1/Products", auth=("any", made["token"])),
                other.post("/odata/v1/token", data={"password": made["token"]}),
            ]
            return [answer.status_code for answer in answers]

        with later(minutes=59):
            assert statuses() == [200] * 6
        with later(minutes=61):
            assert statuses() == [401] * 6
            assert f"expired at {made['expires_at']}" in api.get("/products").json()["detail"]
            assert "expired at" in other.post("/odata/v1/token", data={"password": made["token"]}).text
            assert other.post("/sign-in", data={"token": made["token"]}).status_code != 303
            assert listed(server, made)["state"] == "expired"
        browser.close()


def test_auxip_client_is_granted_no_more_time_than_its_token_has(server):
    with anonymous(server) as client:
        short, long = (
            client.post("/odata/v1/token", data={"password": create(server, expires_in=it).json()["token"]})
            for it in ("10m", "1d")
        )
    assert 0 < short.json()["expires_in"] == short.json()["refresh_expires_in"] <= 600
    assert long.json()["expires_in"] == 3600


@pytest.mark.disk_only
@pytest.mark.parametrize(
    "expiry",
    [
        {"expires_at": "2020-01-01"},
        {"expires_at": "soon"},
        {"expires_at": ""},
        {"expires_in": "0"},
        {"expires_in": ["1d"]},
        {"expires_in": "9999999d"},
        {"expires_in": "1d", "expires_at": "2999-01-01"},
    ],
)
def test_expiry_that_is_past_or_unclear_is_refused(server, expiry):
    refusal = create(server, **expiry).json()
    assert (refusal["status"], refusal["field"]) == (422, next(iter(expiry)))


@pytest.mark.disk_only
def test_operator_that_expires_creates_no_token_that_outlasts_it(server):
    operator = create(server, "operator", expires_at="2999-01-01").json()
    expiries = [{}, {"expires_at": "2999-01-01T00:00:01"}, {"expires_at": "2999-01-01"}, {"expires_in": "1d"}]
    assert [create(server, by=operator, **it).status_code for it in expiries] == [403, 403, 201, 201]


@pytest.mark.disk_only
def test_list_metric_and_command_warn_for_the_last_two_weeks(server):
    def count():
        text = server.api.get(f"{server.url}/metrics").text
        return float(text.partition("\nauxstage_tokens_expiring ")[2].split()[0])

    def run(*words):
        return invoke("token", *words, URL=server.url, TOKEN=server.token)

    before = count()
    assert create(server, expires_in="15d").json()["state"] == "active"
    scope = "--type", "aux_nise", "--type", "AUX_CTMFCT", "--mission", "S5P"
    assert run("create", "nsidc", "--role", "provider", *scope, "--expires-in", "13d").returncode == 0
    assert count() == before + 1
    shown = run("list")
    (row,) = (line.split() for line in shown.stdout.splitlines() if line.startswith("nsidc"))
    assert row[4:6] == ["AUX_CTMFCT,AUX_NISE__", "S5P"]
    assert f"nsidc expires at {datetime.now(UTC) + timedelta(days=13):%Y}" in shown.stderr
    assert run("create", "unset", "--role", "reader", "--expires-at", "").returncode != 0


@pytest.mark.disk_only
def test_use_shows_at_once_but_not_that_of_a_revoked_token(server):
    made = create(server).json()
    assert listed(server, made)["last_used_at"] is None
    with server.api_client(made["token"]) as api:
        began = datetime.now(UTC)
        api.get("/select", params=QUESTION).raise_for_status()
        assert began <= datetime.fromisoformat(listed(server, made)["last_used_at"]) <= datetime.now(UTC)
        revoked_at = datetime.fromisoformat(server.api.delete(f"/tokens/{made['name']}").json()["revoked_at"])
        assert api.get("/select", params=QUESTION).status_code == 401
    used_at = listed(server, made)["last_used_at"]
    assert used_at is None or datetime.fromisoformat(used_at) < revoked_at


def test_use_is_written_seldom_never_backwards_and_as_no_write_of_the_catalog(service):
    catalog = service.catalog
    with catalog.write() as tx:
        token, _ = tokens.create(tx, "busy", Role.READER, "tester")

    def stored():
        with catalog.read() as tx:
            return tokens.find(tx, "busy").last_used_at

    def position():
        with catalog.read() as tx:
            return changes.last_write_time(tx), catalog.writes

    before, one_api, other_api = position(), TokenUses(catalog), TokenUses(catalog)
    one_api.note(token)
    assert stored() is None
    one_api.write()
    first = stored()
    one_api.note(token)
    one_api.write()
    assert stored() == first
    with other_api.recording():
        other_api.note(token)
    assert (latest := stored()) > first
    one_api.write(all_of_them=True)
    assert (stored(), position()) == (latest, before)
