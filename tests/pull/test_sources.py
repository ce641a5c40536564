"""The configuration, and what operators see."""

import json
import re
from pathlib import Path

import pytest

from auxstage.missions.packs import PackError
from auxstage.pull import status
from auxstage.pull.sources import load_sources
from auxstage.pull.tasks import listing_and_pull_tasks
from auxstage.settings import Settings
from tests.inputs import configuration, name_of
from tests.serving import auxstage, eventually, invoke
from tests.threaded_server import ThreadedServer

AUXIP = 'auxip = "https://auxip.example/odata/v1"\n'
URL = 'url = "https://files.example/{date:%Y%m%d}"\n'
MISTAKES = {
    "": "needs either auxip or url",
    AUXIP + URL: "needs either auxip or url",
    AUXIP + 'evry = "5m"': "Did you mean every?",
    AUXIP + "every = 5": "every: '5' is not a duration",
    AUXIP + 'every = "0"': "every: is too short",
    AUXIP + 'since = "soon"': "since: 'soon' is no start",
    AUXIP + 'step = "1d"': "step only goes with url",
    AUXIP + 'user = "anna"': "user only goes with password",
    AUXIP + 'user = "anna"\npassword = "hunter2"': "password: A secret is not kept here",
    AUXIP + 'token = { env = "NOT_SET" }': "token: The environment variable NOT_SET holds no secret",
    AUXIP + 'token = { file = "absent" }': "absent: No such file",
    AUXIP + 'token_url = "https://id.example/"': "token_url needs user and password",
    AUXIP + 'ca_file = "sources.toml"': "ca_file: It holds no certificate",
    URL + 'type = "AUX_NISX"': "Unknown type 'AUX_NISX'",
    'auxip = "auxip.example"': "auxip: is no address",
    'auxip = "https://anna:hunter2@auxip.example"': "auxip: holds credentials",
    'url = "https://files.example/{year}?key=hunter2"': "url: needs dates",
    'url = "https://{date:%Y}.example/a"': "url: has a date in its host",
    'auxip = "https://auxip.example': "is not TOML",
}


def test_mistake_is_told_with_its_place_and_without_a_secret(service):
    for text, advice in MISTAKES.items():
        (service.data / "sources.toml").write_text(f"[sources.main]\n{text}")
        with pytest.raises(PackError, match=re.escape(advice)) as refused:
            listing_and_pull_tasks(service.deployment, service.pipeline.receive)
        assert str(refused.value).startswith(f"{service.data / 'sources.toml'}: ")
        assert "hunter2" not in str(refused.value)


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_documented_sources_load_however_they_are_saved(tmp_path, encoding, newline):
    manual = (Path(__file__).parents[2] / "docs" / "pulling.md").read_text("utf-8")
    (tmp_path / "sources.toml").write_text(
        manual.split("```toml\n")[1].split("```")[0], encoding, newline=newline
    )
    found = load_sources(Settings(data=tmp_path))
    assert {name: (bool(it.auxip), it.every.seconds) for name, it in found.items()} == {
        "main": (True, 30),
        "copernicus": (True, 300),
        "nise": (False, 3600),
    }


@pytest.mark.slow
def test_file_that_is_named_but_missing_stops_the_start(tmp_path):
    done = auxstage("serve", "--port", "0", "--data", tmp_path, SOURCES=str(tmp_path / "absent.toml"))
    assert (done.returncode > 0, "Traceback" in done.stderr) == (True, False)
    assert "absent.toml: No such file" in done.stderr


def test_operator_sees_retries_and_dismisses_what_is_set_aside(auxip, tmp_path):
    name = name_of("AUX_IERS_B")
    path = auxip.add(name, configuration(1, "any"))
    auxip.site.pages[path] = 500, {}, b""
    auxip.add("a/b", b"x")
    (tmp_path / "sources.toml").write_text(f'[sources.main]\n{auxip.source}every = "1h"')
    with ThreadedServer(tmp_path / "data", SOURCES=str(tmp_path / "sources.toml")) as server:

        def sources(*arguments):
            return invoke("sources", *arguments, "--data", server.data)

        eventually(lambda: server.get("/sources")["sources"][0]["state"] == "working")
        assert re.search(r"main +auxip +working .* 0 +2$", sources("list").stdout)
        assert re.search(rf"{name} +1 .* HTTP 500", sources("set-aside", "main").stdout)
        assert 'auxstage_source_set_aside{source="main"} 2.0' in server.api.get(f"{server.url}/metrics").text
        assert len(server.get("/audit", action="source.set-aside")["entries"]) == 2
        assert server.api.post("/sources/other/pull").status_code == 404

        auxip.site.pages[path] = configuration(1, "any")
        assert sources("pull", "main").returncode == 0
        assert server.fate_of(name)["state"] == "done"
        assert json.loads(sources("dismiss", "main", "--reason", "test", "--json").stdout)["set_aside"] == 0


@pytest.mark.parametrize("answer", [(500, {}, b""), b"first"], ids=["fails", "comes"])
def test_files_that_are_dismissed_while_they_are_retried_stay_dismissed(auxip, mirror_of, service, answer):
    def dismiss_meanwhile(_asked):
        with service.catalog.write() as tx:
            status.dismiss(tx, "main", "anna", "Never published")
        return answer

    first, second = auxip.add("first", b"first", 1), auxip.add("second", b"second", 2)
    auxip.site.pages |= dict.fromkeys((first, second), (500, {}, b""))
    mirror = mirror_of(auxip.source)
    assert mirror.turn().set_aside == 2
    auxip.site.pages[first] = dismiss_meanwhile
    mirror.turn()
    assert (mirror.set_aside, mirror.received, auxip.site.times_asked(second)) == ({}, [], 1)
