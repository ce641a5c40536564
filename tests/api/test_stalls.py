"""Callers that stop sending or reading."""

import asyncio
import base64
import hashlib
import json
import signal
import socket
import time
from contextlib import suppress
from http.client import IncompleteRead
from urllib.parse import urlsplit

import pytest

from auxstage.api.serving import connections
from auxstage.api.state import state_of
from tests.api import raw_http
from tests.api.tus import BODY, create, offset_of, patch
from tests.inputs import name_of, soft_calibration
from tests.leftovers import files_below, lasting
from tests.serving import Server, eventually
from tests.threaded_server import ThreadedServer

LIMIT = 0.4


@pytest.fixture(scope="module")
def server(tmp_path_factory, backend):
    data = tmp_path_factory.mktemp("stalls") / "data"
    with ThreadedServer(data, STALL_LIMIT=f"{LIMIT}s", **backend()) as running:
        # This service closes an idle connection so soon that a request could meet the closing.
        running.api.headers["Connection"] = "close"
        yield running


def assert_timed_out(connection, *words):
    with connection:
        status, headers, problem = raw_http.answer(connection)
        assert (status, headers["content-type"]) == (408, "application/problem+json")
        assert all(word in problem["detail"] for word in words), problem
        assert raw_http.is_closed_by_service(connection)
    return headers


def test_stalled_bodies_get_a_408_and_leave_nothing(server):
    announced, chunked = {"Content-Length": 100_000}, {"Transfer-Encoding": "chunked"}
    delivery = raw_http.begin(server, "POST", "/api/v1/deliveries?filename=cut", b"GRIB", announced)
    paths = "/api/v1/resolve", "/api/v1/products", "/api/v1/tokens", "/sign-in", "/odata/v1/token"
    others = [raw_http.begin(server, "POST", path, b"1\r\n[\r\n", chunked) for path in paths]
    assert_timed_out(delivery, "cut", "0.4 s", "AUXSTAGE_STALL_LIMIT")
    for connection in others:
        assert_timed_out(connection, "0.4 s")
    assert "body" not in [it.name for it in files_below(server.data / "scratch")]
    assert not lasting(lambda: files_below(server.data / "scratch"))
    assert server.get("/deliveries")["deliveries"] == []


@pytest.mark.both_backends
def test_stalled_resumable_upload_keeps_what_came_unless_it_awaits_a_checksum(server):
    content = soft_calibration()
    urls = [create(server, len(content)).headers["location"] for _ in range(2)]
    headers = BODY | {"Upload-Offset": 0, "Content-Length": len(content)}
    checksum = {"Upload-Checksum": f"sha256 {base64.b64encode(hashlib.sha256(content).digest()).decode()}"}
    stalled = [
        raw_http.begin(server, "PATCH", urlsplit(url).path, content[:700], headers | more)
        for url, more in zip(urls, ({}, checksum), strict=True)
    ]
    assert [assert_timed_out(connection)["upload-offset"] for connection in stalled] == ["700", "0"]
    assert [offset_of(server, url) for url in urls] == [700, 0]
    assert patch(server, urls[0], 700, content[700:]).status_code == 204
    delivery = server.fate_of(name_of("AUX_O3PPWL", file_class="TEST"))
    assert (delivery["state"], delivery["sha256"]) == ("done", hashlib.sha256(content).hexdigest())


@pytest.mark.slow
def test_a_pause_of_the_service_is_not_held_against_the_sender(tmp_path):
    with Server(tmp_path / "data", STALL_LIMIT="2s") as paused:
        connection = raw_http.begin(
            paused, "POST", "/api/v1/deliveries?filename=x", b"a", {"Content-Length": 2}
        )
        eventually(lambda: any(it.name == "body" for it in files_below(paused.data / "scratch")))
        paused.process.send_signal(signal.SIGSTOP)
        connection.sendall(b"b")
        time.sleep(2.5)
        paused.process.send_signal(signal.SIGCONT)
        with connection:
            assert raw_http.answer(connection)[0] == 202


def test_headers_that_never_end_are_refused_and_silent_connections_closed(server):
    refused = raw_http.begin(server, "POST", "/api/v1/none", b"x", {"Content-Length": 1000})
    assert raw_http.answer(refused)[0] == 404
    refused.sendall(b"x")
    silent, cut = raw_http.connect(server), raw_http.connect(server)
    cut.sendall(b"GET /healthz HTTP/1.1\r\nHost: local")
    growing = raw_http.connect(server)
    # Each header comes in time, but the limit is on all together.
    growing.sendall(b"GET /healthz HTTP/1.1\r\n")
    eventually(lambda: not _takes(growing, b"X-More: 1\r\n"))
    assert_timed_out(cut, "headers", "0.4 s")
    for connection in (silent, refused):
        assert raw_http.is_closed_by_service(connection)
    for connection in (silent, refused, growing):
        connection.close()


def _takes(connection, data):
    with suppress(ConnectionError):
        return connection.send(data)
    return False


@pytest.mark.slow
def test_slow_upload_that_moves_goes_on(server):
    content = b"moving " * 30
    headers = {"Content-Length": len(content)}
    with raw_http.begin(server, "POST", "/api/v1/deliveries?filename=slow", b"", headers) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for byte in content:
            connection.sendall(bytes([byte]))
            time.sleep(3 * LIMIT / len(content))
        status, _, delivery = raw_http.answer(connection)
    assert (status, delivery["sha256"]) == (202, hashlib.sha256(content).hexdigest())


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(socket, "TCP_USER_TIMEOUT"), reason="only Linux has this limit")
def test_caller_that_reads_nothing_is_dropped(server):
    protocols = server._http_server.server_state.connections
    with raw_http.begin(server, "GET", "/openapi.json") as connection:
        # More than the receiving kernel holds.
        request = f"GET /openapi.json HTTP/1.1\r\nAuthorization: Bearer {server.token}\r\n\r\n"
        connection.sendall(request.encode() * 20)
        address = connection.getsockname()
        (protocol,) = eventually(lambda: [each for each in list(protocols) if each.client == address])
        eventually(lambda: protocol not in protocols)


def test_batch_whose_answer_is_not_read_gives_up_its_place(server, monkeypatch, caplog):
    # So that it is not the kernel that ends it.
    monkeypatch.setattr(connections, "_PATIENCE_WITH_READERS", 1000)
    pool = state_of(server._http_server.config.app).pools.batches
    # The answer is more than the kernel holds.
    granules = [{"start": "2020-01-01", "stop": "2020-01-01"}] * 4000
    body = json.dumps({"processor": "NO2", "mode": "OFFL", "granules": granules}).encode()
    with raw_http.begin(server, "POST", "/api/v1/resolve", body, {"Content-Length": len(body)}) as connection:
        assert connection.recv(12, socket.MSG_PEEK) == b"HTTP/1.1 200"
        eventually(lambda: pool.present == 0, seconds=20)
        with pytest.raises(IncompleteRead):
            raw_http.answer(connection)
    assert "has not read on for 0.4 s" in caplog.text


def test_reader_is_timed_for_each_mib_and_not_for_a_whole_part_of_a_stream():
    sent, body = [], bytes(range(256)) * 10_000

    async def send(message):
        sent.append(message["body"])

    part = {"type": "http.response.body", "body": body, "more_body": True}
    asyncio.run(connections.with_reader_limit(send, 60)(part))
    assert (b"".join(sent), max(map(len, sent))) == (body, 1 << 20)
