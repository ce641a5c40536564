"""A client that openapi-python-client generates, with its default settings, uses every route."""

import base64
import hashlib
import importlib
import io
import json
import pkgutil
import re
import subprocess
import sys
import typing
from datetime import timedelta

import pytest

from tests.client import carbon_monoxide
from tests.forecast_files import new_run, profile
from tests.inputs import configuration, name_of, table
from tests.pull.providers import Site
from tests.serving import eventually
from tests.threaded_server import ThreadedServer

pytestmark = pytest.mark.slow

FIRST, SECOND = name_of("LUT_AAI___"), name_of("LUT_AAI___", "20210101T000000")
WHY = {"reason": "A trial"}
TUS = {"tus_resumable": "1.0.0"}


class Generated:
    """Calls the generated functions by method and path, and checks that each parses its whole answer."""

    def __init__(self, document, client):
        self._client, self._functions = client, {}
        found = pkgutil.walk_packages(importlib.import_module("generated.api").__path__, "generated.api.")
        modules = {it.name.rpartition(".")[2].replace("_", ""): it.name for it in found}
        for path, methods in document["paths"].items():
            for method, operation in methods.items():
                module = importlib.import_module(modules[operation["operationId"].replace("_", "").lower()])
                self._functions[f"{method.upper()} {path.removeprefix('/api/v1')}"] = module.sync_detailed
        self.unused = set(self._functions)
        self._file = importlib.import_module("generated.types").File

    def __call__(self, route, *in_path, status=None, **arguments):
        function = self._functions[route]
        hints = typing.get_type_hints(function)
        typed = {name: self._as(hints[name], value) for name, value in arguments.items()}
        self.response = response = function(*in_path, client=self._client, **typed)
        assert response.status_code == status or (not status and response.status_code < 300), response.content
        self.unused.discard(route)
        if isinstance(response.parsed, self._file):
            return response.parsed.payload.read()
        assert (response.parsed is None) == (not response.content), f"{route} parses to nothing"
        if not hasattr(response.parsed, "to_dict"):
            return response.parsed
        sent = json.loads(response.content)
        assert response.parsed.to_dict().keys() >= sent.keys()
        if response.status_code < 300 and len(type(response.parsed).__attrs_attrs__) > 1:
            assert not getattr(response.parsed, "additional_properties", None), f"{route} has more fields"
        return sent

    def _as(self, hint, value):
        """Return a plain value as the generated type that a parameter has."""
        if isinstance(value, bytes):
            return self._file(io.BytesIO(value))
        for kind in typing.get_args(hint) if typing.get_origin(hint) is not list else [hint]:
            if isinstance(value, list) and typing.get_origin(kind) is list:
                return [self._as(typing.get_args(kind)[0], item) for item in value]
        for kind in typing.get_args(hint) or [hint]:
            if isinstance(value, dict) and hasattr(kind, "from_dict"):
                return kind.from_dict(value)
        return value


@pytest.fixture(scope="module")
def server(tmp_path_factory, _clean_environment):
    folder = tmp_path_factory.mktemp("generated")
    with Site() as provider:
        (folder / "sources.toml").write_text(
            f'[sources.snow]\nurl = "{provider.url}/{{date:%Y%m%d}}.HDFEOS"\n'
        )
        settings = {"MET_LEVELS": "1", "SOURCES": str(folder / "sources.toml"), "APPROVAL": "force"}
        with ThreadedServer(folder / "data", **settings) as running:
            yield running


@pytest.fixture(scope="module")
def document(server):
    return server.get(f"{server.url}/openapi.json")


@pytest.fixture(scope="module")
def generation(server, document):
    """Generate the client, and return what the generator printed."""
    folder = server.data.parent
    (folder / "openapi.json").write_text(json.dumps(document))
    # The hooks only tidy the code's layout.
    (folder / "settings.yaml").write_text("post_hooks: []\n")
    flags = "--path openapi.json --config settings.yaml --meta none --output-path generated"
    command = [sys.executable, "-m", "openapi_python_client", "generate", *flags.split()]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield done.stdout + done.stderr


def test_generator_leaves_out_only_the_media_type_that_has_a_stand_in(generation):
    assert re.findall(r"(?m)^WARNING parsing (\w+ \S+)|^Unable to", generation) == [
        "PATCH /api/v1/uploads/{upload_id}"
    ]
    assert "Unsupported content type application/offset+octet-stream" in generation


def test_no_two_schemas_share_a_title(document):
    titles = [schema.get("title", name) for name, schema in document["components"]["schemas"].items()]
    assert sorted(titles) == sorted(set(titles))


