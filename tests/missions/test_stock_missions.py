"""The four missions beside Sentinel-5P, on one service. Later tests find what earlier ones delivered."""

import json
import re
from contextlib import closing
from datetime import UTC, datetime
from xml.etree import ElementTree

import pytest

from auxstage.missions.packs import load_missions
from tests.console.clients import signed_in
from tests.converters.admitting import zipped
from tests.described_files import SCENARIO, envisat, envisat_name, explorer_header
from tests.forecast_files import profile, surface
from tests.serving import auxstage, invoke

MISSIONS = load_missions()
GRANULE = {"start": "2008-03-10T10:00:00Z", "stop": "2008-03-10T11:40:00Z"}
RUN = datetime(2008, 3, 10, tzinfo=UTC)


def types(text):
    """`A_{B,C}_D` stands for two."""
    found = (re.fullmatch(r"(\w+)(?:\{(.*)\}(\w+))?", word) for word in text.split())
    return [f"{it[1]}{middle}{it[3] or ''}" for it in found for middle in (it[2] or "").split(",")]


def generated(type_, **times):
    (declared,) = (it.types[type_] for it in MISSIONS.by_name.values() if type_ in it.types)
    names = declared.data_sets or declared.data_sets_among or ["DATA"]
    return envisat(type_, dict.fromkeys(names, b"<generated/>"), **times)


def deliver(server, text, **times):
    files = dict(generated(type_, **times) for type_ in types(text))
    assert server.deliver(zipped(**files), "files.zip", activate=True)["warnings"] == []
    return files


def resolve(server, mission, processor, mode="OFFL", **query):
    answer = server.get("/resolve", mission=mission, processor=processor, mode=mode, **GRANULE | query)
    return answer | {"inputs": {it["type"]: it for it in answer["inputs"]}}


def taken(answer, type_):
    return answer["inputs"][type_]["status"], [it["type"] for it in answer["inputs"][type_]["products"]]


@pytest.fixture
def stage(server, tmp_path):
    def stage(mission, processor, code=0):
        """The bytes of each input of the job order, by name."""
        flags = [f"--{key}={value}" for key, value in GRANULE.items()]
        folder, settings = tmp_path / processor, {"DATA": str(server.data), "CACHE": str(tmp_path / "cache")}
        question = "--mission", mission, "--processor", processor, "--mode", "OFFL", *flags
        result = invoke("stage", *question, "--into", folder, **settings)
        assert result.returncode == code, result.stderr
        paths = [
            folder / it.text
            for it in ElementTree.parse(folder / "JobOrder.xml").iterfind(".//Input//File_Name")
        ]
        return {path.name: path.read_bytes() for path in paths}

    return stage


def alarmed(server):
    """The missions that each of the metrics, the outlook and the console's status speak of."""
    metrics = server.api.get(f"{server.url}/metrics").text
    with closing(signed_in(server)) as browser:
        pages = {name: browser.get("/", params={"mission": name}).text for name in MISSIONS.by_name}
    outlook = server.get("/outlook")
    found = set(re.findall(r'mission="(\w+)"', metrics))
    assert found == {it["mission"] for it in outlook["outlooks"]} == MISSIONS.by_name.keys() - outlook["idle"]
    assert found == {name for name, page in pages.items() if 'id="verdict"' in page}
    return found


def test_sciamachy_resolves_and_stages_and_only_it_is_then_watched(server, stage):
    assert alarmed(server) == set()
    assert resolve(server, "SCIAMACHY", "L2")["status"] == "blocked"
    files = deliver(server, "SCI_IN__AX SCI_{PR2,CL2,SF2,UX2,ES2,CC2}_AX")
    deliver(server, "SCI_MF1_AX", start="2008-01-01", stop="2008-02-01")
    deliver(server, "SCI_MF1_AX", start="2008-06-01", stop="2008-07-01")
    answer = resolve(server, "SCIAMACHY", "L2")
    assert (answer["status"], answer["inputs"]["SCI_MF1_AX"]["status"]) == ("degraded", "fallback")
    assert answer["inputs"]["SCI_MF1_AX"]["products"][0]["validity_start"] == "2008-01-01T00:00:00Z"
    files |= deliver(server, "SCI_MF1_AX SCI_{CS2,FM2,UC2,KEY}_AX")
    files |= deliver(server, "SCI_ECA_AX", start="2008-03-10T06:00", stop="2008-03-10T06:00")
    deliver(server, "SCI_ECA_AX", start="2008-03-10T18:00", stop="2008-03-10T18:00")
    assert stage("SCIAMACHY", "L2") == files
    assert alarmed(server) == {"SCIAMACHY"}
    with closing(signed_in(server)) as browser:
        assert browser.get("/").headers["location"] == "/?mission=SCIAMACHY"
    (outlook, *_) = server.get("/outlook", mission="SCIAMACHY", at=GRANULE["start"])["outlooks"]
    assert (outlook["degraded_from"], outlook["blocked_from"]) == (
        "2008-03-11T00:00:00Z",
        "2008-04-01T00:00:00Z",
    )


