"""Each folder in fixtures/ is what one release stored, answered and promised. All later ones keep to that."""

import json
import tarfile
from pathlib import Path

import pytest

from tests.fixtures.contracts import answer_breaks, api_breaks, command_breaks, commands
from tests.recovery import history
from tests.serving import Server, auxstage

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("fixtures/*/stored.tar.xz"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda it: it.name)
# Where a release's OpenAPI document said what its service did not do. The routes answer as they did.
MISDESCRIBED = {
    "0.1.0": {
        "GET /api/v1/files/{sha256}/{name} 200 no body is gone",
        "GET /odata/v1/Products({key})/$value 200 no body is gone",
        "POST /api/v1/uploads 201 application/json is gone",
        "HEAD /api/v1/uploads/{upload_id} 200 application/json is gone",
        "HEAD /api/v1/uploads/{upload_id} 4XX application/problem+json is gone",
        "POST /api/v1/deliveries/{delivery_id}/retry query:activate has another default",
        "POST /api/v1/deliveries/{delivery_id}/retry query:force has another default",
    }
}


def stored(release, name):
    return json.loads((release / f"{name}.json").read_text())


def unpack(release, folder):
    with tarfile.open(release / "stored.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder / "data"


def assert_same_answers(release, data, **settings):
    recorded = stored(release, "answers")
    # Its forecast is long due to expire.
    with Server(data, MET_LEVELS="1", RETENTION_EVERY="0", **settings) as server:
        given = history.answers(server, [(it["path"], it["query"]) for it in recorded["answers"]])
        for it, answer in zip(recorded["answers"], given, strict=True):
            assert list(answer_breaks(it["answer"], answer, it["path"])) == [], it["query"]
        assert history.downloads(server) == recorded["downloads"]
        assert {it: history.accepts(server, it) for it in recorded["tokens"]} == recorded["tokens"]
        server.deliver(b"new\n", history.bulletin(9))
        assert history.selected(server) == history.FINALLY_SELECTED | {"AUX_BULL__": b"new\n"}
        return server.api.get(f"{server.url}/openapi.json").json()


def succeed(*arguments, **settings):
    result = auxstage(*arguments, **settings)
    assert result.returncode == 0, result.stdout + result.stderr


@each_release
def test_stored_data_folder_opens_with_the_same_answers_and_api(release, tmp_path):
    api = assert_same_answers(release, data := unpack(release, tmp_path))
    assert set(api_breaks(stored(release, "openapi"), api)) == MISDESCRIBED.get(release.name, set())
    succeed("verify", "--data", data)


@pytest.mark.slow
@each_release
def test_stored_backup_restores_onto_postgres_and_s3(release, tmp_path, cluster):
    unpack(release, tmp_path)
    succeed("restore", tmp_path / "backups", "--data", tmp_path / "new", **cluster)
    assert_same_answers(release, tmp_path / "new", **cluster)


@pytest.mark.slow
@each_release
def test_stored_journal_rebuilds(release, tmp_path):
    data = unpack(release, tmp_path)
    for path in data.glob("*.sqlite*"):
        path.unlink()
    succeed("rebuild", "--data", data)
    assert_same_answers(release, data)


@each_release
def test_commands_keep_their_flags(release):
    assert list(command_breaks(stored(release, "commands"), commands())) == []


def operation(api, path="/select", method="get"):
    return api["paths"][f"/api/v1{path}"][method]


def parameter(api, name, path="/select"):
    return next(it for it in operation(api, path)["parameters"] if it["name"] == name)


def model(api, name):
    return api["components"]["schemas"][name]


def field(api, name, of="FileDocument"):
    return model(api, of)["properties"][name]


NEW = {"in": "query", "name": "new", "schema": {"type": "string"}}
API_BREAKS = {
    "GET /api/v1/select is gone": lambda api: api["paths"].pop("/api/v1/select"),
    "POST /api/v1/resolve is gone": lambda api: api["paths"]["/api/v1/resolve"].pop("post"),
    "query:as_of is gone": lambda api: operation(api)["parameters"].remove(parameter(api, "as_of")),
    "query:as_of is now required": lambda api: parameter(api, "as_of").update(required=True),
    "query:new is now required": lambda api: operation(api)["parameters"].append(NEW | {"required": True}),
    "query:start has another type": lambda api: parameter(api, "start").update(schema={"type": "integer"}),
    "query:limit has a tighter maximum": lambda api: parameter(api, "limit", "/audit")["schema"].update(
        maximum=2
    ),
    "query:limit has another default": lambda api: parameter(api, "limit", "/audit")["schema"].update(
        default=1
    ),
    "name takes fewer values": lambda api: field(api, "name", "TokenRequest").update(enum=["one"]),
    "modes is now required": lambda api: model(api, "ChangeRequest")["required"].append("modes"),
    "modes is gone": lambda api: model(api, "ChangeRequest")["properties"].pop("modes"),
    "role lost the value 'reader'": lambda api: model(api, "Role")["enum"].remove("reader"),
    "state lost the value 'past'": lambda api: field(api, "state", "BaselineSummary")["enum"].remove("past"),
    "files[] sha256 is gone": lambda api: model(api, "FileDocument")["properties"].pop("sha256"),
    "files[] url may be absent": lambda api: model(api, "FileDocument")["required"].remove("url"),
    "files[] url has another type": lambda api: field(api, "url").update(type="integer"),
    "files[] name has another type": lambda api: field(api, "name").update(
        anyOf=[{"type": "string"}, {"type": "null"}]
    ),
    "201 application/json is gone": lambda api: operation(api, "/tokens", "post")["responses"].pop("201"),
}
API_ADDITIONS = [
    lambda api: api["paths"].update({"/new": {"get": {"responses": {}}}}),
    lambda api: operation(api)["parameters"].append(NEW),
    lambda api: parameter(api, "start").update(required=False),
    lambda api: model(api, "FileDocument")["properties"].update(new={"type": "string"}),
    lambda api: model(api, "Role")["enum"].append("new"),
]
COMMAND_BREAKS = {
    "auxstage baseline rollback is gone": lambda it: it.pop("auxstage baseline rollback"),
    "auxstage serve --port is gone": lambda it: it["auxstage serve"].pop("--port"),
    "auxstage serve --port is now required": lambda it: it["auxstage serve"]["--port"].update(required=True),
    "auxstage serve --json takes one": lambda it: it["auxstage serve"]["--json"].update(takes="one"),
    "auxstage serve --host takes fewer values": lambda it: it["auxstage serve"]["--host"].update(
        choices=["a"]
    ),
}


@pytest.mark.parametrize("complaint", API_BREAKS)
def test_each_breaking_change_to_the_api_is_noticed(complaint):
    API_BREAKS[complaint](changed := stored(RELEASES[0], "openapi"))
    assert any(it.endswith(complaint) for it in api_breaks(stored(RELEASES[0], "openapi"), changed))


def test_additions_to_the_api_pass():
    changed = stored(RELEASES[0], "openapi")
    for add in API_ADDITIONS:
        add(changed)
    assert list(api_breaks(stored(RELEASES[0], "openapi"), changed)) == []


@pytest.mark.parametrize("complaint", COMMAND_BREAKS)
def test_each_breaking_change_to_the_commands_is_noticed(complaint):
    COMMAND_BREAKS[complaint](changed := stored(RELEASES[0], "commands"))
    assert list(command_breaks(stored(RELEASES[0], "commands"), changed)) == [complaint]


def test_answer_may_gain_fields_but_neither_lose_nor_change_any():
    old = {"products": [{"name": "a"}]}
    assert list(answer_breaks(old, {"products": [{"name": "a", "new": 1}]})) == []
    for products in ([{}], [{"name": "b"}], [], [{"name": "a"}] * 2):
        assert len(list(answer_breaks(old, {"products": products}))) == 1
