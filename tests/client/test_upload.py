"""An upload goes on only from the same content, whatever a file's name, size and time say."""

import hashlib
import os
import random
import sqlite3
from contextlib import closing

import pytest

from auxstage.client.http import Connection
from auxstage.client.upload import await_end, deliver
from tests.forecast_files import profile
from tests.serving import eventually, invoke

MIB = 1 << 20
CONTENT = random.Random(0).randbytes(4 * MIB + 5)


class StoppedError(Exception):
    pass


@pytest.fixture
def connection(server):
    with Connection(server.url, server.token, use_proxy=False) as opened:
        yield opened


def change_one_byte(path, at):
    """Its inode, size and time stay as they were."""
    before = path.stat()
    with path.open("r+b") as file:
        file.seek(at)
        file.write(bytes([CONTENT[at] ^ 1]))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def send_half(connection, server, path):
    def stop(sent, size):
        if sent >= 3 * MIB:
            raise StoppedError

    def durable_bytes():
        with closing(sqlite3.connect(server.data / "catalog.sqlite")) as catalog:
            query = "SELECT total(received) FROM uploads WHERE filename = ?"
            return catalog.execute(query, [path.name]).fetchone()[0]

    with pytest.raises(StoppedError):
        deliver(connection, path, progress=stop)
    eventually(lambda: durable_bytes() >= MIB, 10)


def send(connection, path):
    """Return the checksum of what arrived, and how much was there after the first block."""
    reports = []
    delivery = await_end(connection, deliver(connection, path, progress=lambda sent, _: reports.append(sent)))
    return delivery["sha256"], reports[0]


@pytest.mark.parametrize("at", [0, MIB - 1, len(CONTENT) - 1])
def test_file_that_differs_in_one_byte_starts_anew(connection, server, write, at):
    path = write(CONTENT, f"differs-at-{at}")
    send_half(connection, server, path)
    change_one_byte(path, at)
    assert send(connection, path) == (hashlib.sha256(path.read_bytes()).hexdigest(), MIB)


def test_copy_of_the_same_content_goes_on(connection, server, write):
    send_half(connection, server, path := write(CONTENT, "copied"))
    path.unlink()
    checksum, first_report = send(connection, write(CONTENT, "copied"))
    assert checksum == hashlib.sha256(CONTENT).hexdigest()
    assert first_report > MIB


def test_file_that_changes_while_it_is_sent_is_not_delivered(connection, server, write):
    path = write(CONTENT, "changing")

    def change(sent, size):
        if sent == MIB:
            change_one_byte(path, 0)
            change_one_byte(path, 3 * MIB)

    with pytest.raises(OSError, match="it changed while it was sent"):
        deliver(connection, path, progress=change)
    assert "changing" not in [it["filename"] for it in server.get("/deliveries")["deliveries"]]


def test_name_of_255_bytes_that_are_no_text_is_taken(connection, write):
    delivery = deliver(connection, write(b"nonsense", "\udcff" * 255))
    assert delivery["filename"].startswith(r"\xff\xff")


def test_ingest_leaves_out_the_sidecar_of_a_file_that_it_sends(server, write):
    files = write(b"<a/>", "sent.grib.xml"), write(profile(), "sent.grib")
    result = invoke("ingest", *files, DATA=str(server.data))
    assert (result.returncode, result.stdout.split()[:2]) == (0, ["done", "sent.grib"])
    assert result.stderr == f"warning: {files[0]}: is metadata, not a product, and is left out.\n"


def test_sidecar_is_done_with_a_warning_in_the_inbox_and_refused_over_http(server):
    assert server.post(b"<b/>", "posted.xml", wait=True).status_code == 422
    server.drop("dropped.xml", b"<c/>")
    fate = server.fate_of("dropped.xml")
    assert (fate["state"], fate["products"]) == ("done", [])
    assert fate["warnings"] == ["dropped.xml: is metadata, not a product, and is left out."]
