"""Real PostgreSQL and a real S3 server on loopback.

A test file with `pytestmark = pytest.mark.both_backends` runs twice: its `server`, `service` and `backend`
are first on SQLite and disk, and then on these. The second pass is slow, and so needs `--slow`.
`cluster` gives the settings of a fresh deployment.
"""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from contextlib import suppress
from pathlib import Path

import httpx
import psycopg
import pytest

from auxstage.settings import Settings

BUCKET, ACCESS_KEY, SECRET_KEY = "tests", "tester", "tester-secret"
NOBODY = 65534


def program(name):
    """Return a program's path. Without it the test is skipped, or fails where all are required."""
    if found := shutil.which(name):
        return found
    stop = pytest.fail if os.environ.get("REQUIRE_PROGRAMS") else pytest.skip
    return stop(f"{name} is not on PATH; .ci/run installs it")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def as_settings(variables, **more):
    """Return `Settings` for variables in the form that `Server` takes."""
    return Settings(**{name.lower(): value for name, value in variables.items()}, **more)


class _Daemon:
    stop_signal = signal.SIGTERM

    def __init__(self, parent=None):
        self.folder, self.port = Path(tempfile.mkdtemp(prefix="auxstage-", dir=parent)), free_port()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.stop()
        shutil.rmtree(self.folder)

    def start(self):
        with tempfile.TemporaryFile() as log:
            self.process = self._spawn(stdout=log, stderr=log, cwd=self.folder)
            deadline = time.monotonic() + 90
            while not self._answers():
                if self.process.poll() is not None or time.monotonic() > deadline:
                    self.stop()
                    log.seek(0)
                    raise RuntimeError(log.read().decode(errors="replace"))
                time.sleep(0.05)

    def stop(self):
        """Stop the server with no time to tidy up, as in a crash."""
        self.process.send_signal(self.stop_signal)
        self.process.wait()


class Postgres(_Daemon):
    stop_signal = signal.SIGQUIT

    def __init__(self, parent=None, options=("fsync=off",)):
        self._bin = Path(program("initdb")).resolve().parent
        super().__init__(parent)
        self._options, self._prefix, self._user = options, [], {}
        # It refuses to run as root.
        if os.geteuid() == 0:
            self._prefix = ["unshare", f"--map-user={NOBODY}"]
            with suppress(OSError):
                if all(folder.stat().st_mode & 1 for folder in self._bin.parents):
                    os.chown(self.folder, NOBODY, NOBODY)
                    self._prefix, self._user = [], {"user": NOBODY, "group": NOBODY}
        # Not the C locale, so that a query which relies on the server's order of text goes wrong.
        locale = ["--locale=C", "--locale-provider=icu", "--icu-locale=en-US", "--encoding=UTF8"]
        command = [*self._prefix, self._bin / "initdb", "-D", "data", "-U", "auxstage", "--no-sync", *locale]
        subprocess.run(command, check=True, capture_output=True, cwd=self.folder, **self._user)

    def url(self, database="postgres"):
        return f"postgresql://auxstage:unused@127.0.0.1:{self.port}/{database}"

    def new_database(self):
        name = f"d{uuid.uuid4().hex}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def _spawn(self, **how):
        options = [
            f"port={self.port}",
            "listen_addresses=127.0.0.1",
            "unix_socket_directories=",
            *self._options,
        ]
        command = [*self._prefix, self._bin / "postgres", "-D", "data", *(f"--{it}" for it in options)]
        return subprocess.Popen([*command, "--max_connections=300"], **how, **self._user)

    def _answers(self):
        try:
            psycopg.connect(self.url(), connect_timeout=2).close()
        except psycopg.OperationalError:
            return False
        return True


class S3(_Daemon):
    stop_signal = signal.SIGKILL

    def __init__(self, parent=None):
        self._minio = program("minio")
        super().__init__(parent)
        self.endpoint = f"http://127.0.0.1:{self.port}"
        (self.folder / "data" / BUCKET).mkdir(parents=True)

    def new_store(self):
        return {
            "STORE_URL": f"s3://{BUCKET}/{uuid.uuid4().hex}",
            "S3_ENDPOINT": self.endpoint,
            "S3_ACCESS_KEY": ACCESS_KEY,
            "S3_SECRET_KEY": SECRET_KEY,
        }

    def _spawn(self, **how):
        variables = {"ROOT_USER": ACCESS_KEY, "ROOT_PASSWORD": SECRET_KEY, "UPDATE": "off", "BROWSER": "off"}
        environment = {f"MINIO_{name}": value for name, value in variables.items()} | {
            "HOME": str(self.folder)
        }
        command = [self._minio, "server", "data", "--quiet", "--address", f"127.0.0.1:{self.port}"]
        return subprocess.Popen(command, env=environment | {"MINIO_CI_CD": "on"}, **how)

    def _answers(self):
        try:
            return httpx.get(f"{self.endpoint}/minio/health/cluster", trust_env=False).is_success
        except httpx.HTTPError:
            return False


def new_cluster(postgres, s3):
    return {"DATABASE_URL": postgres.new_database(), **s3.new_store()}
