"""Full-size forecast steps, generated once into the work folder."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Inputs:
    tools: Path
    """The folder with `make_forecast.py` and `plain_convert.py`."""
    work: Path
    muninn_python: Path

    def step(self, hours: int, *, ccsds: bool = False) -> list[Path]:
        """Return the surface file of a step, then its profile file."""
        folder = self.work / "input" / f"{'ccsds' if ccsds else 'simple'}-{hours}"
        if not folder.exists():
            unfinished = folder.with_suffix(".part")
            command = [
                sys.executable,
                str(self.tools / "make_forecast.py"),
                str(unfinished),
                "--steps",
                str(hours),
            ]
            subprocess.run(command + ["--ccsds"] * ccsds, check=True, stdout=subprocess.DEVNULL)
            unfinished.rename(folder)
        paths = sorted(folder.iterdir())
        for path in paths:
            read_into_page_cache(path)
        return paths

    def steps(self, count: int) -> list[Path]:
        """Return the files of so many steps, from T+3 on.

        Each takes a quarter of a minute to generate, so two are made at once.
        """
        with ThreadPoolExecutor(2) as pool:
            return [path for step in pool.map(self.step, hours_of(count)) for path in step]


def hours_of(steps: int) -> range:
    return range(3, 3 * steps + 1, 3)


def read_into_page_cache(path: Path) -> None:
    with path.open("rb") as file:
        while file.read(1 << 20):
            pass
