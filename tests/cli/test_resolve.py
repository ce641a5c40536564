"""The command and the client under it, against a real service."""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from unittest.mock import patch

import pytest

from auxstage.client import Client, ClientError, Granule, RefusedError, Resolution
from auxstage.client.http import Connection
from tests.backends import free_port
from tests.client.carbon_monoxide import QUESTION, REGISTERED, START, STOP, fill, reference
from tests.inputs import name_of
from tests.polling import eventually
from tests.serving import Server, invoke
from tests.threaded_server import ThreadedServer

LATER = "2021-01-01T00:00:00Z"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("co")
    with ThreadedServer(folder / "data") as server, Client(data=server.data) as client:
        fill(server, client, folder)
        # With these, AER_AI lacks only its optional forecast in NRTI.
        names = [
            *map(name_of, ("CFG_AER_AI", "LUT_AAI___", "AUX_O3___M")),
            REGISTERED[-1].replace("SIR", "UVN"),
        ]
        client.register([reference(folder, name) for name in names], activate=True, reason="A test")
        yield server


@pytest.fixture
def client(server):
    with Client(server.url, server.token) as client:
        yield client


def resolve(server, *arguments):
    return invoke("resolve", *arguments, "--data", server.data)


def test_json_is_the_services_and_loads_as_typed_values(server, write):
    result = resolve(server, *QUESTION, "--json", "--explain")
    printed = json.loads(result.stdout)
    query = {"processor": "CO", "mode": "OFFL", "start": START, "stop": STOP, "explain": True}
    assert (result.returncode, printed) == (0, server.get("/resolve", **query, as_of=printed["as_of"]))
    loaded = Resolution.load(write(result.stdout.encode("utf-16")))
    assert loaded.start == datetime(2019, 9, 16, 23, 6, 1, tzinfo=UTC)
    assert [file.name for file in loaded.input("aux_met_tp").files] == [n for n in REGISTERED if "_TP_" in n]
    assert loaded.input("REF_DEM").products[0].validity_stop is None


def test_table_shows_each_input_and_explains_on_request(server):
    question = (*QUESTION[:4], "--start", LATER, "--stop", LATER)
    plain, explained = resolve(server, *question), resolve(server, *question, "--explain")
    assert (plain.returncode, plain.stdout.split()[:3]) == (1, ["blocked:", "CO", "OFFL"])
    rows = [line.split()[:5] for line in plain.stdout.splitlines()]
    assert ["L1B_IR_SIR", "mandatory", "fallback", "1", REGISTERED[-1]] in rows
    assert "It is 472 d 18 h old" in plain.stdout
    assert "remedy" not in plain.stdout
    section = explained.stdout.partition("\nAUX_MET_TP: absent\n")[2].partition("\n\n")[0]
    assert {line.split()[0] for line in section.splitlines()} >= {"rule", "reason", "tried", "lost", "remedy"}


@pytest.mark.parametrize(("count", "code"), [(2, 4), (3, 1)])
def test_worst_of_many_granules_gives_the_exit_code(server, write, count, code):
    lines = [f"{START};{STOP};AER_AI;NRTI", f"{START};{STOP};;", f"{LATER};{LATER};;"]
    path = write("\r\n".join(["Start;Stop;Processor;Mode", *lines[:count]]).encode("utf-8-sig"))
    result = resolve(server, *QUESTION[:4], "--granules", path, "--json")
    statuses = [json.loads(line)["status"] for line in result.stdout.splitlines()]
    assert (result.returncode, statuses) == (code, ["degraded", "ready", "blocked"][:count])


@pytest.mark.parametrize(
    ("extra", "message"),
    [(("--processor", "N02"), "NO2"), (("--wait", "1m", "--as-of", START), "not both")],
)
def test_mistake_exits_2(server, extra, message):
    result = resolve(server, *QUESTION, *extra)
    assert (result.returncode, result.stdout, message in result.stderr) == (2, "", True), result.stderr


def test_later_batches_do_not_see_what_arrived_meanwhile(client, tmp_path):
    starts = [datetime(2022, 1, 1, tzinfo=UTC) + timedelta(seconds=n) for n in range(1001)]
    resolutions = client.resolve_many(((start, start) for start in starts), "CO", "OFFL")
    first = next(resolutions)
    arrival = reference(tmp_path, "S5P_OPER_AUX_CTM_CO_20220101T000000_20220201T000000_20220101T000000.nc")
    assert client.register([arrival]).added == 1
    rest = list(resolutions)
    assert [each.start for each in (first, *rest)] == starts
    assert (rest[-1].as_of, rest[-1].input("AUX_CTM_CO").status) == (first.as_of, "absent")
    assert client.resolve("CO", "OFFL", starts[-1], starts[-1]).input("AUX_CTM_CO").status == "nominal"


