import re
import uuid
from contextlib import suppress

import pytest

from tests.inputs import configuration, name_of

pytestmark = pytest.mark.both_backends


def bearer(server, role):
    name = f"{role} {uuid.uuid4().hex[:6]}"
    secret = server.api.post("/tokens", json={"name": name, "role": role}).raise_for_status().json()["token"]
    return name, {"Authorization": f"Bearer {secret}"}


@pytest.mark.parametrize(
    ("role", "may_change"),
    [("reader", ("resolve",)), ("provider", ("resolve", "deliveries", "uploads", "products"))],
)
def test_role_can_change_only_what_is_its_own(server, role, may_change):
    _, headers = bearer(server, role)
    paths = server.get(f"{server.url}/openapi.json")["paths"]
    changes = [
        (method, path) for path in paths for method in paths[path] if method in ("post", "patch", "delete")
    ]
    assert len(changes) > 8
    for method, path in changes:
        status = server.api.request(
            method, server.url + re.sub(r"{\w+}", "1", path), headers=headers
        ).status_code
        is_for_operators = path.endswith(("/withdraw", "/reinstate"))
        assert (status != 403) == (path.split("/")[3] in may_change and not is_for_operators), path
    statuses = [
        server.api.get(path, headers=headers).status_code for path in ("/products", "/tokens", "/audit")
    ]
    assert statuses == [200, 403, 403]


def test_provider_delivers_candidates_but_cannot_activate_or_force(server):
    name, headers = bearer(server, "provider")

    def post(**query):
        query |= {"filename": name_of("CFG_O3_TPR"), "wait": True}
        return server.api.post("/deliveries", params=query, content=configuration(name), headers=headers)

    assert [post(activate=True).status_code, post(force=True, reason="x").status_code] == [403, 403]
    delivery = post().json()
    assert (delivery["sender"], delivery["products"][0]["candidate"]) == (name, True)


@pytest.mark.parametrize("mistake", [{}, {"start": "soon"}, {"mode": "NEVER"}, {"as_of": "2999-01-01"}])
def test_revoked_token_gets_no_further_selection_nor_its_error(server, mistake):
    name, headers = bearer(server, "reader")
    granule = {"mode": "OFFL", "start": "2020-01-01", "stop": "2020-01-01"}
    questions = {"/select": {"type": "AUX_NISE__", "policy": "ValCover"}, "/resolve": {"processor": "CO"}}

    def statuses(extra):
        return [
            server.api.get(path, params=granule | query | extra, headers=headers).status_code
            for path, query in [*questions.items()] * 2
        ]

    assert statuses({}) == [200] * 4
    assert statuses(mistake) == [422 if mistake else 200] * 4
    server.api.delete(f"/tokens/{name}").raise_for_status()
    assert statuses(mistake) == [401] * 4


def test_revoked_token_ends_at_once_and_both_changes_are_audited(server):
    name, headers = bearer(server, "operator")
    assert server.api.delete(f"/tokens/{name}", headers=headers).status_code == 200
    assert server.api.get("/products", headers=headers).status_code == 401
    entries = server.get("/audit", action="token", limit=2)["entries"]
    assert [(e["actor"], e["action"], e["subject"]) for e in entries] == [
        (name, "token.revoke", name),
        ("token-file", "token.create", name),
    ]
    assert server.api.post("/tokens", json={"name": name, "role": "reader"}).status_code == 409


@pytest.mark.disk_only
def test_secret_is_stored_nowhere(server):
    name, headers = bearer(server, "reader")
    stored = b""
    for path in server.data.glob("*.sqlite*"):
        # The job queue's rollback journal comes and goes.
        with suppress(FileNotFoundError):
            stored += path.read_bytes()
    assert name.encode() in stored
    assert headers["Authorization"].split()[1].encode() not in stored + server.api.get("/tokens").content
