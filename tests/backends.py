"""Real servers on loopback: PostgreSQL, a standby of it, PgBouncer and an S3 store.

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
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path

import httpx
import psycopg
import pytest

from auxstage.catalog.database import open_catalog
from auxstage.settings import Settings
from tests.polling import eventually

BUCKET, ACCESS_KEY, SECRET_KEY = "tests", "tester", "tester-secret"
NOBODY = 65534
_PORT_HOLDERS = []


def program(name):
    """Return a program's path. Without it the test is skipped, or fails where all are required."""
    if found := shutil.which(name):
        return found
    stop = pytest.fail if os.environ.get("REQUIRE_PROGRAMS") else pytest.skip
    return stop(f"{name} is not on PATH; .ci/run installs it")


def free_port():
    """Return a port on which nothing listens, and which the system gives to nobody else from now on.

    A server can still take it by its number, and take it again after a restart.
    """
    _PORT_HOLDERS.append(holder := socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder.getsockname()[1]


def as_settings(variables, **more):
    """Return `Settings` for variables in the form that `Server` takes."""
    return Settings(**{name.lower(): value for name, value in variables.items()}, **more)


class Daemon:
    """A server on a free port, with a scratch folder. A subclass has `_spawn` and `_answers`."""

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


class _Unprivileged(Daemon):
    """A server that refuses to run as root."""

    def __init__(self, executable, parent=None):
        self._bin = Path(program(executable)).resolve().parent
        super().__init__(parent)
        self._prefix, self._user = [], {}
        if os.geteuid() == 0:
            self._prefix = ["unshare", f"--map-user={NOBODY}"]
            with suppress(OSError):
                if all(folder.stat().st_mode & 1 for folder in self._bin.parents):
                    os.chown(self.folder, NOBODY, NOBODY)
                    self._prefix, self._user = [], {"user": NOBODY, "group": NOBODY}

    def url(self, database="postgres"):
        return url_of([self], database)

    def _answers(self):
        try:
            psycopg.connect(self.url(), connect_timeout=2).close()
        except psycopg.OperationalError:
            return False
        return True


def url_of(servers, database="postgres"):
    """Return a URL that names each of the servers."""
    return f"postgresql://auxstage:unused@{','.join(f'127.0.0.1:{it.port}' for it in servers)}/{database}"


class Postgres(_Unprivileged):
    stop_signal = signal.SIGQUIT

    def __init__(self, parent=None, options=("fsync=off",), environment=None):
        super().__init__("initdb", parent)
        self._options, self._environment = options, environment or {}
        self._make_data()

    def _make_data(self):
        # Not the C locale, so that a query which relies on the server's order of text goes wrong.
        locale = ["--locale=C", "--locale-provider=icu", "--icu-locale=en-US", "--encoding=UTF8"]
        self._run("initdb", "-U", "auxstage", *locale)

    def _run(self, tool, *arguments):
        command = [*self._prefix, self._bin / tool, "-D", "data", "--no-sync", *arguments]
        subprocess.run(command, check=True, capture_output=True, cwd=self.folder, **self._user)

    def sql(self, statement, database="postgres"):
        """Run a statement, even on a server that was made read-only. Return its first value, if any."""
        writable = "-c default_transaction_read_only=off"
        with psycopg.connect(self.url(database), autocommit=True, options=writable) as connection:
            cursor = connection.execute(statement)
            return next((row[0] for row in cursor), None) if cursor.description else None

    def configure(self, name, value):
        """Change a setting of the running server, for its open connections too."""
        self.sql(f"ALTER SYSTEM SET {name} = '{value}'")
        self.sql("SELECT pg_reload_conf()")
        with psycopg.connect(self.url(), autocommit=True) as connection:
            eventually(lambda: connection.execute(f"SHOW {name}").fetchone() == (value,))

    def new_database(self, is_migrated=False):
        """Return the URL of a new database. It is empty, or has the tables of an empty catalog."""
        name = f"d{uuid.uuid4().hex}"
        self.sql(f"CREATE DATABASE {name} TEMPLATE {self._migrated if is_migrated else 'template1'}")
        return self.url(name)

    @cached_property
    def _migrated(self):
        open_catalog(url := self.new_database()).close()
        return url.rpartition("/")[2]

    def _spawn(self, **how):
        options = [
            f"port={self.port}",
            "listen_addresses=127.0.0.1",
            "unix_socket_directories=",
            *self._options,
        ]
        command = [*self._prefix, self._bin / "postgres", "-D", "data", *(f"--{it}" for it in options)]
        environment = os.environ | self._environment
        return subprocess.Popen([*command, "--max_connections=300"], env=environment, **how, **self._user)


class Standby(Postgres):
    """A streaming copy of a running server. Once promoted, it is a primary, and can have a standby itself.

    Give it the `port` of a server that has stopped, and it takes that one's place in a list of hosts.
    """

    def __init__(self, primary, parent=None, options=("fsync=off",), port=None, environment=None):
        self.primary = primary
        super().__init__(parent, options, environment)
        self.port = port or self.port

    def _make_data(self):
        self._run("pg_basebackup", "-d", self.primary.url(), "--checkpoint=fast", "--write-recovery-conf")

    def catch_up(self):
        """Wait until all that the primary has committed is here."""
        # A commit that has an id is flushed, and all before it.
        self.primary.sql("SELECT pg_logical_emit_message(true, 'tests', '')")
        end = self.primary.sql("SELECT pg_current_wal_flush_lsn()")
        eventually(lambda: self.sql(f"SELECT pg_last_wal_replay_lsn() >= '{end}'"))

    def cut_off(self):
        """Catch up, and stop replicating. What the primary commits from here on, a promotion loses."""
        self.catch_up()
        self.configure("primary_conninfo", "")
        eventually(lambda: not self.sql("SELECT count(*) FROM pg_stat_wal_receiver"))

    def promote(self):
        assert self.sql("SELECT pg_promote()")


class Replicated:
    """A primary and its standby, which trade places at each failover. Their `url` names both."""

    def __init__(self, **how):
        """Every server gets `how`, as `Postgres` takes it."""
        self._how = how

    def __enter__(self):
        with ExitStack() as stack:
            self.primary = stack.enter_context(Postgres(**self._how))
            self.standby = stack.enter_context(Standby(self.primary, **self._how))
            stack.pop_all()
        return self

    def __exit__(self, *error):
        for server in (self.primary, self.standby):
            server.__exit__()

    def url(self, database):
        return url_of([self.standby, self.primary], database)

    def new_database(self):
        return self.url(self.primary.new_database().rpartition("/")[2])

    def fail_over(self, pause=0):
        """Stop the primary, promote the standby `pause` seconds later, and give that a standby of its own."""
        self.primary.stop()
        time.sleep(pause)
        self._promote()
        self.renew_standby()

    def renew_standby(self):
        """Replace the standby by a fresh copy of the primary, at the same address."""
        self.standby.__exit__()
        self.standby = Standby(self.primary, port=self.standby.port, **self._how).__enter__()

    def _promote(self):
        self.standby.promote()
        self.primary, self.standby = self.standby, self.primary


class PgBouncer(_Unprivileged):
    """A pooler in transaction mode, in front of every database of a server."""

    stop_signal = signal.SIGKILL

    def __init__(self, target, parent=None, pool_size=20):
        super().__init__("pgbouncer", parent)
        self._pool_size = pool_size
        (self.folder / "users.txt").write_text('"auxstage" "unused"\n')
        self._write_settings(target)

    def point_at(self, target):
        """Send all further transactions to another server. The clients stay connected."""
        self._write_settings(target)
        with psycopg.connect(self.url("pgbouncer"), autocommit=True) as console:
            console.execute("RELOAD")

    def _write_settings(self, target):
        lines = [
            "[databases]",
            f"* = host=127.0.0.1 port={target.port}",
            "[pgbouncer]",
            "listen_addr = 127.0.0.1",
            f"listen_port = {self.port}",
            "unix_socket_dir =",
            "auth_type = trust",
            "auth_file = users.txt",
            "admin_users = auxstage",
            "pool_mode = transaction",
            f"default_pool_size = {self._pool_size}",
            "max_client_conn = 500",
            # So that consecutive transactions of a client do meet different server connections.
            "server_round_robin = 1",
            # After a server was away, it would refuse clients for 15 s.
            "server_login_retry = 1",
        ]
        (self.folder / "pgbouncer.ini").write_text("\n".join(lines) + "\n")

    def _spawn(self, **how):
        command = [*self._prefix, self._bin / "pgbouncer", "pgbouncer.ini"]
        return subprocess.Popen(command, **how, **self._user)


class S3(Daemon):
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


def new_cluster(postgres, s3, is_migrated=False):
    return {"DATABASE_URL": postgres.new_database(is_migrated), **s3.new_store()}
