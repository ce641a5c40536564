import hashlib
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.forecast_files import assert_holds, profile
from tests.serving import Server

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]


def run(*command, cwd=None):
    subprocess.run(command, cwd=cwd, check=True)


@pytest.fixture
def source(tmp_path):
    """A copy, so that building leaves nothing in the checkout."""
    leftovers = shutil.ignore_patterns("__pycache__", "*.egg-info")
    for name in ("app", "converters", "migrations"):
        shutil.copytree(ROOT / name, tmp_path / "source" / name, ignore=leftovers)
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, tmp_path / "source")
    return tmp_path / "source"


def as_wheel(source):
    run(*PIP, "wheel", "--no-deps", "--wheel-dir", source.parent, source)
    (wheel,) = source.parent.glob("*.whl")
    return wheel


def as_git_url(source):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for arguments in (["init"], ["add", "."], ["commit", "-m", "All"]):
        run("git", *identity, *arguments, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("packaged", [as_wheel, as_git_url])
def test_installed_package_serves_outside_the_checkout(source, tmp_path, packaged):
    home = tmp_path / "venv"
    venv.create(home)
    run(*PIP, "--python", home / "bin/python", "install", "--no-deps", packaged(source))
    shutil.rmtree(source)
    # The libraries come from our environment. A plain path does not bring its editable auxstage along.
    (libraries,) = home.glob("lib/python*/site-packages")
    (libraries / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    with Server(tmp_path / "data", home / "bin/auxstage", MET_LEVELS="1") as server:
        (server.inbox / "G2D").write_bytes(profile())
        assert server.fate_of("G2D")["state"] == "done"
        (product,) = server.select("AUX_MET_TP", "2017-11-28T15:00:00Z")
        (file,) = product["files"]
        assert hashlib.sha256(server.download(file)).hexdigest() == file["sha256"]
        assert_holds(server.download(file), profile())
        page = server.api.get(f"{server.url}/").raise_for_status().text
        assets = re.findall(r'(?:href|src)="(/static/[^"]+)"', page)
        assert {server.api.get(server.url + asset).status_code for asset in assets} == {200}
        server.get(f"/products/{product['id']}/files/{file['name']}/map", field="t")