@pytest.mark.slow
def test_mipas_level_1b_takes_the_best_orbit_that_covers(server, stage):
    files = deliver(server, "MIP_{CS1,CG1,CL1,CO1,CA1,MW1,PS1}_AX")
    deliver(server, "DOR_VOR_AX", stop="2008-03-10T11:00", made="2008-05-01")
    assert resolve(server, "MIPAS", "L1B")["status"] == "blocked"
    for type_ in ("AUX_FPO_AX", "DOR_NAV_0P", "AUX_FRO_AX", "DOR_POR_AX", "DOR_VOR_AX"):
        orbit = deliver(server, type_)
        assert taken(resolve(server, "MIPAS", "L1B"), "DOR_VOR_AX") == ("nominal", [type_])
    assert stage("MIPAS", "L1B") == files | orbit
    explained = resolve(server, "MIPAS", "L1B", explain=True)["inputs"]["DOR_VOR_AX"]["explanation"]
    assert [loser["reason"] for loser in explained["losers"]] == ["ends 40 min too early"]


@pytest.mark.slow
def test_mipas_level_2_falls_back_to_the_forecast_offline(server, stage):
    files = deliver(server, "MIP_{PS2,MW2,SP2,OM2,CS2,PI2,IG2,FM2}_AX")
    deliver(server, "AUX_ECF_AX")
    assert resolve(server, "MIPAS", "L2", "NRTI")["status"] == "ready"
    assert taken(resolve(server, "MIPAS", "L2"), "AUX_ECA_AX") == ("fallback", ["AUX_ECF_AX"])
    files |= deliver(server, "AUX_ECA_AX")
    assert stage("MIPAS", "L2") == files


@pytest.mark.slow
def test_gome_takes_what_the_deliveries_say_and_its_baselines_need_no_mission(server, stage, write):
    claims = "--mission", "gome", "--start", "1995-06-28", "--stop", "2011-07-04"
    key_data = write(zipped(**{"slit.dat": b"1", "response.dat": b"2"}), "keydata.zip")
    result = invoke("ingest", key_data, "--type", "aux_keydat", *claims, "--json", DATA=str(server.data))
    (product,) = json.loads(result.stdout)["deliveries"][0]["products"]
    assert resolve(server, "GOME", "L1")["status"] == "blocked"
    made = server.api.post("/baselines/activate", json={"products": [product["id"]], "reason": "The first"})
    assert made.json()["mission"] == "GOME"
    for type_ in ("AUX_CLIMDB", "CFG_PARAMS"):
        server.deliver(b"\0" + type_.encode(), "file", mission="GOME", type=type_, activate=True)
    assert stage("GOME", "L1") == {product["name"]: key_data.read_bytes()}
    assert sorted(stage("GOME", "L2").values()) == [b"\0AUX_CLIMDB", b"\0CFG_PARAMS"]
    assert resolve(server, "GOME", "L1", start="2012-01-01", stop="2012-01-01")["status"] == "blocked"
    assert "Did you mean GOME" in server.post(b"1", mission="GOEM").text
    assert "GOME has it" in server.post(b"1", mission="MIPAS", type="CFG_PARAMS").text


def test_gome2_shares_the_stored_forecast_and_falls_back_to_its_climatology(server, stage):
    remedy = resolve(server, "GOME2", "O3_PROFILE", explain=True)["inputs"]["AUX_MET_TP"]["explanation"][
        "remedy"
    ]
    assert re.search("AUX_MET_TP.*fallback.*AUX_METCLM", remedy)
    server.deliver(b"".join(make(step, run=RUN) for step in (3, 6, 9, 12) for make in (profile, surface)))
    assert alarmed(server) & {"S5P", "GOME2"} == {"S5P"}
    climatology = server.deliver(b"\0climate", "climatology.bin", type="AUX_METCLM", activate=True)[
        "products"
    ][0]

    ours = {t: server.select(t, GRANULE["start"], file_class="OFFL")[0] for t in ("AUX_MET_TP", "AUX_MET_2D")}
    assert stage("GOME2", "O3_PROFILE") == {
        it["name"]: server.download(it["files"][0]) for it in ours.values()
    }
    assert resolve(server, "GOME2", "O3_PROFILE", "NRTI")["status"] == "ready"
    assert server.select("AUX_MET_TP", GRANULE["start"], mission="GOME2", file_class="OFFL") == [
        ours["AUX_MET_TP"]
    ]
    # The steps end within this granule, and are no part of what stands in.
    late = resolve(server, "GOME2", "O3_PROFILE", stop="2008-03-10T12:30")
    assert (late["status"], taken(late, "AUX_MET_TP")) == ("degraded", ("fallback", ["AUX_METCLM"]))
    outlooks = server.get("/outlook", mission="GOME2", at=GRANULE["start"])["outlooks"]
    assert {(it["degraded_from"], it["blocked_from"]) for it in outlooks} == {("2008-03-10T12:00:00Z", None)}

    withdrawal = {"withdraw": ours["AUX_MET_TP"]["id"]}
    assert server.get("/impact", **withdrawal)["also_affects"] == ["GOME2"]
    (period,) = server.get("/impact", **withdrawal, mission="GOME2", mode="OFFL")["periods"]
    expected = {"start": "2008-03-10T03:00:00Z", "stop": "2008-03-10T12:00:00Z", "after": "degraded"}
    assert expected.items() <= period.items()
    assert server.api.get("/impact", params={**withdrawal, "mission": "GOME"}).status_code == 422
    for product in ours.values():
        server.api.post(f"/products/{product['id']}/withdraw", json={"reason": "A test"}).raise_for_status()
    assert stage("GOME2", "O3_PROFILE", 4) == {climatology["name"]: b"\0climate"}


