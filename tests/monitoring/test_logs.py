import json
import os
import pty
import socket
import subprocess
import sys

import pytest

from tests.forecast_files import profile
from tests.serving import Server, environment

NAME = 'a\n{"level": "forged"}\x1b[2J\u2028%s'
SCRIPT = f"""
import logging
from auxstage.monitoring import logs
from auxstage.settings import Settings

logs.configure(Settings(), logging.INFO)
logging.getLogger("auxstage.any").info("%s", {NAME!r})
"""


@pytest.mark.slow
def test_every_line_is_json_and_those_about_a_delivery_carry_its_id(tmp_path):
    with Server(tmp_path / "data", MET_LEVELS="1") as server:
        rejected = server.post(b"no known format", NAME, wait=True).json()["id"]
        # With a file in the place of its folder, the store fails.
        if (quarantine := server.data / "quarantine").exists():
            quarantine.rename(tmp_path / "quarantine")
        quarantine.touch()
        failed = server.post(b"nor is this", "other", wait=True).json()
        done = server.deliver(profile())["id"]
        with socket.create_connection(("127.0.0.1", int(server.url.rpartition(":")[2]))) as connection:
            connection.sendall(b"not HTTP\r\n\r\n")
            connection.recv(100)
    lines = [json.loads(line) for line in server.log.read_text().splitlines()]

    def about(delivery_id):
        return [line for line in lines if line.get("delivery_id") == delivery_id]

    # A worker may end a delivery while its arrival is still being noted, so its two lines come in any order.
    assert sorted(line["message"].partition(":")[0] for line in about(done)) == ["done", "received"]
    assert sorted(line["level"] for line in about(rejected)) == ["info", "warning"]
    assert failed["state"] == "failed"
    troubles = [line for line in lines if "exception" in line]
    assert {line["logger"] for line in troubles} == {"auxstage.ingest.jobs"}
    assert {line.get("delivery_id") for line in troubles} == {failed["id"]}
    assert "uvicorn.error" in {line["logger"] for line in about(None)}


@pytest.mark.parametrize("setting", ["auto", "json"])
def test_terminal_gets_text_unless_json_is_asked_for_and_a_name_stays_on_its_line(setting):
    ours, theirs = pty.openpty()
    subprocess.run(
        [sys.executable, "-c", SCRIPT], stderr=theirs, env=environment(LOG_FORMAT=setting), check=True
    )
    (line,) = os.read(ours, 10_000).decode().splitlines()
    for end in (ours, theirs):
        os.close(end)
    if setting == "json":
        assert json.loads(line)["message"] == NAME
    else:
        assert line.endswith(r'Z INFO a\n{"level": "forged"}\x1b[2J\u2028%s')
