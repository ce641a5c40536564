"""A deployment that a test can serve, back up, damage and restore."""

import json
import shutil
from pathlib import Path

import psycopg
from click.testing import CliRunner

from auxstage.cli.main import auxstage
from auxstage.deployment.pairing import pair
from auxstage.recovery.site import Site
from tests.backends import as_settings
from tests.in_process import InProcessService
from tests.polling import eventually
from tests.serving import Server


def wait_until_unused(url):
    """Wait until PostgreSQL has seen a service's closed connections go. Until then it counts as in use."""
    ours = "datname = current_database() AND application_name = 'auxstage'"
    with psycopg.connect(url, autocommit=True) as connection:
        eventually(lambda: not connection.execute(f"SELECT 1 FROM pg_stat_activity WHERE {ours}").fetchall())


class TestDeployment:
    """A deployment's data folder and settings, whatever it holds."""

    # Its name would have pytest collect it.
    __test__ = False

    def __init__(self, data, settings, stack):
        self.data, self.settings, self._stack = data, {"MET_LEVELS": "1", **settings}, stack
        self.site = Site(as_settings(self.settings, data=data))

    def run(self, *arguments, code=0):
        """Run a command in this process, and return what it prints."""
        variables = {f"AUXSTAGE_{name}": value for name, value in self.settings.items()}
        words = [*map(str, arguments), "--data", str(self.data)]
        result = CliRunner().invoke(auxstage, words, env=variables, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.stdout if "--json" in words else result.output

    def json(self, *arguments, code=0):
        return json.loads(self.run(*arguments, "--json", code=code))

    def serving(self):
        return Server(self.data, **self.settings)

    def open_service(self, **more):
        service = InProcessService(
            self.data, **{name.lower(): it for name, it in self.settings.items()}, **more
        )
        self._stack.callback(service.catalog.close)
        pair(service.catalog, service.deployment.store)
        return service

    def keys(self, folder):
        return sorted(it.key for it in self.site.store.listing(folder))

    def lose_catalog(self):
        if isinstance(self.site.where, Path):
            for path in self.data.glob("catalog.sqlite*"):
                path.unlink()
        else:
            server, _, name = self.site.where.rpartition("/")
            with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
                connection.execute(f"DROP DATABASE {name} WITH (FORCE)")
                connection.execute(f"CREATE DATABASE {name}")
        shutil.rmtree(self.data / "scratch", ignore_errors=True)
