"""Time whole processes, and watch their memory."""

import compileall
import os
import shutil
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

import auxstage.converters

MIB = 1 << 20
AUXSTAGE = Path(sys.executable).with_name("auxstage")

Command = Sequence[str | Path]


def compile_auxstage() -> None:
    """Compile the source, as pip does on installing.

    From a checkout, Python may be set to compile it anew at every start.
    """
    for package in (auxstage, auxstage.converters):
        compileall.compile_dir(package.__path__[0], quiet=1)


def undisturbed_seconds(command: Command, out: Path, tries: int = 3) -> float:
    """Time a command that writes into an empty `out`.

    Of up to `tries` runs, the first of which a hypervisor took under 2% counts.
    """
    runs = []
    while len(runs) < tries:
        emptied(out)
        stolen = psutil.cpu_times().steal
        taken = seconds(command)
        runs.append(((psutil.cpu_times().steal - stolen) / taken / (os.cpu_count() or 1), taken))
        if runs[-1][0] < 0.02:
            break
    return min(runs)[1]


def seconds(command: Command) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def peak_mib(command: Command) -> float:
    """Measure a command's peak memory in a run of its own, because sampling takes time from the process."""
    with (
        subprocess.Popen(command, stdout=subprocess.DEVNULL) as process,
        watch_memory(process.pid) as samples,
    ):
        if process.wait():
            raise subprocess.CalledProcessError(process.returncode, command)
    return max(samples)


@contextmanager
def watch_memory(pid: int, kind: str = "rss") -> Iterator[list[float]]:
    """Sample the sum over a process and its descendants, in MiB."""
    samples: list[float] = []
    done, root = threading.Event(), psutil.Process(pid)

    def sample() -> None:
        while not done.wait(0.02):
            with suppress(psutil.Error):
                family = [root, *root.children(recursive=True)]
                usage = (p.memory_info() if kind == "rss" else p.memory_full_info() for p in family)
                samples.append(sum(getattr(used, kind) for used in usage) / MIB)

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield samples
    finally:
        done.set()
        sampler.join()


def emptied(folder: Path) -> Path:
    """Empty a folder and flush, so that one run does not pay for the writes of the last."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    os.sync()
    return folder


def size_mib(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.iterdir()) / MIB


def spread(values: Sequence[float]) -> str:
    """Format the median, then the range."""
    median = f"{statistics.median(values):.2f}"
    return median if len(values) == 1 else f"{median} ({min(values):.2f} to {max(values):.2f})"


def ratios(numerators: Sequence[float], denominators: Sequence[float]) -> list[float]:
    """Return the ratios round by round, because a shared machine's speed drifts."""
    return [a / b for a, b in zip(numerators, denominators, strict=True)]


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def table(*headings: str) -> None:
    print()
    row(*headings)
    row(*("---" for _ in headings))