def test_every_route_is_used_and_its_answer_parsed(server, document, generation):
    client = importlib.import_module("generated").AuthenticatedClient(
        server.url, server.token, raise_on_unexpected_status=True, httpx_args={"trust_env": False}
    )
    call = Generated(document, client)
    with client:
        forecast, run = deliver(call)
        upload(call, server)
        change_baselines(call)
        ask(call, forecast, run)
        run_campaign(call, run)
        approve(call, server)
        look_after(call, forecast, run)
    assert call.unused == set()


def deliver(call):
    run = new_run()
    content = b"".join(profile(step, run=run) for step in (3, 6, 9, 12))
    forecast = call("POST /deliveries", filename="forecast", body=content, wait=True)
    assert forecast["sha256"] == hashlib.sha256(content).hexdigest()
    assert call("GET /deliveries/{delivery_id}", forecast["id"])["state"] == "done"
    call("POST /deliveries", filename=FIRST, body=table("LUT_AAI___"), wait=True, activate=True)
    call("POST /deliveries", filename="step", body=profile(run=new_run()), wait=True)
    assert len(call("GET /deliveries")["deliveries"]) == 3
    assert call("GET /held-steps")["held_steps"]
    call("GET /held-runs")
    names = [carbon_monoxide.DELIVERED, *carbon_monoxide.REGISTERED]
    entries = [{"name": name, "url": f"file:///archive/{name}"} for name in names]
    assert call("POST /products", body=entries, activate=True)["known"] == 0
    return forecast, run


def upload(call, server):
    def begin():
        call("POST /uploads", upload_length=len(content), upload_metadata=metadata, **TUS)
        return call.response.headers["location"].rpartition("/")[2]

    content, metadata = table("LUT_AAI___", 1), f"filename {base64.b64encode(SECOND.encode()).decode()}"
    call("OPTIONS /uploads")
    call("DELETE /uploads/{upload_id}", abandoned := begin(), **TUS)
    call("HEAD /uploads/{upload_id}", abandoned, status=404, **TUS)
    call("PATCH /uploads/{upload_id}", begun := begin(), upload_offset=0, body=content[:100], **TUS)
    call("HEAD /uploads/{upload_id}", begun, **TUS)
    assert [call.response.headers[it] for it in ("upload-offset", "upload-metadata")] == ["100", metadata]
    call("PATCH /uploads/{upload_id}", begun, upload_offset=100, body=content[100:], **TUS)
    (file,) = server.fate_of(SECOND)["products"][0]["files"]
    assert call("GET /files/{sha256}/{name}", file["sha256"], file["name"]) == content


def change_baselines(call):
    assert call("GET /products/{name}/comparison", SECOND)["comparisons"][0]["changes"]
    call("GET /impact", activate=[SECOND])
    wanted = {"products": [SECOND], **WHY}
    digest = call("POST /baselines/{action}", "activate", body=wanted, dry_run=True)["digest"]
    assert call("POST /baselines/{action}", "activate", body=wanted, if_match=digest)["number"] == 3
    assert call("GET /baselines/{number}/diff/{other}", 2, 3)["differences"][0]["new"]["name"] == SECOND
    call("POST /baselines/rollback", body={}, dry_run=True)
    call("POST /baselines/rollback", body=WHY)
    later = call("POST /baselines/{action}", "activate", body={**wanted, "at": "2100-01-01"})["number"]
    call("POST /baselines/{number}/cancel", later, body=WHY)
    assert call("GET /baselines/{number}", later)["state"] == "cancelled"
    assert len(call("GET /baselines")["baselines"]) == 5
    assert FIRST in [it["name"] for it in call("GET /baselines/active")["modes"]["NRTI"]["products"]]


