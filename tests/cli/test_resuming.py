import hashlib
import json
import signal
import socket
import sqlite3
import subprocess
import threading
from contextlib import closing, contextmanager, suppress

import netCDF4
import numpy as np
import pytest

from tests.inputs import name_of
from tests.serving import AUXSTAGE, Server, auxstage, environment, eventually

SIZE = 40 << 20


@pytest.fixture
def large(tmp_path):
    path = tmp_path / name_of("LUT_POLCOR")
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.createDimension("n", SIZE)
        dataset.createVariable("noise", "u1", ["n"])[:] = np.random.default_rng(0).integers(
            0, 255, SIZE, "u1"
        )
    return path


class Relay:
    """A relay on loopback that cuts each connection after `cut_after` bytes, and counts what it carries."""

    def __init__(self, target, cut_after):
        self.target, self.cut_after, self.carried, self.is_down = target, cut_after, 0, False
        self.stays_down = False
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self.listener.getsockname()[1]}"

    def accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self.forward, args=[self.listener.accept()[0]], daemon=True).start()

    def forward(self, near):
        port = int(self.target.rpartition(":")[2])
        with suppress(OSError), near, socket.create_connection(("127.0.0.1", port)) as far:
            (answering := threading.Thread(target=self.answer, args=[far, near], daemon=True)).start()
            sent = 0
            while not self.is_down and sent < self.cut_after and (block := near.recv(1 << 16)):
                far.sendall(block)
                sent += len(block)
                self.carried += len(block)
            self.is_down = self.is_down or (sent >= self.cut_after and self.stays_down)
            # The service first reads all that was carried. A resumption would drop the sockets' megabytes.
            far.shutdown(socket.SHUT_WR)
            answering.join()
            near.shutdown(socket.SHUT_RDWR)

    def answer(self, far, near):
        with suppress(OSError):
            while block := far.recv(1 << 16):
                near.sendall(block)


@contextmanager
def relay_to(server, cut_after):
    relay = Relay(server.url, cut_after)
    threading.Thread(target=relay.accept, daemon=True).start()
    with relay.listener:
        yield relay


def durable_bytes(server):
    with closing(sqlite3.connect(server.data / "catalog.sqlite")) as catalog:
        return catalog.execute("SELECT total(received) FROM uploads").fetchone()[0]


def assert_arrived_with_little_sent_twice(printed, large, relay):
    (delivery,) = json.loads(printed)["deliveries"]
    assert (delivery["state"], delivery["sha256"]) == ("done", hashlib.sha256(large.read_bytes()).hexdigest())
    assert relay.carried < 1.5 * SIZE


@pytest.mark.slow
def test_ingest_resumes_over_a_line_that_keeps_breaking(large, tmp_path):
    with Server(tmp_path / "data") as server, relay_to(server, 15 << 20) as relay:
        result = auxstage("ingest", large, "--json", URL=relay.url, TOKEN=server.token)
    assert_arrived_with_little_sent_twice(result.stdout, large, relay)


@pytest.mark.slow
@pytest.mark.parametrize("command_survives", [True, False])
def test_ingest_resumes_after_the_service_was_killed(large, tmp_path, command_survives):
    server = Server(tmp_path / "data")
    with server, relay_to(server, 25 << 20) as relay:
        relay.stays_down, settings = True, environment(URL=relay.url, TOKEN=server.token)
        command = [AUXSTAGE, "ingest", large, "--json"]
        ingest = subprocess.Popen(command, stdout=subprocess.PIPE, env=settings)
        try:
            eventually(lambda: relay.is_down and durable_bytes(server) > 20 << 20)
            server.process.kill()
            server.process.wait()
            if not command_survives:
                ingest.send_signal(signal.SIGKILL)
                ingest.communicate()
            with Server(tmp_path / "data") as restarted:
                relay.target, relay.is_down = restarted.url, False
                if not command_survives:
                    ingest = subprocess.Popen(command, stdout=subprocess.PIPE, env=settings)
                printed, _ = ingest.communicate(timeout=60)
        finally:
            ingest.kill()
    assert_arrived_with_little_sent_twice(printed, large, relay)
    assert not list((tmp_path / "data/uploads").iterdir())