def test_wrong_granule_is_counted_across_batches(client):
    granules = [(START, STOP)] * 1001 + [Granule(START, STOP, "CH4", "NRTI", "2.4.0")]
    with pytest.raises(RefusedError, match=r"^Granule 1002: CH4") as raised:
        list(client.resolve_many(granules, "AER_AI", "NRTI"))
    assert raised.value.granule == 1002


def test_plain_python_values_are_taken(client, tmp_path):
    assert client.resolve("CO", "OFFL", date(2021, 1, 1), date(2021, 1, 2), wait=0.1).stop.day == 2
    found = client.resolve("CO", "OFFL", START, STOP, wait=30)
    options = {"parameters": {"Threads": 9}, "cache": str(tmp_path / "cache"), "patience": 5}
    assert "<Value>9</Value>" in client.stage(found, tmp_path / "work", **options).job_order.read_text()
    with pytest.raises(ClientError, match=r"absent/r\.json: cannot be written"):
        found.save(tmp_path / "absent/r.json")


def test_select_takes_datetimes_and_durations(client):
    noon = datetime(2019, 9, 16, 12)  # noqa: DTZ001
    found = [
        client.select(
            "AUX_MET_TP", "ValIntersect", start=noon, stop=noon, t1=timedelta(hours=n), explain=True
        )
        for n in (2, 4)
    ]
    assert [len(selection.products) for selection in found] == [0, 1]
    assert found[0].explanation.losers


def test_wait_ends_when_the_time_is_up(client):
    began = time.monotonic()
    assert client.resolve("CO", "OFFL", LATER, LATER, wait="0.3s").status == "blocked"
    assert time.monotonic() - began >= 0.3


@pytest.mark.slow
def test_wait_outlasts_a_restart_and_ends_when_the_granule_is_ready(tmp_path):
    port = free_port()
    with ThreadPoolExecutor() as pool, Client(data=tmp_path / "data") as client:
        with Server(tmp_path / "data", port=port):
            assert client.resolve("CO", "OFFL", START, STOP).status == "blocked"
            with patch.object(Connection, "call", autospec=True, side_effect=Connection.call) as call:
                waiting = pool.submit(client.resolve, "CO", "OFFL", START, STOP, wait="1m")
                brief = pool.submit(client.resolve, "CO", "OFFL", START, STOP, wait=2)
                # Each asks to be held once it has a first answer, which it can fall back on.
                eventually(
                    lambda: brief.done() or sum("wait" in it.kwargs["params"] for it in call.mock_calls) > 1
                )
        assert brief.result(20).status == "blocked"
        late = pool.submit(Client(data=tmp_path / "data").resolve, "CO", "OFFL", START, STOP, wait="1m")
        with Server(tmp_path / "data", port=port) as second, Client(second.url) as other:
            assert not waiting.done()
            fill(second, other, tmp_path)
            assert waiting.result(20).status == late.result(20).status == "ready"


def test_help_loads_no_heavy_library():
    code = "import sys, auxstage.cli.stage, auxstage.cli.resolve, auxstage.client.local; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"httpx", "pydantic", "rich"} & set(loaded.split())


def test_list_of_several_batches_gives_what_single_calls_do(client):
    first = datetime.fromisoformat(START) - timedelta(days=1)
    granules = [(first + timedelta(minutes=2 * n), first + timedelta(minutes=2 * n + 5)) for n in range(2001)]
    resolutions = list(client.resolve_many(granules, "CO", "OFFL"))
    assert [(each.start, each.stop) for each in resolutions] == granules
    assert {each.status for each in resolutions} == {"ready", "blocked"}
    for each in resolutions[::100]:
        assert each == client.resolve("CO", "OFFL", each.start, each.stop, as_of=resolutions[0].as_of)


def test_mistake_in_a_later_batch_comes_after_the_answers_before_it(client):
    given = []
    with pytest.raises(ClientError, match="has no mode"):
        given += client.resolve_many([Granule(START, STOP, mode="OFFL")] * 2000 + [(START, STOP)], "CO")
    assert len(given) == 2000
