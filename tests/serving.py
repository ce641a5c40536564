"""The real command, and a real service on loopback."""

import json
import os
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import httpx
from click.testing import CliRunner

from auxstage.cli import main
from auxstage.deployment.deployment import store_of
from tests.backends import as_settings
from tests.polling import eventually

AUXSTAGE = Path(sys.executable).with_name("auxstage")


def environment(**settings):
    """Return this process's environment, with these settings as `AUXSTAGE_` variables."""
    return os.environ | {f"AUXSTAGE_{name}": value for name, value in settings.items()}


def auxstage(*arguments, cwd=None, program=AUXSTAGE, **settings):
    """Run the command as a process of its own."""
    command = [program, *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, cwd=cwd, env=environment(**settings), timeout=120
    )


def invoke(*arguments, **settings):
    """Run the command in this process, and return what `auxstage` would.

    It spares the start of Python. It is not for commands that fork, serve or handle signals, nor for what
    the client logs, which pytest captures.
    """
    words = list(map(str, arguments))
    variables = {f"AUXSTAGE_{name}": value for name, value in settings.items()}
    result = CliRunner().invoke(main.auxstage, words, env=variables, catch_exceptions=False)
    return subprocess.CompletedProcess(words, result.exit_code, result.stdout, result.stderr)


class Server:
    """`auxstage serve` or `auxstage worker` as a process of its own, with a client of its API.

    `variables` are added to its environment as they are, such as those of a `WallClock`. One that must
    come back at the same address needs a `port` from `free_port`.
    """

    # Shared, since httpx would load all certificates again for each client.
    verify = httpx.create_ssl_context(trust_env=False)
    """What an httpx client of it needs as `verify`."""

    def __init__(self, data, program=AUXSTAGE, command="serve", variables=None, port=0, **settings):
        self.data, self.inbox, self.log = data, data / "inbox", data.parent / "serve.log"
        self._program, self._command, self.settings = program, command, settings
        self._variables, self._port = variables or {}, port

    def __enter__(self):
        self.url = self._start()
        self.token = (self.data / "token").read_text("utf-8-sig").strip() if self._command == "serve" else "-"
        self.api = self.api_client(self.token)
        return self

    def api_client(self, token):
        """Return a client of the API that sends this token."""
        return httpx.Client(
            base_url=f"{self.url}/api/v1",
            headers={"Authorization": f"Bearer {token}"},
            timeout=60,
            trust_env=False,
            verify=self.verify,
        )

    def __exit__(self, *error):
        self.api.close()
        self._stop()

    def _start(self):
        """Start the service, and return its URL."""
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [self._program, self._command, "--json", "--port", str(self._port), "--data", self.data],
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=self.data.parent,
                env=environment(**self.settings) | self._variables,
            )
        greeting = self.process.stdout.readline()
        assert greeting, self.log.read_text()
        return json.loads(greeting)["url"]

    def _stop(self):
        self.process.terminate()
        self.process.communicate(timeout=60)

    @cached_property
    def store(self):
        wanted = {name: it for name, it in self.settings.items() if name.startswith(("STORE_", "S3_"))}
        return store_of(as_settings(wanted, data=self.data))

    def drop(self, name, content):
        """Put a file into the inbox, be that a folder or a prefix."""
        if "STORE_URL" in self.settings:
            self.store.write(f"inbox/{name}", [content])
        else:
            (self.inbox / name).write_bytes(content)

    def get(self, path, **query):
        response = self.api.get(path, params=query)
        assert response.status_code == 200, response.text
        return response.json()

    def post(self, content, filename="delivery", **query):
        return self.api.post("/deliveries", params={"filename": filename, **query}, content=content)

    def deliver(self, content, filename="delivery", **query):
        """Deliver a file, which must be accepted, and return the ended delivery."""
        response = self.post(content, filename, wait=True, **query)
        assert response.status_code == 200, response.text
        return response.json()

    def fate_of(self, filename, among=1000):
        """Wait until a delivery of this name has ended, and return it. It is `among` so many newest ones."""

        def ended():
            listed = self.get("/deliveries", limit=among)["deliveries"]
            return next((d for d in listed if d["filename"] == filename and d["ended_at"]), None)

        return eventually(ended)

    def select(self, type_, start, stop=None, policy="LatestValCover", **query):
        window = {"start": str(start), "stop": str(stop or start)}
        return self.get("/select", type=type_, policy=policy, **window, **query)["products"]

    def download(self, file):
        return self.api.get(file["url"], follow_redirects=True).raise_for_status().content
