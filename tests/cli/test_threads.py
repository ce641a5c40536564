"""The commands that compute keep OpenBLAS from starting its threads, which would spin while idle."""

import subprocess
import sys

import pytest

from auxstage.converters import convert
from tests.forecast_files import profile

# OpenBLAS reads the variable once, as numpy loads. That may be in a child process.
WATCHED = """
import os, sys
from auxstage.cli import main

def watch(event, arguments):
    if event == "import" and arguments[0] == "numpy":
        with open("threads", "a") as file:
            print(os.environ.get("OPENBLAS_NUM_THREADS"), file=file)

sys.addaudithook(watch)
main.auxstage()
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "convert in/input.grib --out out",
        "check in/input.grib",
        "quicklook {} --field t --out map.png",
        "sample {} --points in/points.csv --fill --out points.nc",
    ],
)
def test_numpy_loads_with_one_thread(command, write, tmp_path, monkeypatch):
    converted = convert(write(profile()), tmp_path).files[0].path.name
    write(b"time,lat,lon\n2017-11-28T15:00,1,2\n", "points.csv")
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    words = [sys.executable, "-c", WATCHED, *command.format(converted).split()]
    subprocess.run(words, cwd=tmp_path, timeout=120)
    assert set((tmp_path / "threads").read_text().split()) == {"1"}
