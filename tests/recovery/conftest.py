import json
import shutil
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path

import psycopg
import pytest
from click.testing import CliRunner

from auxstage.cli.main import auxstage
from auxstage.deployment.pairing import pair
from auxstage.lifecycle import retention
from auxstage.recovery.site import Site
from tests.backends import as_settings
from tests.forecast_files import RUN, surface
from tests.in_process import Ground
from tests.recovery.history import add_pack
from tests.serving import Server


class Place:
    """A deployment's data folder and settings, whatever it holds."""

    def __init__(self, data, settings, stack):
        self.data, self.settings, self._stack = data, {"MET_LEVELS": "1", **settings}, stack
        self.site = Site(as_settings(self.settings, data=data))

    def run(self, *arguments, code=0):
        """What the command prints."""
        variables = {f"AUXSTAGE_{name}": value for name, value in self.settings.items()}
        words = [*map(str, arguments), "--data", str(self.data)]
        result = CliRunner().invoke(auxstage, words, env=variables, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.stdout if "--json" in words else result.output

    def json(self, *arguments, code=0):
        return json.loads(self.run(*arguments, "--json", code=code))

    def serving(self):
        return Server(self.data, **self.settings)

    def ground(self, **more):
        ground = Ground(self.data, **{name.lower(): it for name, it in self.settings.items()}, **more)
        self._stack.callback(ground.catalog.close)
        pair(ground.catalog, ground.deployment.store)
        return ground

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


@pytest.fixture
def new_place(tmp_path, backend):
    with ExitStack() as stack:
        yield lambda name, settings=None: Place(
            tmp_path / name, backend() if settings is None else settings, stack
        )


@pytest.fixture
def place(new_place):
    """With the operator's pack, and nothing else yet."""
    place = new_place("data")
    add_pack(place.data)
    return place


@pytest.fixture
def expiring(place):
    """Two forecast runs, and a function that has retention delete more files than a command reads ahead."""
    now = [RUN]
    ground = place.ground(clock=lambda: now[0], keep_raw="0", expiry_grace="0")
    for run in (RUN, RUN + timedelta(days=1)):
        ground.deliver(b"".join(surface(step, run=run) for step in range(3, 49, 3)))

    def expire():
        now[0] += timedelta(days=30)
        assert retention.apply(ground.deployment, "test").purged.files > 10

    return ground, expire
