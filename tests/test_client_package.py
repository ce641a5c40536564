"""The small client of packaging/client, alone and beside the full package."""

import json
import os
import pty
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import distributions
from pathlib import Path

import pytest

from auxstage.cli.main import COMMANDS, FULL_PACKAGE_COMMANDS
from auxstage.client import Client
from auxstage.converters.version import VERSION
from tests.backends import program
from tests.client import carbon_monoxide
from tests.client.carbon_monoxide import DELIVERED, QUESTION, START, STOP
from tests.inputs import configuration, name_of
from tests.serving import environment
from tests.threaded_server import ThreadedServer

ROOT = Path(__file__).resolve().parents[1]
CLIENT_COMMANDS = [name for name in COMMANDS if name not in FULL_PACKAGE_COMMANDS]
FULL = tomllib.loads((ROOT / "pyproject.toml").read_text())
SMALL = tomllib.loads((ROOT / "packaging/client/pyproject.toml").read_text())

# One process for many commands, as each start would take longer than the command.
RUN_EACH = """
import json, sys
from click.testing import CliRunner
from auxstage.cli.main import auxstage

results = (CliRunner().invoke(auxstage, words, catch_exceptions=False) for words in json.loads(sys.argv[1]))
print(json.dumps([(result.exit_code, result.output) for result in results]))
"""
STAGE = f"""
from auxstage.client import *

with Client() as client:
    (many,) = client.resolve_many([("{START}", "{STOP}")], "CO", "OFFL")
    staged = client.stage(client.resolve("CO", "OFFL", "{START}", "{STOP}"), "from-python")
print(many.status, staged.job_order.name)
"""


def test_import_contract_covers_every_command_of_the_client():
    (contract,) = (it for it in FULL["tool"]["importlinter"]["contracts"] if "small client" in it["name"])
    modules = {f"auxstage.cli.{name.replace('-', '_')}" for name in CLIENT_COMMANDS}
    assert modules - set(contract["source_modules"]) == set()


def test_client_needs_nothing_that_the_full_package_does_not():
    assert set(SMALL["project"]["dependencies"]) < set(FULL["project"]["dependencies"])
    assert SMALL["project"]["scripts"] == FULL["project"]["scripts"]


