import json
import os
import pty
import resource
import subprocess
import sys
from contextlib import suppress

import netCDF4
import pytest

from tests.forecast_files import assert_holds, profile, surface
from tests.serving import AUXSTAGE, auxstage


def test_prints_each_path_and_keeps_warnings_apart(write, out):
    result = auxstage("convert", write(profile() + surface(3, [134]), "é x"), "--out", out)
    assert result.returncode == 0
    assert result.stdout.splitlines() == sorted(map(str, out.iterdir()))
    assert len(result.stdout.splitlines()) == 2
    assert result.stderr.startswith("warning: AUX_MET_2D")


def test_flags_reach_the_files(write, out):
    path = write(b"".join(map(profile, (3, 6, 9, 12))))
    flags = "--mode NRTI --start 20171128T180000 --stop 2017-11-28T21:00Z --compress 6 --no-shuffle --jobs 1"
    files = json.loads(
        auxstage("convert", path, "--out", out, *flags.split(), "--per-step", "--json").stdout
    )["files"]
    assert [file["validity_start"] for file in files] == ["2017-11-28T18:00:00Z", "2017-11-28T21:00:00Z"]
    assert_holds(files[1]["path"], profile(9))
    with netCDF4.Dataset(files[1]["path"]) as dataset:
        filters = dataset["t"].filters()
        assert (dataset.processing_mode, filters["complevel"], filters["shuffle"]) == ("NRTI", 6, False)


@pytest.mark.parametrize("bad", ["cut", "absent", "folder"])
def test_bad_input_is_one_line_and_leaves_no_file(write, out, bad):
    good = write(surface(), "good")
    write(profile()[:-1], "cut")
    (good.parent / "folder").mkdir()
    result = auxstage("convert", good, good.parent / bad, "--out", out)
    assert (result.returncode, result.stdout) == (1, "")
    (line,) = result.stderr.splitlines()
    assert line.startswith(f"error: {good.parent / bad}: ")
    assert not list(out.iterdir())


@pytest.mark.slow_after_first
@pytest.mark.parametrize("room", [2_000, 30_000, 200_000])
def test_output_that_does_not_fit_is_not_blamed_on_the_input(write, out, room):
    result = subprocess.run(
        [AUXSTAGE, "convert", write(profile(3, range(1, 60))), "--out", out],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    (line,) = result.stderr.splitlines()
    assert (result.returncode, "a folder that has room" in line) == (1, True)
    assert not list(out.iterdir())


@pytest.mark.parametrize(
    "flags", ["--mode RPRO", "--compress 10", "--jobs 0", "--start soon", "--start 20200102 --stop 20200101"]
)
def test_wrong_usage_exits_2(write, out, flags):
    assert auxstage("convert", write(profile()), "--out", out, *flags.split()).returncode == 2


def test_terminal_gets_a_progress_bar(write, out):
    ours, theirs = pty.openpty()
    command = [AUXSTAGE, "convert", write(profile(3, range(1, 8))), "--out", out]
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}):
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while block := os.read(ours, 4096):
                shown += block
    os.close(ours)
    assert b"Converting fields" in shown
    assert b"7/7" in shown


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "auxstage", "--help"]
    imported = {
        line.split()[-1]
        for line in subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    }
    assert "click" in imported
    assert not imported & {"numpy", "eccodes", "h5py", "netCDF4", "fastapi", "sqlalchemy", "dbos", "httpx"}
