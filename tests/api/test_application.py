"""The application as `create_app` builds it, in this process."""

import html
import json
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from auxstage import console
from auxstage.application import create_app, create_probe_app
from auxstage.catalog import tokens
from auxstage.catalog.tokens import Role

pytestmark = pytest.mark.anyio

OPERATORS = {"tester": "secret"}

SIGN_A_COOKIE = """
import sys
from pathlib import Path
from auxstage.catalog.database import open_catalog
from auxstage.console.sessions import Sessions
sessions = Sessions(open_catalog(Path(sys.argv[1])), {})
print(f"{sessions.cookie_name}={sessions.begin('ops')}")
"""


@pytest.fixture
def anyio_backend():
    return "asyncio"


def client_of(app):
    return httpx.AsyncClient(
        transport=httpx.ASGITransport(app), base_url="http://site.test", follow_redirects=True
    )


@pytest.mark.parametrize("path", ["/api/v1/products", "/odata/v1/Products", "/metrics", "/openapi.json", "/"])
async def test_every_part_demands_a_token(service, path):
    client = client_of(create_app(service.deployment, None, None, OPERATORS))
    assert (await client.get(path)).status_code == 401
    assert (await client.get(path, headers={"Authorization": "Bearer secret"})).status_code == 200


async def test_installing_the_console_again_changes_nothing(service):
    app = create_app(service.deployment, None, None, OPERATORS)
    before = list(app.routes), list(app.user_middleware)
    console.install(app, OPERATORS)
    assert (app.routes, app.user_middleware) == before
    client = client_of(app)
    assert (await client.post("/sign-in", data={"token": "secret"})).url.path == "/"
    assert (await client.get("/api/v1/audit")).status_code == 200


async def test_without_operators_a_session_holds_only_in_the_process_that_began_it(service, tmp_path):
    with service.catalog.write() as tx:
        _, secret = tokens.create(tx, "ops", Role.OPERATOR, "tester")
    client = client_of(create_app(service.deployment, None, None, {}))
    command = [sys.executable, "-c", SIGN_A_COOKIE, tmp_path / "other.sqlite"]
    cookie = subprocess.check_output(command, text=True).strip()
    assert (await client.get("/api/v1/audit", headers={"Cookie": cookie})).status_code == 401
    await client.post("/sign-in", data={"token": secret})
    assert (await client.get("/api/v1/audit")).status_code == 200


async def test_probe_application_has_only_the_probes(service):
    client = client_of(create_probe_app(service.deployment, None, None))
    paths = ("/healthz", "/readyz", "/metrics", "/api/v1/products", "/")
    assert [(await client.get(path)).status_code for path in paths] == [200, 200, 404, 404, 404]


async def test_quick_look_page_says_why_a_file_cannot_be_drawn(service):
    client = client_of(create_app(service.deployment, None, None, OPERATORS))
    await client.post("/sign-in", data={"token": "secret"})
    service.deliver(b"\0", "climatology", type="AUX_METCLM")
    (product,) = (await client.get("/api/v1/products", params={"mission": "GOME2"})).json()["products"]
    route = f"/api/v1/products/{product['id']}/files/{product['files'][0]['name']}/fields"
    refusal = (await client.get(route)).json()["detail"]
    page = await client.get(f"/products/{product['id']}/look")
    assert (page.status_code, refusal in html.unescape(page.text)) == (200, True)


async def test_openapi_keeps_the_released_schema_names(service):
    released = json.loads((Path(__file__).parents[1] / "fixtures/0.1.0/openapi.json").read_text())
    client = client_of(create_app(service.deployment, None, None, OPERATORS))
    served = (await client.get("/openapi.json", headers={"Authorization": "Bearer secret"})).json()
    assert released["components"]["schemas"].keys() - served["components"]["schemas"].keys() == set()
