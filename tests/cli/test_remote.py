import json
import socket
from datetime import timedelta

import pytest

from tests.forecast_files import new_run, profile
from tests.serving import auxstage, invoke

NOTHING = (
    "select",
    "--type",
    "AUX_MET_TP",
    "--policy",
    "ValIntersect",
    "--start",
    "19900101",
    "--stop",
    "19900102",
)


def test_ingest_then_select_need_no_url_or_token_beside_a_service(server, write, tmp_path):
    run = new_run()
    ingested = auxstage("ingest", write(profile(3, run=run) + profile(6, run=run), "G2D"), cwd=tmp_path)
    assert (ingested.returncode, ingested.stdout.split()[:2]) == (0, ["done", "G2D"])
    moment = run + timedelta(hours=4)
    query = (
        "select",
        "--type",
        "AUX_MET_TP",
        "--policy",
        "LatestValCover",
        "--start",
        moment,
        "--stop",
        moment,
    )
    (product,) = server.select("AUX_MET_TP", moment)
    assert json.loads(auxstage(*query, "--json").stdout)["products"] == [product]
    assert auxstage(*query).stdout.split() == [product["name"], *(file["url"] for file in product["files"])]


def test_ingest_reports_each_fate_and_exits_1_if_any_is_bad(server, write, tmp_path):
    files = [write(b"nonsense", "bad"), tmp_path / "absent", write(profile(run=new_run()), "good")]
    result = auxstage("ingest", *files, "--json", "--url", server.url, TOKEN=server.token)
    assert result.returncode == 1
    assert [d["state"] for d in json.loads(result.stdout)["deliveries"]] == ["rejected", "rejected", "done"]


@pytest.mark.parametrize(
    ("extra", "settings", "code", "message"),
    [
        ((), {}, 1, "finds no AUX_MET_TP"),
        (("--t0", "3"), {}, 2, "Give a unit"),
        ((), {"TOKEN": "wrong"}, 2, "set AUXSTAGE_TOKEN"),
        (("--url", "nowhere"), {}, 2, "not a service's URL"),
    ],
)
def test_select_tells_its_outcomes_apart(server, extra, settings, code, message):
    result = invoke(*NOTHING, *extra, **settings)
    assert (result.returncode, result.stdout) == (code, "")
    assert message in result.stderr


def test_service_that_does_not_answer_exits_3(tmp_path):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{not_listening.getsockname()[1]}"
        assert auxstage(*NOTHING, URL=url).returncode == 3
    assert auxstage(*NOTHING, "--data", tmp_path).returncode == 3


@pytest.mark.slow
def test_wrong_setting_is_named(tmp_path):
    result = auxstage("serve", "--data", tmp_path, "--port", 0, MET_PACKAGING="tar")
    assert result.returncode == 2
    assert "AUXSTAGE_MET_PACKAGING" in result.stderr