class Home:
    """A fresh virtual environment, without pip."""

    def __init__(self, folder):
        venv.create(folder, symlinks=True)
        self.folder, self.python = folder, folder / "bin/python"
        (self.libraries,) = folder.glob("lib/python*/site-packages")

    def pip(self, *arguments):
        subprocess.run([sys.executable, "-m", "pip", "-q", "--python", self.python, *arguments], check=True)

    def run(self, name, *arguments, stderr=subprocess.PIPE, **settings):
        variables = environment(CACHE=str(self.folder.parent / "cache"), **settings)
        command = [self.folder / "bin" / name, *arguments]
        options = {"cwd": self.folder.parent, "env": variables, "text": True, "timeout": 120}
        return subprocess.run(command, stdout=subprocess.PIPE, stderr=stderr, **options)

    def run_each(self, calls, **settings):
        ran = self.run("python", "-c", RUN_EACH, json.dumps(calls), **settings)
        assert ran.returncode == 0, ran.stderr
        return json.loads(ran.stdout)

    def version(self):
        return self.run("python", "-m", "auxstage", "--version").stdout.strip()

    def files_of(self, name):
        (found,) = distributions(name=name, path=[str(self.libraries)])
        return {file.locate().resolve() for file in found.files}


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    folder, leftovers = tmp_path_factory.mktemp("source"), ("__pycache__", "*.egg-info", "build")
    for name in ("app", "converters", "migrations", "packaging"):
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=shutil.ignore_patterns(*leftovers))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for arguments in (["init"], ["add", "."], ["commit", "-m", "All"]):
        subprocess.run([program("git"), *identity, *arguments], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def node(repository, tmp_path_factory):
    """A processing node, with the client and its libraries as pip installs them from the git URL."""
    home = Home(tmp_path_factory.mktemp("node") / "venv")
    home.pip("install", "--only-binary=:all:", f"git+{repository.as_uri()}#subdirectory=packaging/client")
    return home


@pytest.fixture
def copy_of_node(node, tmp_path):
    home = Home(tmp_path / "venv")
    shutil.copytree(node.libraries, home.libraries, dirs_exist_ok=True, copy_function=os.link)
    return home


@pytest.mark.slow
def test_client_takes_50_mb_at_most_and_no_format_library(node):
    assert sum(path.lstat().st_blocks * 512 for path in node.libraries.rglob("*")) <= 50_000_000
    installed = {it.name.lower() for it in distributions(path=[str(node.libraries)])}
    assert "auxstage-client" in installed
    assert installed.isdisjoint({"auxstage", "eccodes", "h5py", "netcdf4", "numpy", "pyhdf"})
    assert node.run("auxstage", "--version").stdout == f"auxstage {VERSION} (client only)\n"


@pytest.mark.slow
def test_other_commands_say_what_to_install(node, repository):
    calls = [*([name, "--out", "x"] for name in FULL_PACKAGE_COMMANDS), ["serve", "--help"], ["convert"]]
    (_, help_), *refusals = node.run_each([["--help"], ["clock", "rewind", "--reason", "x"], *calls])
    remedy = rf"pip install git\+{re.escape(repository.as_uri())}@[0-9a-f]{{40}}\n"
    assert [(code, bool(re.search(remedy, text))) for code, text in refusals] == [(2, True)] * len(refusals)
    assert re.search(remedy, help_)
    assert re.findall(r"^  ([a-z][a-z-]*)  ", help_, re.MULTILINE) == CLIENT_COMMANDS


@pytest.mark.slow
def test_commands_and_python_work_against_a_service(node, tmp_path):
    table = tmp_path / name_of("CFG_CO____", "20210101T000000")
    sidecar, granules = tmp_path / f"{table.name}.md", tmp_path / "granules.csv"
    table.write_bytes(configuration(2))
    sidecar.write_text("It is recognised by trying every format.")
    granules.write_text(f"start,stop\n{START},{STOP}\n")
    (tmp_path / "list.json").write_text(json.dumps([{"name": name_of("LUT_AAI___"), "url": "file:///aai"}]))
    calls = [
        ["resolve", *QUESTION, "--explain"],
        ["resolve", *QUESTION[:4], "--granules", str(granules)],
        ["stage", *QUESTION, "--into", "work", "--job", "one"],
        ["stage", "--job-order", "work/JobOrder.xml", "--into", "filled"],
        ["select", "--type", "AUX_MET_TP", "--policy", "ValIntersect", *QUESTION[4:]],
        ["ingest", str(table), str(sidecar)],
        ["register", str(tmp_path / "list.json")],
        ["recall", DELIVERED],
        ["impact", "--baseline", "1"],
        ["withdraw", name_of("LUT_AAI___"), "--reason", "A test"],
        ["reinstate", name_of("LUT_AAI___"), "--reason", "A test"],
        *([name] for name in ("products", "audit", "retention")),
        *([name, "list"] for name in ("deliveries", "baseline", "campaign", "lost", "token", "sources")),
        ["clock", "status"],
        ["outlook"],
        ["coverage"],
    ]
    with ThreadedServer(tmp_path / "data") as server:
        service = {"URL": server.url, "TOKEN": (server.data / "token").read_text().strip()}
        with Client(server.url, service["TOKEN"]) as client:
            carbon_monoxide.fill(server, client, tmp_path)
        results = node.run_each(calls, **service)
        from_python = node.run("python", "-c", STAGE, **service)
        screen, terminal = pty.openpty()
        with open(screen, "rb", 0) as shown, open(terminal, "wb", 0) as output:  # noqa: PTH123
            assert node.run("auxstage", "ingest", table, stderr=output, **service).returncode == 0
            output.write(b"\n")
            assert b"100%" in shown.readline()
    assert [(call, text) for call, (code, text) in zip(calls, results, strict=True) if code] == []
    (staged,) = node.folder.parent.glob(f"filled/**/{DELIVERED}*")
    assert staged.read_bytes() == configuration(1)
    assert from_python.stdout == "ready JobOrder.xml\n", from_python.stderr


@pytest.mark.slow
def test_full_package_takes_over_and_shares_only_the_launcher(node, copy_of_node, repository):
    home = copy_of_node
    home.pip("install", "--no-deps", "--no-compile", repository)
    assert home.files_of("auxstage") & home.files_of("auxstage-client") == {home.folder / "bin/auxstage"}
    assert "--port" in home.run("auxstage", "serve", "--help").stdout
    assert home.version() == f"auxstage {VERSION}"
    home.pip("uninstall", "--yes", "auxstage")
    assert home.version() == f"auxstage {VERSION} (client only)"


@pytest.mark.slow
def test_full_package_that_is_editable_or_further_along_the_path_takes_over(copy_of_node):
    # The tests' own environment has it in one of these ways.
    adding = f"import site; site.addsitedir({sysconfig.get_path('purelib')!r})"
    (copy_of_node.libraries / "tests.pth").write_text(adding)
    assert "S5P" in copy_of_node.run("python", "-m", "auxstage", "missions", "list").stdout
