"""A process that started with older packs works by the newer ones that another has put in the catalog."""

from contextlib import closing

import httpx
import pytest

from auxstage.application import create_app
from auxstage.deployment.deployment import Deployment
from auxstage.ingest.disk_uploads import DiskUploads
from auxstage.ingest.pipeline import Pipeline
from auxstage.settings import Settings

pytestmark = pytest.mark.anyio

NEWER_PACK = """
name = "XYZ"
title = "A later mission"
modes = ["FAST"]
[types.GAINS]
format = "opaque"
semi_static = true
"""
TABLE = {
    "name": "gains.bin",
    "url": "file:///archive/gains.bin",
    "type": "GAINS",
    "validity_start": "2020-01-01",
    "validity_stop": "2021-01-01",
    "generated_at": "2020-01-01",
}


@pytest.fixture
def anyio_backend():
    return "asyncio"


def start(data, packs):
    deployment = Deployment.open(Settings(data=data, packs=packs))
    deployment.packs.record(deployment.catalog)
    return deployment


@pytest.fixture
def older(tmp_path):
    """A client of the process that has never seen XYZ's pack."""
    data, packs = tmp_path / "data", tmp_path / "newer"
    data.mkdir()
    packs.mkdir()
    (packs / "xyz.toml").write_text(NEWER_PACK)
    deployment = start(data, None)
    with closing(deployment.catalog):
        start(data, packs).catalog.close()
        receive = Pipeline(deployment).receive
        app = create_app(deployment, receive, DiskUploads(deployment, receive), {"tester": "secret"})
        token = {"Authorization": "Bearer secret"}
        yield httpx.AsyncClient(
            transport=httpx.ASGITransport(app), base_url="http://site.test", headers=token
        )


async def test_console_shows_the_newer_mission_and_its_types(older):
    assert 'title="A later mission"' in (await older.get("/products")).text
    page = await older.get("/upload", params={"mission": "XYZ"})
    assert (page.status_code, ">GAINS</option>" in page.text) == (200, True)
    refusal = await older.get("/deliveries/none")
    assert (refusal.status_code, 'title="A later mission"' in refusal.text) == (404, True)


async def test_delivery_of_a_newer_type_is_accepted(older):
    query = {"filename": "gains.bin", "mission": "xyz", "type": "gains"}
    answer = await older.post("/api/v1/deliveries", params=query, content=b"gains")
    assert answer.status_code == 202, answer.text
    assert answer.json()["state"] == "queued"


async def test_product_of_a_newer_type_is_registered(older):
    answer = await older.post("/api/v1/products", json=[TABLE])
    assert answer.status_code == 200, answer.text
    assert [(product["mission"], product["type"]) for product in answer.json()["products"]] == [
        ("XYZ", "GAINS")
    ]


async def test_baselines_of_a_newer_mission_are_made_listed_compared_and_rolled_back(older):
    answer = await older.get("/api/v1/baselines", params={"mission": "XYZ"})
    assert (answer.status_code, answer.json().get("baselines")) == (200, [])
    later = TABLE | {"name": "later.bin", "url": "file:///archive/later.bin", "generated_at": "2020-06-01"}
    numbers = []
    for table in (TABLE, later):
        (await older.post("/api/v1/products", json=[table])).raise_for_status()
        change = {"products": [table["name"]], "modes": ["fast"], "reason": "New gains"}
        numbers.append((await older.post("/api/v1/baselines/activate", json=change)).json()["number"])

    (difference,) = (await older.get("/api/v1/baselines/{}/diff/{}".format(*numbers))).json()["differences"]
    assert (difference["old"]["name"], difference["new"]["name"]) == ("gains.bin", "later.bin")
    restored = (
        await older.post("/api/v1/baselines/rollback", json={"mission": "XYZ", "reason": "Worse"})
    ).json()
    assert [product["name"] for product in restored["products"]["FAST"]] == ["gains.bin"]
    assert "gains.bin" in (await older.get("/baselines", params={"mission": "XYZ"})).text