@pytest.mark.parametrize("mission", ["SCIAMACHY", "MIPAS", "GOME", "GOME2"])
def test_the_consoles_pages_show_each_mission(server, mission):
    processor = next(iter(MISSIONS.named(mission).processors))
    with closing(signed_in(server)) as browser:
        for path in ("/timeline", "/products", "/baselines", "/upload", "/impact", "/retention"):
            assert browser.get(path, params={"mission": mission}).status_code == 200
        page = browser.get("/resolve", params={"mission": mission, "processor": processor, **GRANULE}).text
        assert f"{processor} NRTI is" in page
        for product in server.get("/products", mission=mission, limit=2)["products"]:
            assert product["name"] in browser.get(f"/products/{product['id']}").text


def test_the_console_opens_an_ended_mission_on_its_latest_data_and_names_a_lender(server):
    with closing(signed_in(server)) as browser:
        assert "2008-06-01 00:00" in browser.get("/?mission=SCIAMACHY").text.partition('id="ended"')[2][:300]
        for path in ("/products", "/timeline"):
            assert (
                envisat_name("SCI_MF1_AX", "2008-06-01", "2008-07-01")
                in browser.get(f"{path}?mission=SCIAMACHY").text
            )
        assert "AUX_MET_TP, AUX_MET_2D from" in browser.get("/timeline?mission=GOME2").text


def test_a_header_beside_its_data_block_is_checked_delivered_and_corrected_as_one(server, write):
    header, block = write(explorer_header(), f"{SCENARIO}.HDR"), write(b"\0\1", f"{SCENARIO}.DBL")
    assert auxstage("check", block).stdout == f"ok  MPL_ORBSCT  {SCENARIO}\n"
    for content in (b"\0\1", b"\0\2"):
        block.write_bytes(content)
        result = invoke("ingest", header, block, "--json", DATA=str(server.data))
        assert [it["state"] for it in json.loads(result.stdout)["deliveries"]] == ["done"]
        (product,) = server.select("MPL_ORBSCT", "2020-01-01", policy="ValCover")
        assert [(it["name"], server.download(it)) for it in product["files"]] == [
            (block.name, content),
            (header.name, explorer_header()),
        ]


def test_an_envisat_name_is_enough_to_register_a_file(server):
    name = envisat_name("DOR_POR_AX", "2009-01-01", "2009-01-02", "2009-01-04")
    (product,) = server.api.post("/products", json=[{"name": name, "url": f"file:///a/{name}"}]).json()[
        "products"
    ]
    assert (product["validity_stop"], product["generated_at"]) == (
        "2009-01-02T00:00:00Z",
        "2009-01-04T00:00:00Z",
    )
    assert server.select("DOR_POR_AX", "2009-01-01T12:00", mission="MIPAS") == [product]


def test_every_data_set_of_the_packs_is_in_its_specification(shared):
    for mission, document in (("MIPAS", "mipas-products.txt"), ("SCIAMACHY", "sciamachy-l2-iodd.txt")):
        text = (shared / "reference" / document).read_text().replace(" M_SCIA_CS_O2", " FM_SCIA_CS_O2")
        listed = set(re.findall(r"(?m)^(?:DSD.*\t| *\d+\. |- )(\w[\w ]*?)(?: \(obsolete\))? *$", text))
        declared = MISSIONS.named(mission).types
        assert [name for name in declared if name not in text] == []
        assert {name for it in declared.values() for name in (*it.data_sets, *it.data_sets_among)} <= listed