def ask(call, forecast, run):
    moment = (run + timedelta(hours=6)).isoformat()
    granule, question = {"start": moment, "stop": moment}, {"processor": "AER_AI", "mode": "NRTI"}
    found = call("GET /select", type_="AUX_MET_TP", policy="ValCover", explain=True, **granule)["products"]
    product, file = found[0], found[0]["files"][-1]
    assert call("GET /select", rule="for AUX_MET_TP policy ValCover", status=422, **granule)["detail"]
    assert call("GET /resolve", explain=True, job="job-1", **question, **granule)["inputs"]
    call("POST /resolve", body={**question, "granules": [granule]})
    call("POST /resolve", body=[granule], **question)
    call("POST /resolve/recheck", body={"files": [{"product": product["id"], "name": file["name"]}]})
    call("GET /recall", product=[FIRST])
    call("GET /coverage")
    outlooks = call("GET /outlook", at=carbon_monoxide.START)["outlooks"]
    assert any(it["changes"] for it in outlooks if it["processor"] == "CO")
    assert call("GET /products", type_="AUX_MET_TP")["products"]
    call("GET /products/{name}", product["id"])
    in_file = "GET /products/{name}/files/{file}", product["id"], file["name"]
    assert call(f"{in_file[0]}/fields", *in_file[1:])["fields"]
    call(f"{in_file[0]}/map", *in_file[1:], field="t")
    assert call(f"{in_file[0]}/map.png", *in_file[1:], field="t").startswith(b"\x89PNG")
    # AUXIP's listing and its decisions are kept up in the background.
    entry = eventually(lambda: call("GET /odata/v1/Products", filter_=f"Name eq '{FIRST}'")["value"])[0]
    assert call("GET /odata/v1/Products({key})", entry["Id"])["Name"] == FIRST
    assert len(call("GET /odata/v1/Products({key})/$value", entry["Id"])) == entry["ContentLength"]


def run_campaign(call, run):
    period = {"start": run.isoformat(), "stop": (run + timedelta(days=1)).isoformat()}
    call("POST /campaigns", body={"name": "trial", "mode": "NRTI", "frozen": True, **period, **WHY})
    call("POST /baselines/{action}", "activate", body={"products": [SECOND], "campaign": "trial", **WHY})
    call("POST /campaigns/{name}/advance", "trial", body=WHY)
    call("GET /campaigns/{name}/plan", "trial", processor=["AER_AI"], granule="6h")
    call("POST /campaigns/{name}/promote", "trial", body={}, dry_run=True)
    call("POST /campaigns/{name}/promote", "trial", body=WHY)
    call("POST /campaigns/{name}/close", "trial", body=WHY)
    assert call("GET /campaigns/{name}", "trial")["closed"]
    call("GET /campaigns")


def approve(call, server):
    asker = call("POST /tokens", body={"name": "asker", "role": "operator", "expires_in": "1d"})["token"]
    content = profile(offset=-273, run=new_run())
    rejected = call("POST /deliveries", filename="celsius", body=content, wait=True, status=422)["id"]
    with server.api_client(asker) as api:
        for reason in ("One", "Two"):
            api.post(f"/deliveries/{rejected}/retry", params={"force": True, "reason": reason})
    assert len(call("GET /approvals")["approvals"]) == 2
    call("POST /approvals/{number}/decline", 1, body=WHY)
    forced = call("POST /approvals/{number}/approve", 2, body={})["delivery"]
    assert call("GET /approvals/{number}", 2)["state"] == "approved"
    eventually(lambda: call("GET /deliveries/{delivery_id}", forced)["ended_at"])
    call("DELETE /tokens/{name}", "asker")
    assert call("GET /tokens")["tokens"][0]["revoked_at"]

    # The retry keeps the instruction to activate, which it does not mention.
    unnamed = {"filename": "plain.cfg", "body": configuration(5), "activate": True, "wait": True}
    rejected = call("POST /deliveries", status=422, **unnamed)["id"]
    retried = call("POST /deliveries/{delivery_id}/retry", rejected, type_="CFG_AER_AI", wait=True)
    assert not retried["products"][0]["candidate"]


def look_after(call, forecast, run):
    for verb in ("withdraw", "reinstate"):
        call(f"POST /products/{{name}}/{verb}", forecast["products"][0]["id"], body=WHY)
    for verb in ("withdraw", "reinstate"):
        call(f"POST /deliveries/{{delivery_id}}/{verb}", forecast["id"], body=WHY)
    lost = (run - timedelta(hours=12)).isoformat()
    call("POST /lost-runs", body={"analysis": lost, **WHY})
    assert call("GET /lost-runs")["lost_runs"]
    # While it stands, since a decision that is undone before the background task looks is never listed.
    eventually(lambda: "lost run" in [it["kind"] for it in call("GET /odata/v1/Decisions")["value"]])
    call("DELETE /lost-runs/{analysis}", lost)
    call("POST /retention", dry_run=True)
    call("POST /sources/{name}/pull", "snow")
    call("POST /sources/{name}/dismiss", "snow", body=WHY)
    call("GET /sources/{name}/set-aside", "snow")
    assert call("GET /sources")["sources"]
    call("POST /packs/check", body={"packs": []})
    call("GET /clock")
    call("POST /clock/accept", body=WHY, status=409)
    assert call("GET /audit")["entries"]
    assert call("GET /audit/{number}", 1)["action"]
    call("GET /healthz")
    call("GET /readyz")
    assert "auxstage_" in call("GET /metrics")
