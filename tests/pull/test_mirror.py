"""One real service mirrors another. What the mirror should select is what its source selects."""

import json
import time
from collections import Counter
from datetime import timedelta

import pytest

from tests.described_files import SCENARIO, envisat, envisat_name, explorer_header
from tests.forecast_files import RUN, geopotential, profile, surface
from tests.inputs import DAY, archive, configuration, model_output, name_of, snow, table
from tests.serving import Server, auxstage, eventually

pytestmark = pytest.mark.slow

MODES = ("NRTI", "OFFL", "RPRO")
LATER_RUN = RUN + timedelta(hours=12)


def step(hours, run=RUN, levels=(137,), offset=0):
    return surface(hours, run=run, offset=offset) + profile(hours, levels, run=run)


def deliver_other_formats(source):
    """Two of them are what they are only because their sender says so."""
    source.deliver(archive([(f"{SCENARIO}.HDR", explorer_header()), (f"{SCENARIO}.DBL", b"\0\1")], "zip"))
    source.deliver(*reversed(envisat("AUX_ECF_AX", start="2008-03-01T00:00:00.000001")))
    source.deliver(archive([("key", b"\0")], "zip"), "keys.zip", type="AUX_KEYDAT", activate=True)
    source.deliver(b"\0\1", envisat_name("SCI_ECA_AX"), file_class="NRTI")


def essence(products):
    keys = ("name", "mission", "type", "file_class", "validity_start", "validity_stop", "generated_at")
    return sorted(
        ([p[key] for key in keys], [(f["name"], f["sha256"]) for f in p["files"]]) for p in products
    )


def holdings(server):
    """Its products in use, and the tables that each mode selects."""
    products = [p for p in server.get("/products", limit=1000)["products"] if not p["candidate"]]
    tables = {
        (type_, mode): essence(server.select(type_, DAY, mode=mode))
        for type_ in ("CFG_NO2___", "REF_SOLAR_")
        for mode in MODES
    }
    return essence(products), tables


def resolutions(server):
    def resolved(mode, start):
        granule = {"start": start.isoformat(), "stop": (start + timedelta(minutes=20)).isoformat()}
        inputs = server.get("/resolve", processor="NO2", mode=mode, **granule)["inputs"]
        return {it["type"]: (it["status"], essence(it["products"])) for it in inputs}

    return {
        (mode, hours): resolved(mode, RUN + timedelta(hours=hours))
        for mode in MODES
        for hours in (4, 8.9, 11.9, 13, 16, 22)
    }


def await_agreement(source, mirror):
    wanted = holdings(source)
    try:
        eventually(lambda: time.sleep(0.3) or holdings(mirror) == wanted, 120)
    finally:
        assert holdings(mirror) == wanted
    assert resolutions(mirror) == resolutions(source)


def is_due_to_crash(mirror):
    """Return whether deliveries are queued. A queue may pass between two looks, but the later run stays."""
    delivered = mirror.get("/deliveries")["deliveries"]
    return any(
        it["state"] == "queued" or it["filename"].endswith(f"{LATER_RUN:%Y%m%dT%H%M%S}.nc")
        for it in delivered
    )


def test_mirror_selects_what_its_source_selects_across_a_crash(tmp_path, backend):
    here, there = ({"REGRID": "AUX_NISE__=N32", "WORKER_TIMEOUT": "5s", **backend()} for _ in range(2))
    for side in ("source", "mirror"):
        (tmp_path / side / "data").mkdir(parents=True)
    days = [model_output("AUX_CTMFCT", DAY + timedelta(days=n), DAY) for n in range(3)]
    with Server(tmp_path / "source" / "data", MET_LEVELS="1", **there) as source:
        secret = source.api.post("/tokens", json={"name": "mirror", "role": "reader"}).json()["token"]
        (tmp_path / "mirror" / "data" / "secret").write_text(secret)
        (tmp_path / "mirror" / "data" / "sources.toml").write_text(
            f'[sources.main]\nauxip = "{source.url}/odata/v1"\ntoken = {{ file = "secret" }}\n'
            'every = "200ms"\nactivate = true\n'
        )
        source.deliver(step(3) + step(6) + step(12))
        source.deliver(snow(), "NISE_SSMISF18_20171128.HDFEOS")
        source.deliver(archive(days), "tm5.tar")
        source.deliver(configuration(1), name_of("CFG_NO2___"), activate=True)
        source.deliver(table("REF_SOLAR_"), name_of("REF_SOLAR_"), activate=True)
        source.deliver(configuration(9), name_of("CFG_NO2___", "20290101T000000"))

        deliver_other_formats(source)

        with Server(tmp_path / "mirror" / "data", **here) as mirror:
            await_agreement(source, mirror)
            # It fills the hole, corrects a step, and brings a run that changes its levels.
            source.deliver(step(9) + step(6, offset=1) + step(15))
            source.deliver(step(3, LATER_RUN) + step(6, LATER_RUN) + step(9, LATER_RUN, levels=(136, 137)))
            eventually(lambda: is_due_to_crash(mirror))
            mirror.process.kill()

        source.deliver(geopotential())
        source.deliver(snow(produced=DAY + timedelta(hours=14), seed=1), "NISE_SSMISF18_20171128.HDFEOS")
        source.deliver(
            archive([days[0], model_output("AUX_CTMFCT", DAY + timedelta(days=1), DAY, seed=1), days[2]])
        )
        second = source.deliver(configuration(2), name_of("CFG_NO2___", "20210101T000000"))["products"][0]
        change = {"products": [second["id"]], "modes": ["NRTI"], "reason": "test"}
        source.api.post("/baselines/activate", json=change).raise_for_status()

        with Server(tmp_path / "mirror" / "data", **here) as mirror:
            await_agreement(source, mirror)
            nominal = resolutions(mirror)["NRTI", 11.9]
            for type_ in ("AUX_MET_2D", "AUX_MET_TP", "AUX_NISE__", "AUX_CTMFCT", "CFG_NO2___", "REF_SOLAR_"):
                assert nominal[type_][0] == "nominal"
            assert nominal["CFG_NO2___"][1] == essence([second])

            source.api.post("/baselines/rollback", json={"reason": "test"}).raise_for_status()
            await_agreement(source, mirror)

            (tar,) = (it for it in source.get("/products", type="AUX_CTMFCT")["products"])
            for action in ("withdraw", "reinstate"):
                source.api.post(f"/products/{tar['id']}/{action}", json={"reason": "test"}).raise_for_status()
                await_agreement(source, mirror)

            def entries(server):
                listed = server.get(f"{server.url}/odata/v1/Products")["value"]
                return sorted((it["Name"], it["Checksum"][0]["Value"]) for it in listed)

            eventually(lambda: entries(mirror) == entries(source))
            eventually(
                lambda: all(it["ended_at"] for it in mirror.get("/deliveries", limit=1000)["deliveries"])
            )
            delivered = mirror.get("/deliveries", limit=1000)["deliveries"]
            assert {(it["state"], it["sender"]) for it in delivered} == {("done", "source:main")}
            assert max(Counter(it["sha256"] for it in delivered).values()) == 1
            (state,) = json.loads(auxstage("sources", "list", "--json", "--data", mirror.data).stdout)[
                "sources"
            ]
            assert (state["state"], state["fetched"], state["set_aside"]) == ("working", len(delivered), 0)
