"""Full-size forecast steps, generated once into the work folder."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Inputs:
    tools: Path
    """The folder with `make_forecast.py` and `plain_convert.py`."""
    work: Path
    muninn_python: Path

    def step(self, hours: int, *, ccsds: bool = False) -> list[Path]:
        """The surface file, then the profile file."""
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
        return [path for number in range(1, count + 1) for path in self.step(3 * number)]


def read_into_page_cache(path: Path) -> None:
    with path.open("rb") as file:
        while file.read(1 << 20):
            pass
