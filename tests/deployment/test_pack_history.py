"""Each process is an application of its own on one catalog, as in a rolling update."""

import asyncio
import shutil
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import httpx
import pytest

from auxstage.application import create_app
from auxstage.catalog import audit, packs
from auxstage.catalog.cache.selection_cache import SelectionCache
from auxstage.deployment import pack_history
from auxstage.deployment.pack_history import PackHistory
from auxstage.missions import packs as loading
from auxstage.monitoring import alarms
from tests.forecast_files import profile, surface

pytestmark = pytest.mark.both_backends

OLD = """
name = "XYZ"
modes = ["A"]
opaque_types = ["ORBIT", "GONE"]
[processors.L2]
inputs = ["FOR ORBIT SELECT LatestValCover(0, 0)"]
"""
NEW = OLD.replace("LatestValCover", "LatestValCoverClosest").replace(', "GONE"', "")
GRANULE = {"mission": "XYZ", "start": "2020-01-15", "stop": "2020-01-15"}
QUESTION = {"processor": "L2", "mode": "A", **GRANULE}


class Process(httpx.Client):
    def __init__(self, deployment):
        super().__init__(base_url="http://site/api/v1", headers={"Authorization": "Bearer secret"})
        self.deployment = deployment
        self._application = httpx.ASGITransport(create_app(deployment, None, None, {"tester": "secret"}))

    def send(self, request, **how):
        async def answer():
            response = await self._application.handle_async_request(request)
            return httpx.Response(response.status_code, content=await response.aread(), request=request)

        return asyncio.run(answer())


class Site:
    def __init__(self, open_service, folder):
        self.now, self._folder = datetime(2020, 2, 1, tzinfo=UTC), folder
        self.service = open_service(clock=lambda: self.now)
        self.catalog = self.service.catalog

    def start(self, text):
        self.now += timedelta(seconds=1)
        (folder := self._folder / f"packs-{self.now:%M%S}").mkdir()
        (folder / "xyz.toml").write_text(text)
        missions = loading.load_missions(folder)
        history = PackHistory(folder, missions)
        history.record(self.catalog)
        deployment = replace(
            self.service.deployment, own_missions=missions, packs=history, cache=SelectionCache()
        )
        self.now += timedelta(seconds=1)
        return Process(deployment)

    def versions(self):
        with self.catalog.read() as tx:
            return len(packs.history(tx))


@pytest.fixture
def site(open_service, tmp_path):
    return Site(open_service, tmp_path)


@pytest.fixture
def old(site):
    """Two orbits overlap from 10 to 20 January: one is newer, and the other starts later."""
    process = site.start(OLD)
    entries = [
        {"name": name, "url": f"file:///{name}", "type": "ORBIT", "generated_at": f"2020-01-{made}"}
        | {"validity_start": f"2020-01-{start}", "validity_stop": f"2020-01-{stop}"}
        for name, start, stop, made in (("newer", "01", 20, 31), ("later", 10, 30, 30))
    ]
    process.post("/products", json=entries).raise_for_status()
    site.now += timedelta(seconds=1)
    return process


def ask(process, path, **query):
    response = process.get(path, params=query)
    assert response.status_code == 200, response.text
    return response.json()


def orbit(process, **query):
    return ask(process, "/resolve", **QUESTION, **query)["inputs"][0]["products"][0]["name"]


def test_every_answer_replays_alike_in_every_process_whatever_their_packs(site, old):
    questions = [
        ("/resolve", QUESTION | {"explain": True}),
        ("/outlook", {"at": "2020-01-15"}),
        ("/coverage", {"mission": "XYZ"}),
    ]
    given = [(path, query, ask(old, path, **query)) for path, query in questions]
    gone = GRANULE | {"type": "GONE", "policy": "ValCover"}
    given.append(("/select", gone, ask(old, "/select", **gone)))
    assert orbit(old) == "newer"

    new = site.start(NEW)
    assert (orbit(old), orbit(new)) == ("later", "later")
    assert old.get("/select", params=gone).status_code == 422
    given += [(path, query, ask(it, path, **query)) for path, query in questions for it in (old, new)]

    restarted = site.start(OLD)
    for process in (old, new, restarted):
        assert orbit(process) == "newer"
        for path, query, answer in given:
            assert ask(process, path, **query, as_of=answer["as_of"]) == answer
    granules = [{key: GRANULE[key] for key in ("start", "stop")}]
    body = {
        "granules": granules,
        "mission": "XYZ",
        "processor": "L2",
        "mode": "A",
        "as_of": given[-1][2]["as_of"],
    }
    (batched,) = restarted.post("/resolve", json=body).json()["resolutions"]
    assert batched["inputs"][0]["products"][0]["name"] == "later"


