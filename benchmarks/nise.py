"""`auxstage convert` of a NISE day to N640, beside the plain way."""

import sys
from datetime import date
from pathlib import Path

import netCDF4
import numpy as np

from auxstage.converters.samples import nise
from benchmarks.inputs import Inputs
from benchmarks.measure import (
    AUXSTAGE,
    Command,
    emptied,
    peak_mib,
    ratios,
    row,
    size_mib,
    spread,
    table,
    undisturbed_seconds,
)


def against_baseline(inputs: Inputs, rounds: int) -> None:
    out, file = inputs.work / "out", inputs.work / "input" / "NISE_SSMISF18_20171128.HDFEOS"
    file.parent.mkdir(parents=True, exist_ok=True)
    # Published files are not compressed.
    nise.write(file, date(2017, 11, 28), deflate=False)
    commands: dict[str, Command] = {
        "plain_nise.py": [sys.executable, Path(__file__).with_name("plain_nise.py"), out, file],
        "auxstage": [AUXSTAGE, "convert", file, "--out", out],
    }
    times: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(rounds):
        for name, command in commands.items():
            times[name].append(undisturbed_seconds(command, out))

    table("converter", "seconds", "share of the baseline's time", "output MiB", "peak MiB")
    written = []
    for name, command in commands.items():
        emptied(out)
        memory, share = peak_mib(command), spread(ratios(times[name], times["plain_nise.py"]))
        row(name, spread(times[name]), share, f"{size_mib(out):.2f}", f"{memory:.0f}")
        written.append(_variables(out))
    plain, ours = written
    if differing := [name for name in plain | ours if not np.array_equal(plain.get(name), ours.get(name))]:
        raise SystemExit(f"The two outputs differ in {', '.join(differing)}.")


def _variables(out: Path) -> dict[str, np.ndarray]:
    (path,) = out.iterdir()
    with netCDF4.Dataset(path) as dataset:
        dataset.set_auto_mask(False)
        return {name: variable[:] for name, variable in dataset.variables.items()}
