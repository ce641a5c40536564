"""Any path that Linux allows either works, or gets one line that says why not."""

import os
import signal
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import click
import pytest

from auxstage.catalog.sqlite import MAX_PATH_BYTES
from auxstage.cli import main
from auxstage.client import Client, ClientError
from auxstage.converters import InputError, Options, Source, admission, convert
from tests.client.archive import resolution
from tests.forecast_files import assert_holds, profile
from tests.inputs import TYPES, snow
from tests.serving import AUXSTAGE, invoke

pytestmark = pytest.mark.filterwarnings("ignore:.*fork")

GRIB = profile()
ODD = "-a\nb ?x=1#%41%s[c]*{d}: \\é\udcff"
UNUSABLE = ("loop", "loop/below", "y" * 300, "grib/below")
# Each has a place for the path. All are refused before they would look for a service on the network.
COMMANDS = [
    *("convert @ --out out", "convert grib --out @", "check @", "check grib --packs @"),
    *("quicklook @", "quicklook grib --field t --out @", "missions check @", "missions list --packs @"),
    *("import-task-table @", "register @", "products --data @", "ingest grib --data @"),
    *("stage --into @ --resolution saved", "stage --into work --resolution @"),
    *("stage --into work --resolution saved --job-order @", "resolve --granules @"),
    *("backup @", "backup copy --data @", "restore @", "verify --data @", "rebuild --data @"),
    *("migrate --data @", "serve --data @", "sources list --data @"),
]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    """The commands run in this process, and must leave its signals alone."""
    monkeypatch.setattr(signal, "signal", lambda *arguments: None)
    monkeypatch.chdir(tmp_path)
    Path("grib").write_bytes(GRIB)
    Path("loop").symlink_to("loop")
    resolution().save("saved")


def assert_one_line(result, cause=""):
    (line,) = result.stderr.splitlines()
    assert result.returncode in (1, 2, 3)
    assert line.startswith("error: ")
    assert cause in line


@pytest.mark.parametrize("command", COMMANDS)
def test_path_that_cannot_be_used_gets_one_line(command):
    for path in UNUSABLE:
        assert_one_line(invoke(*(path if word == "@" else word for word in command.split())))


def test_command_that_has_no_words_for_a_refused_path_still_ends_with_one_line(monkeypatch):
    command = click.Command("careless", callback=Path("loop").read_bytes)
    monkeypatch.setattr(type(main.auxstage), "get_command", lambda *arguments: command)
    assert_one_line(invoke("careless"), "loop: Too many levels of symbolic links")


@pytest.mark.parametrize("name", [ODD, "file:/x", "雪" * 85], ids=["odd", "url", "255 bytes"])
def test_conversion_reads_and_writes_under_any_name(name, monkeypatch):
    (folder := Path(name)).mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(folder.absolute()))
    (folder / ODD).write_bytes(GRIB)
    (folder / "nise").write_bytes(snow())
    assert_holds(convert(folder / ODD, folder).files[0].path.read_bytes(), GRIB)
    assert convert(folder / "nise", folder, Options(grid="O8")).files[0].path.parent == folder


@pytest.mark.parametrize("path", [*UNUSABLE, ".", "pipe"], ids=lambda path: path[:10])
def test_python_raises_its_own_errors(path):
    os.mkfifo("pipe")
    with pytest.raises(InputError, match=f"^{path}: "):
        convert(path, "out")
    with pytest.raises(InputError, match=f"^{path}: "):
        admission.compare(Source.of("grib"), Source.of(path), TYPES["LUT_AAI___"])
    if path != ".":
        with Client(data=Path("none")) as client, pytest.raises(ClientError, match=path):
            client.stage(resolution(), path)


def test_data_folder_may_have_any_name_that_sqlite_takes(tmp_path):
    assert invoke("migrate", "--data", ODD[:-1]).returncode == 0
    assert Path(ODD[:-1], "catalog.sqlite").exists()
    assert_one_line(invoke("migrate", "--data", ODD), "is not text in this locale's encoding")

    above = tmp_path / ("d" * 200)
    longest = above / ("e" * (MAX_PATH_BYTES - len(f"{above}//catalog.sqlite")))
    assert invoke("migrate", "--data", longest).returncode == 0
    assert_one_line(invoke("migrate", "--data", f"{longest}f"), "SQLite takes paths of at most")
    with pytest.raises(sqlite3.OperationalError), closing(sqlite3.connect(f"{longest}f/catalog.sqlite")):
        pass


@pytest.mark.parametrize(("make", "cause"), [(os.mkfifo, "no regular file"), (Path.touch, "Rename it")])
def test_backup_names_the_file_among_the_packs_that_it_cannot_hold(make, cause):
    assert invoke("migrate").returncode == 0
    Path("packs").mkdir()
    Path("packs/up").symlink_to(".")
    assert invoke("backup", ODD[1:], "--packs", "packs").returncode == 0
    make(Path("packs/a\udcff"))
    assert_one_line(invoke("backup", "copy", "--packs", "packs"), cause)


def test_working_folder_that_is_gone_is_named_as_the_cause(tmp_path):
    Path("gone").mkdir()
    os.chdir("gone")
    (tmp_path / "gone").rmdir()
    assert_one_line(invoke("migrate"), "The working folder no longer exists")
    assert_one_line(invoke("products"), "No service runs here")


@pytest.mark.slow
def test_command_prints_a_name_that_its_locale_cannot_hold():
    settings = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([AUXSTAGE, "convert", "grib", "--out", "雪"], capture_output=True, env=settings)
    assert (done.returncode, done.stdout[:7]) == (0, rb"\u96ea/")
