import hashlib
from datetime import timedelta
from pathlib import Path

import pytest

from tests.forecast_files import RUN, assert_holds, messages, new_run, profile
from tests.serving import Server, auxstage, eventually

pytestmark = pytest.mark.both_backends


@pytest.fixture(scope="module")
def server(tmp_path_factory, backend):
    """A process of its own, as operators run it."""
    data = tmp_path_factory.mktemp("service") / "data"
    with Server(data, MET_LEVELS="1", INBOX_SETTLE="1s", **backend()) as running:
        yield running


@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("rgg_O96_q_ml137_ccsds.grib2", "q"),
        ("rgg_O32_t_ml137.grib2", "t"),
        ("rgg_N80_q_ml1_L137_fc.grib2", "q"),
        ("rgg_N32_q_ml1_L60_steps.grib1", "q"),
    ],
)
def test_real_file_in_the_inbox_is_selected_and_downloaded(shared, server, name, variable):
    source = shared / "data/grib" / name
    server.drop(name, source.read_bytes())
    delivery = server.fate_of(name)
    assert delivery["state"] == "done"
    assert delivery["products"]
    for product in delivery["products"]:
        assert server.select(product["type"], product["validity_start"], product["validity_stop"]) == [
            product
        ]
        for file in product["files"]:
            assert hashlib.sha256(server.download(file)).hexdigest() == file["sha256"]
    files = [server.download(file) for product in delivery["products"] for file in product["files"]]
    for file, grib in zip(files, messages(source.read_bytes()), strict=True):
        assert_holds(file, grib, variable)


def test_bad_file_in_the_inbox_holds_up_nothing(server):
    server.drop("cut.grib", profile()[:5000])
    server.drop("good.grib", profile(run=new_run()))
    assert server.fate_of("good.grib")["state"] == "done"
    assert "truncated" in server.fate_of("cut.grib")["reason"]
    assert [
        server.store.read(it.key) for it in server.store.listing("quarantine") if it.key.endswith("_cut.grib")
    ] == [profile()[:5000]]


@pytest.mark.disk_only
def test_serving_process_never_loads_a_format_library(server):
    server.deliver(b"".join(profile(step, run=run) for run in [new_run()] for step in (3, 6, 9, 12)))
    maps = Path(f"/proc/{server.process.pid}/maps")
    if not maps.exists():
        pytest.skip("needs /proc")
    loaded = {Path(line.split()[-1]).name for line in maps.read_text().splitlines()}
    assert any("sqlite" in name or "python" in name for name in loaded)
    assert not [name for name in loaded if any(part in name for part in ("eccodes", "hdf", "netcdf"))]


@pytest.mark.slow
@pytest.mark.disk_only
def test_second_service_on_a_folder_or_port_is_refused(server, tmp_path):
    same_folder = auxstage("serve", "--port", 0, "--data", server.data)
    assert (same_folder.returncode, "Another auxstage serves" in same_folder.stderr) == (1, True)
    same_port = auxstage("serve", "--port", server.url.rpartition(":")[2], "--data", tmp_path)
    assert (same_port.returncode, "Choose another --host or --port" in same_port.stderr) == (1, True)


@pytest.mark.slow
def test_acknowledged_deliveries_survive_a_kill(tmp_path, backend):
    data, settings = tmp_path / "d a?t%20a #é", {"MET_LEVELS": "8", **backend()}
    contents = [profile(step, range(130, 138), order=160) for step in (3, 6, 9, 12)]
    with Server(data, **settings) as server:
        ids, token = [server.post(content).json()["id"] for content in contents], server.token
        server.process.kill()
    with Server(data, **settings) as server:
        assert server.token == token
        eventually(lambda: all(server.get(f"/deliveries/{i}")["state"] == "done" for i in ids))
        (product,) = server.select("AUX_MET_TP", RUN + timedelta(hours=4), file_class="OFFL")
        assert_holds(server.download(product["files"][0]), b"".join(contents))
        eventually(lambda: not list((data / "scratch").iterdir()))
    assert server.process.returncode == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == [data.name, "serve.log"]


@pytest.mark.slow
def test_settings_reach_the_service(tmp_path, backend):
    stores = backend()
    (tmp_path / "data").mkdir()
    (tmp_path / "data/token").write_bytes(b"\xef\xbb\xbfedited-on-windows\r\n")
    settings = {"TOKEN": "from-the-environment", "MAX_UPLOAD": "50kB", "CONVERT_TIME_LIMIT": "1ms"}
    with Server(tmp_path / "data", **settings, **stores) as server:
        assert server.token == "edited-on-windows"
        assert server.post(bytes(50_001)).status_code == 413
        assert server.post(iter([bytes(50_001)])).status_code == 413
        server.api.headers["Authorization"] = "Bearer from-the-environment"
        failed = server.post(profile(), wait=True)
        assert (failed.status_code, failed.json()["state"]) == (500, "failed")
        assert "time limit" in failed.json()["detail"]
    with Server(tmp_path / "data", MET_LEVELS="1", **stores) as server:
        assert server.deliver(profile())["state"] == "done"
