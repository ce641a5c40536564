"""Made-up inputs that look like the Earth on a map, for the demo. Only `write` loads a format's library."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from auxstage.converters.c_libraries import one_at_a_time
from auxstage.converters.interface import Progress

LABEL = "Synthetic data made by auxstage demo. Not for processing."


@dataclass(frozen=True)
class Forecast:
    """A GRIB file with some steps of a run. Steps are in hours; step 0 is the surface geopotential."""

    name: str
    analysis: datetime
    steps: Sequence[int]
    levels: Sequence[int]


@dataclass(frozen=True)
class Snow:
    """A day of NISE."""

    name: str
    day: datetime
    produced: datetime


@dataclass(frozen=True)
class NetCdf:
    """A NetCDF file: TM5 output if it has `times`, or else a table.

    A later `revision` of a table differs a little.
    """

    name: str
    type: str
    layout: Mapping[str, Any]
    times: Sequence[datetime] = ()
    revision: int = 0


@dataclass(frozen=True)
class Configuration:
    """A configuration file, whose `syntax` is `key-value`, `namelist` or `disamar`."""

    name: str
    syntax: str


@dataclass(frozen=True)
class Tar:
    """An uncompressed tar archive of other samples."""

    name: str
    members: Sequence["Sample"]


Sample = Forecast | Snow | NetCdf | Configuration | Tar


@one_at_a_time
def write(sample: Sample, folder: Path, progress: Progress) -> Path:
    """Write the sample into the folder, and return its path. `progress` is only there for `Isolation.run`."""
    from auxstage.converters.samples import writing

    return writing.write(sample, folder)