def test_a_replay_survives_an_upgrade_of_the_stock_packs(site, tmp_path, monkeypatch):
    question = {
        "mission": "MIPAS",
        "processor": "L2",
        "mode": "NRTI",
        "start": "2008-01-01",
        "stop": "2008-01-01",
    }
    before = ask(site.start(OLD), "/resolve", **question)
    stock = shutil.copytree(loading.OUR_PACKS, tmp_path / "upgraded")
    (stock / "mipas.toml").write_text((stock / "mipas.toml").read_text().replace("6 h, 6 h", "9 h, 9 h"))
    for module in (loading, pack_history):
        monkeypatch.setattr(module, "OUR_PACKS", stock)
    upgraded = site.start(OLD)
    assert "(9 h, 9 h)" in ask(upgraded, "/resolve", **question)["inputs"][-1]["rule"]
    assert ask(upgraded, "/resolve", **question, as_of=before["as_of"]) == before
    with site.catalog.read() as tx:
        (entry,) = audit.newest(tx, "packs", None, 9).values()
    assert entry.details == {"files": ["stock/mipas.toml"]}


def test_neither_a_restart_nor_a_comment_makes_a_version(site, old):
    site.start(f"# A comment\n{OLD}")
    assert site.versions() == 1


def test_the_impact_of_a_changed_rule_is_where_it_picks_otherwise(site, old):
    before = site.now.isoformat()
    new = site.start(NEW)
    (period,) = ask(new, "/impact", mission="XYZ", **{"from": before})["periods"]
    assert [period[key] for key in ("start", "stop", "types")] == [
        "2020-01-10T00:00:00Z",
        "2020-01-20T00:00:00Z",
        ["ORBIT"],
    ]
    assert ask(new, "/impact", **{"from": before})["periods"] == []
    before = site.now.isoformat()
    emptied = site.start(OLD.partition("inputs")[0] + "inputs = []")
    (period,) = ask(emptied, "/impact", mission="XYZ", **{"from": before})["periods"]
    assert (period["start"], period["stop"]) == ("2020-01-01T00:00:00Z", "2020-01-30T00:00:00Z")


def test_the_impact_of_packs_that_were_taken_back_has_what_they_gave(site, old):
    before = site.now.isoformat()
    site.start(NEW)
    site.start(OLD.replace('"GONE"', '"X"').replace('0)"]', '0)", "FOR X SELECT LastCreated"]'))
    report = ask(site.start(OLD), "/impact", mission="XYZ", **{"from": before})
    assert [(it["role"], it["in_force_from"], it["in_force_until"]) for it in report["files"]] == [
        ("old", None, "2020-02-01T00:00:04Z"),
        ("interim", "2020-02-01T00:00:04Z", "2020-02-01T00:00:06Z"),
        ("new", "2020-02-01T00:00:06Z", None),
    ]
    # The input that was added had no product, so it blocked granules without changing their files.
    assert [(it["start"][:10], it["types"], it["before"], it["worst"]) for it in report["periods"]] == [
        ("2020-01-01", ["ORBIT", "X"], "ready", "blocked")
    ]


def test_packs_that_no_process_has_any_more_give_way_to_the_running_ones(site, old):
    new, straggler = site.start(NEW), site.start(OLD)
    for running, expected in (((straggler, new), "newer"), ((new,), "later")):
        for _ in range(6):
            site.now += timedelta(seconds=pack_history.RENEW_SECONDS)
            for process in running:
                process.deployment.packs.renew(site.catalog)
        assert orbit(new) == expected
    assert site.versions() == 4


def test_packs_that_this_version_cannot_read_give_no_answer_rather_than_another(site, old):
    before = ask(old, "/resolve", **QUESTION)
    site.now += timedelta(seconds=1)
    with site.catalog.write() as tx:
        packs.add(tx, "of a later version", {"site/xyz.toml": '{"name": "XYZ", "novelty": 1}'})
    assert old.get("/resolve", params=QUESTION).status_code == 503
    assert ask(old, "/resolve", **QUESTION, as_of=before["as_of"]) == before


def test_borrowed_data_alone_raises_no_event(site):
    def subjects():
        alarms.record_alarms(site.service.deployment)
        with site.catalog.read() as tx:
            return {entry.subject.split()[0] for entry in audit.newest(tx, "processor", None, 99).values()}

    assert subjects() == set()
    run = site.now - timedelta(hours=4)
    site.service.deliver(b"".join(make(step, run=run) for step in (3, 6) for make in (profile, surface)))
    assert subjects() == set()
    site.service.deliver(b"\0", "climatology", type="AUX_METCLM", activate=True)
    assert subjects() == {"GOME2"}
