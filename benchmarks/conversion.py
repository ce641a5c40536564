"""`auxstage convert` beside the plain way and its peers, and over one to ten steps."""

import shutil
import sys
from math import ceil
from pathlib import Path
from statistics import median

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
    out = inputs.work / "out"
    table(
        "input", "converter", "seconds", "speed, times the baseline's", "output MiB", "size ratio", "peak MiB"
    )
    for packing in ("simple", "CCSDS"):
        files = inputs.step(3, ccsds=packing == "CCSDS")
        commands: dict[str, Command] = {
            "plain_convert.py": [sys.executable, inputs.tools / "plain_convert.py", out, *files],
            "auxstage": [AUXSTAGE, "convert", *files, "--out", out],
        }
        times: dict[str, list[float]] = {name: [] for name in commands}
        sizes = {}
        for _ in range(rounds):
            for name, command in commands.items():
                times[name].append(undisturbed_seconds(command, out))
                sizes[name] = size_mib(out)
        baseline = times["plain_convert.py"]
        for name, command in commands.items():
            emptied(out)
            speed, size = spread(ratios(baseline, times[name])), sizes[name] / sizes["plain_convert.py"]
            memory = f"{peak_mib(command):.0f}"
            row(packing, name, spread(times[name]), speed, f"{sizes[name]:.0f}", f"{size:.3f}", memory)
        if packing == "simple":
            _peers(files[1], out, median(baseline))


def _peers(profiles: Path, out: Path, baseline: float) -> None:
    """Time the peers once each, on t and q alone: they are slow, and neither takes both files in one go."""
    peers: dict[str, Command] = {
        "cfgrib": [sys.executable, Path(__file__).with_name("with_cfgrib.py"), out, profiles],
        "cdo": ["cdo", "-s", "-f", "nc4", "-z", "zip_3", "copy", profiles, out / "profiles.nc"],
    }
    for name, command in peers.items():
        if not shutil.which(command[0]):
            row("simple, t and q", name, "not installed", "", "", "", "")
            continue
        taken, size = undisturbed_seconds(command, out), size_mib(out)
        emptied(out)
        memory = f"{peak_mib(command):.0f}"
        row("simple, t and q", name, f"{taken:.2f}", f"{baseline / taken:.2f}", f"{size:.0f}", "", memory)


def over_steps(inputs: Inputs, rounds: int) -> None:
    out = inputs.work / "out"
    table("steps", "seconds", "seconds a step", "peak MiB")
    for count in (1, 4, 10):
        command: Command = [AUXSTAGE, "convert", *inputs.steps(count), "--out", out]
        # Long runs vary less, so they are fewer and none is repeated.
        times = [undisturbed_seconds(command, out, tries=1) for _ in range(ceil(rounds / count))]
        emptied(out)
        row(count, spread(times), f"{median(times) / count:.2f}", f"{peak_mib(command):.0f}")
