"""`auxstage convert --grid` beside cdo and mir, and its memory at ECMWF's full resolution."""

import os
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from auxstage.converters.samples.grib import message, wave
from benchmarks.inputs import Inputs, hours_of, read_into_page_cache
from benchmarks.measure import (
    AUXSTAGE,
    Command,
    emptied,
    peak_mib,
    ratios,
    row,
    spread,
    table,
    undisturbed_seconds,
)
from tests import downloads
from tests.forecast_files import RUN, T, changed

LEVELS = range(1, 138)


def against_peers(inputs: Inputs, rounds: int) -> None:
    """Time a step of temperature on 137 levels to N320. mir has its weights on disk already."""
    out, target = inputs.work / "out", inputs.work / "input" / "N320.grib"
    os.environ["MIR_CACHE_PATH"] = str(inputs.work / "mir")
    table("from", "program", "seconds", "times as long as auxstage", "peak MiB")
    for name, source, to_points in (
        ("T639", _harmonics(inputs, 639, 3), ["-sp2gp,linear"]),
        ("0.25°", _regular(inputs), []),
    ):
        target.write_bytes(message(T, RUN, 0, wave(0, 320), order=320))
        cdo = ["cdo", "-s", "-P", "2", "-f", "nc4", "-z", "zip_1", f"remapbil,{target}", *to_points]
        commands: dict[str, Command] = {
            "auxstage": [AUXSTAGE, "convert", source, "--grid", "N320", "--out", out],
            "mir": [sys.executable, Path(__file__).with_name("with_mir.py"), source, out / "t.grib", "N320"],
            **({"cdo": [*cdo, source, out / "t.nc"]} if shutil.which("cdo") else {}),
        }
        memory = {program: (emptied(out), peak_mib(command))[1] for program, command in commands.items()}
        times: dict[str, list[float]] = {program: [] for program in commands}
        for _ in range(rounds):
            for program, command in commands.items():
                times[program].append(undisturbed_seconds(command, out, tries=1))
        for program, taken in times.items():
            row(
                name,
                program,
                f"{median(taken):.1f}",
                spread(ratios(taken, times["auxstage"])),
                f"{memory[program]:.0f}",
            )


def over_steps(inputs: Inputs, _rounds: int) -> None:
    """Measure T1279 to N640 on 137 levels, for one step and for four."""
    out = inputs.work / "out"
    table("steps of T1279 to N640", "seconds a step", "peak MiB")
    for count in (1, 4):
        sources = [_harmonics(inputs, 1279, hours) for hours in hours_of(count)]
        command: Command = [AUXSTAGE, "convert", *sources, "--grid", "N640", "--out", out]
        taken = undisturbed_seconds(command, out, tries=1)
        emptied(out)
        row(count, f"{taken / count:.1f}", f"{peak_mib(command):.0f}")


def _harmonics(inputs: Inputs, waves: int, hours: int) -> Path:
    """Return a step of random waves, whose variance falls with their number as the atmosphere's does."""
    degrees = np.concatenate([np.arange(order, waves + 1) for order in range(waves + 1)]).repeat(2)
    parts = np.random.default_rng(hours).normal(0, 3, len(degrees)) / (1 + degrees) ** 1.6
    parts[0], parts[1 : 2 * waves + 2 : 2] = 250, 0
    form = downloads.spectral(waves) | dict.fromkeys(("JS", "KS", "MS"), 20)
    return _on_all_levels(inputs.work / "input" / f"T{waves}-{hours}.grib", form, parts, hours)


def _regular(inputs: Inputs) -> Path:
    def values(latitudes: Any, longitudes: Any) -> Any:
        return downloads.formula(T)(latitudes, longitudes) + np.random.default_rng(0).normal(
            0, 0.2, len(latitudes)
        )

    return _on_all_levels(inputs.work / "input" / "regular.grib", downloads.regular(1440, 721), values, 3)


def _on_all_levels(path: Path, form: Mapping[str, Any], values: Any, hours: int) -> Path:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        first = downloads.field(T, form, values, step=hours, level=1, bitsPerValue=16)
        path.write_bytes(b"".join(changed(first, level=level) for level in LEVELS))
    read_into_page_cache(path)
    return path
