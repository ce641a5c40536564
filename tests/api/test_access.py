import re
import stat

import pytest

from tests.console.clients import anonymous


@pytest.fixture
def client(server):
    with anonymous(server) as opened:
        yield opened


def test_no_route_but_health_answers_without_a_token(server, client):
    paths = server.get(f"{server.url}/openapi.json")["paths"]
    routes = [(method, re.sub(r"{\w+}", "x", path)) for path in paths for method in paths[path]]
    routes += [("get", "/openapi.json"), ("get", "/no-such-page"), ("post", "/odata/v1/token")]
    assert len(routes) > 10
    for method, path in routes:
        assert client.request(method, path).status_code == (200 if path in ("/healthz", "/readyz") else 401)


@pytest.mark.parametrize("header", ["Bearer wrong", "Bearer", "Basic {}", "{}", "Bearer {}0"])
def test_wrong_token_gets_a_problem_document(server, client, header):
    response = client.get("/api/v1/products", headers={"Authorization": header.format(server.token)})
    assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer")
    assert response.headers["content-type"] == "application/problem+json"


def test_only_its_owner_can_read_the_token(server):
    assert stat.S_IMODE((server.data / "token").stat().st_mode) == 0o600
