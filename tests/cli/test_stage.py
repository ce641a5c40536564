import json
import socket
from dataclasses import asdict
from pathlib import Path
from xml.etree import ElementTree

import pytest

from auxstage.client import Cache, Client, brief_calls
from tests.client.archive import Archive, given, listed, resolution
from tests.client.carbon_monoxide import DELIVERED, QUESTION, REGISTERED, START, STOP, fill, reference
from tests.console.clients import new_token
from tests.inputs import configuration, name_of
from tests.serving import Server, auxstage, invoke
from tests.threaded_server import ThreadedServer

REAL = "data/thin-layer/JobOrder.608109247_KNMI-L2_CO.xml"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("co")
    with ThreadedServer(folder / "data") as server, Client(data=server.data) as client:
        fill(server, client, folder)
        yield server


@pytest.fixture
def stage(tmp_path):
    def stage(*arguments, into="work", cache="cache", **settings):
        return auxstage("stage", "--into", into, *arguments, cwd=tmp_path, CACHE=cache, **settings)

    return stage


def shape(element):
    """Tags and attributes in their order, with each run of like elements as one."""
    parts = []
    for part in map(shape, element):
        if part not in parts[-1:]:
            parts.append(part)
    return element.tag, sorted(element.attrib), parts


def test_staged_job_order_has_the_structure_and_inputs_of_the_real_one(server, stage, shared, tmp_path):
    radiances = [f"--input=L1B_RA_BD{band}=band{band}.nc" for band in range(1, 9)]
    result = stage(*QUESTION, *radiances, "--output", "L2__CO____=co.nc", DATA=str(server.data))
    assert (result.returncode, result.stdout) == (0, f"{tmp_path}/work/JobOrder.xml\n"), result.stderr
    assert "band1.nc: the job order lists it as L1B_RA_BD1, but it does not exist" in result.stderr
    ours, real = (ElementTree.parse(path).getroot() for path in (result.stdout.strip(), shared / REAL))
    assert shape(ours) == shape(real)
    for tag in ("Processor_Name", "Start", "Stop", "Task_Name", "File_Type", "File_Name_Type"):
        assert sorted(e.text for e in ours.iter(tag)) == sorted(e.text for e in real.iter(tag))
    assert ours.find(".//List_of_Inputs").attrib == real.find(".//List_of_Inputs").attrib
    assert ours.findtext(".//Output/File_Name") == f"{tmp_path}/co.nc"


def test_real_job_order_names_its_granule_and_is_filled(server, stage, shared, tmp_path):
    result = stage("--job-order", shared / REAL, DATA=str(server.data))
    assert (result.returncode, result.stderr) == (0, "")
    ours, real = listed(tmp_path / "work/JobOrder.xml"), listed(shared / REAL)
    assert list(ours) == list(real)
    assert ours["L1B_RA_BD7"] == real["L1B_RA_BD7"]
    staged = [Path(path) for type_, paths in ours.items() if "_RA_" not in type_ for path in paths]
    assert {path.name: path.read_bytes() for path in staged} == {
        DELIVERED: configuration(1),
        **{name: name.encode() for name in REGISTERED},
    }


def test_blocked_granule_exits_1_with_the_reasons_and_no_job_order(server, stage, tmp_path):
    result = stage(*QUESTION[:4], "--start", "2021-01-01", "--stop", "2021-01-01", "--json", URL=server.url)
    assert (result.returncode, json.loads(result.stdout)["staged"]) == (1, None)
    assert "absent: AUX_MET_TP: " in result.stderr
    assert not list(tmp_path.glob("work/*.xml"))


def test_service_completes_a_begun_download_for_the_right_token(server, stage, tmp_path):
    with Client(data=server.data) as client:
        found = client.resolve("CO", "OFFL", START, STOP)
    found.save(tmp_path / "r.json")
    refused = stage("--resolution", "r.json", URL=server.url, TOKEN="wrong")
    assert (refused.returncode, "set AUXSTAGE_TOKEN" in refused.stderr) == (2, True)
    (file,) = found.input("CFG_CO").files
    (tmp_path / "cache" / f"{file.sha256}.part").write_bytes(configuration(1)[:10])
    sizes = []
    with Client(data=server.data) as client:
        staged = client.stage(
            resolution(given("A", {name: getattr(file, name) for name in file.__slots__})),
            tmp_path / "work",
            cache=Cache(tmp_path / "cache"),
            progress=lambda done, total: sizes.append((done, total)),
        )
    assert staged.files["A"][0].read_bytes() == configuration(1)
    assert sizes[-1] == (len(configuration(1)),) * 2


def test_earlier_answer_is_staged_with_a_warning_for_each_withdrawn_file(server, tmp_path, monkeypatch):
    def stage(*arguments, url=server.url):
        into = ("--into", tmp_path / "work", "--cache", tmp_path / "cache", "--json")
        result = invoke("stage", *into, *arguments, URL=url, TOKEN=reader)
        warnings = json.loads(result.stdout)["staged"]["warnings"]
        assert (result.returncode, result.stderr.splitlines()) == (0, [f"warning: {it}" for it in warnings])
        return warnings

    # The service's answer must count, however slow the machine is.
    monkeypatch.setattr(brief_calls, "_LONGEST_SECONDS", 60)
    reader, saved = new_token(server, "reader")["token"], ("--resolution", tmp_path / "r.json")
    with Client(data=server.data) as client:
        found = client.resolve("CO", "OFFL", START, STOP)
    found.save(saved[1])
    assert stage(*saved) == []
    bad = found.input("AUX_MET_TP").products[0]
    server.api.post(f"/products/{bad.id}/withdraw", json={"reason": "Too warm"}).raise_for_status()
    try:
        (warning,) = stage(*saved)
        assert warning.startswith(f"{bad.name}: was withdrawn at ")
        assert "by token-file (Too warm)" in warning
        assert stage(*QUESTION, "--as-of", found.as_of.isoformat()) == [warning]
    finally:
        server.api.post(f"/products/{bad.id}/reinstate", json={"reason": "A test"}).raise_for_status()
    monkeypatch.setattr(brief_calls, "_LONGEST_SECONDS", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        assert stage(*saved, url=url) == []
    assert stage(*saved, url=url) == []


def test_degraded_resolution_exits_4_and_a_lost_file_1(stage, tmp_path):
    with Archive() as archive:
        inputs = given("A", archive.offer(b"x")), given("B")
        resolution(*inputs, status="degraded").save(tmp_path / "r.json")
        result = stage("--resolution", "r.json", "--json")
        assert result.returncode == 4
        assert json.loads(result.stdout)["staged"]["files"] == {"A": [f"{tmp_path}/work/aux/a.nc"], "B": []}
        archive.contents.clear()
        assert stage("--resolution", "r.json", into="other", cache="empty").returncode == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (QUESTION[:6], "Give --stop, or --resolution"),
        (("--resolution", "r.json", "--mode", "NRTI"), "does not go with --mode"),
        (("--resolution", "r.json"), "r.json: is not a resolution"),
        ((*QUESTION, "--input", "band1.nc"), "TYPE=PATH"),
    ],
)
def test_wrong_usage_exits_2(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "r.json").write_text("{}")
    result = invoke("stage", "--into", "work", *arguments, CACHE="cache")
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr


@pytest.mark.slow
def test_saved_resolution_outlives_a_correction_a_move_and_the_service(stage, tmp_path):
    def configuration_in(folder):
        return (tmp_path / folder / "aux" / DELIVERED).read_bytes()

    data = str(tmp_path / "data")
    with Server(tmp_path / "data") as first, Client(data=data) as client:
        fill(first, client, tmp_path)
        assert stage(*QUESTION, into="then", DATA=data).returncode == 0
        first.deliver(configuration(2), DELIVERED, activate=True)
        client.stage(
            client.resolve("CO", "OFFL", START, STOP), tmp_path / "now", cache=Cache(tmp_path / "cache")
        )
    saved = ("--resolution", "then/resolution.json")
    assert stage(*saved, into="offline", DATA=data).returncode == 0
    assert stage(*saved, into="moved", cache="empty", URL=first.url).returncode == 3
    with Server(tmp_path / "data"):
        assert stage(*saved, into="moved", cache="empty", DATA=data).returncode == 0
    assert configuration_in("now") == configuration(2)
    assert [configuration_in(folder) for folder in ("then", "offline", "moved")] == [configuration(1)] * 3


@pytest.mark.slow
def test_earlier_job_order_stays_after_wrong_usage_but_not_after_an_outage(server, stage, tmp_path):
    order = tmp_path / "work/JobOrder.xml"
    with Client(data=server.data) as client:
        client.stage(client.resolve("CO", "OFFL", START, STOP), order.parent, cache=tmp_path / "cache")
    assert (stage(*QUESTION, "--mode", "OFL", URL=server.url).returncode, order.exists()) == (2, True)
    result = stage(*QUESTION, "--patience", "1s", DATA=str(tmp_path / "stopped"))
    assert (result.returncode, "Trying again" in result.stderr, order.exists()) == (3, True, False)


@pytest.mark.parametrize("type_", ["AUX_O3PPWL", "LUT_POLCOR"])
def test_saved_resolution_follows_an_archive_that_has_moved(server, tmp_path, type_):
    name = name_of(type_)
    (tmp_path / "new").mkdir()
    old, new = reference(tmp_path, name), reference(tmp_path / "new", name)
    (product,) = server.api.post("/products", json=[asdict(old)]).json()["products"]
    server.api.post("/products", json=[asdict(new)]).raise_for_status()
    (tmp_path / name).unlink()
    with Client(data=server.data) as client:
        saved = resolution(given(type_, products=[product]))
        staged = client.stage(saved, tmp_path / "work", cache=tmp_path / "cache")
    assert (staged.files[type_][0].read_text(), "has moved" in staged.warnings[0]) == (name, True)
