"""What a MET file holds, in a form that can be stored and compared without opening the file."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from dataclasses import field as dataclass_field
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from auxstage.converters.interface import Output
from auxstage.converters.met.layout import MISSION
from auxstage.converters.names import conventional_name
from auxstage.converters.screening.statistics import Statistics


class Field(NamedTuple):
    """One horizontal field of a run. `step` is in seconds; `level` is 0 at the surface."""

    step: int
    variable: str
    level: int = 0


Z = Field(0, "z")
"""The surface elevation belongs to the whole run, and adds no step."""


class Regridding(NamedTuple):
    """What a field came from, and how it got onto its grid. The names are those of the attributes."""

    source_parameter: str
    source_grid: str
    regridding_method: str


def step_label(step: int) -> str:
    """Format a step in seconds as hours after the analysis, such as `T+3`."""
    return f"T+{step / 3600:g}"


def run_label(analysis: datetime) -> str:
    """Name a run for a message, such as `the 2017-11-28T12:00Z run`."""
    return f"the {analysis:%Y-%m-%dT%H:%MZ} run"


def steps_of(fields: Iterable[Field]) -> list[int]:
    """Return the distinct steps of the fields, in seconds and in order. `Z` adds none."""
    return sorted({field.step for field in fields if field != Z})


def levels_of(fields: Iterable[Field]) -> list[int]:
    """Return the distinct model levels of the fields, in order. Surface fields add none."""
    return sorted({field.level for field in fields if field.level})


@dataclass(frozen=True)
class Content:
    """The description of a MET file: its type, run, grid, vertical coordinate and fields."""

    type: str
    analysis: datetime
    grid: str
    """The `Grid.name`, which is equal exactly when the grids are."""
    pv: tuple[float, ...]
    """The model's half levels, all A and then all B. Empty at the surface."""
    fields: Mapping[Field, str]
    """A digest of each field's values."""
    rank: tuple[int, ...] = ()
    """The precedence of a part that holds only `z`, or only an `sp` that comes from `lnsp`.

    A run takes the highest `z`, and any other `sp` before this one, in whatever order they come.
    """
    mission: str = MISSION
    origin: str = ""
    """As `forecasts.origin` writes it. Release 0.1.0 recorded none."""
    statistics: Mapping[Field, Statistics] = dataclass_field(default_factory=dict, compare=False)
    """They follow from the values, so they are no part of `digest`. Release 0.1.0 recorded none."""
    regridded: Mapping[Field, Regridding] = dataclass_field(default_factory=dict, compare=False)
    """Empty unless a grid was asked for. It is no part of `digest` either."""

    @cached_property
    def steps(self) -> list[int]:
        """Return the file's steps, in seconds and in order."""
        return steps_of(self.fields)

    @cached_property
    def levels(self) -> list[int]:
        """Return the file's model levels in order. A file of surface fields has none."""
        return levels_of(self.fields)

    @property
    def lowest_model_level(self) -> int:
        """Return the number of the model's level nearest the ground, even if the file lacks it."""
        return len(self.pv) // 2 - 1

    @property
    def shape(self) -> tuple[str, tuple[float, ...], list[int]]:
        """Return the grid, coefficients and levels, which steps must share to be in one file or product."""
        return self.grid, self.pv, self.levels

    @property
    def validity(self) -> tuple[datetime, datetime]:
        """Return the times of the first and last steps. For `z` alone, both are the analysis time."""
        steps = self.steps or [0]
        return self.analysis + timedelta(seconds=steps[0]), self.analysis + timedelta(seconds=steps[-1])

    @cached_property
    def digest(self) -> str:
        """Return a SHA-256 of the whole description, including the digests of the fields."""
        return hashlib.sha256(json.dumps(self.to_json()).encode()).hexdigest()

    def position(self, field: Field) -> tuple[int, ...]:
        """Return the field's index in its variable, in the dimensions before `rgrid`."""
        if field == Z:
            return ()
        time = self.steps.index(field.step)
        return (time, self.levels.index(field.level)) if field.level else (time,)

    def name(self, file_class: str) -> str:
        """Return the conventional name of the file. Its generation time is the analysis time."""
        return conventional_name(self.mission, file_class, self.type, *self.validity, self.analysis)

    def describe(self, path: Path, file_class: str) -> Output:
        """Return the `Output` for a file at `path` that holds this content."""
        details = self.to_json()
        if self.statistics:
            details["statistics"] = [
                field._asdict() | statistics._asdict()
                for field, statistics in sorted(self.statistics.items())
            ]
        if self.regridded:
            details["regridded"] = [[*field, *how] for field, how in sorted(self.regridded.items())]
        return Output(path, self.mission, self.type, file_class, *self.validity, self.analysis, details)

    def to_json(self) -> dict[str, Any]:
        """Return the form that `digest` is computed from. With the statistics, it is a file's details."""
        stored: dict[str, Any] = {
            "type": self.type,
            "analysis": self.analysis.isoformat(),
            "grid": self.grid,
            "pv": list(self.pv),
            "fields": [[*field, digest] for field, digest in sorted(self.fields.items())],
        }
        if self.rank:
            stored["rank"] = list(self.rank)
        if self.mission != MISSION:
            stored["mission"] = self.mission
        if self.origin:
            stored["origin"] = self.origin
        return stored

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Return the content that a file's details describe."""
        fields = {Field(step, variable, level): digest for step, variable, level, digest in stored["fields"]}
        analysis = datetime.fromisoformat(stored["analysis"])
        pv, rank = tuple(stored["pv"]), tuple(stored.get("rank", ()))
        statistics = {
            Field(*map(row.get, Field._fields)): Statistics(*map(row.get, Statistics._fields))
            for row in stored.get("statistics", ())
        }
        source = stored.get("mission", MISSION), stored.get("origin", "")
        regridded = {Field(*row[:3]): Regridding(*row[3:]) for row in stored.get("regridded", ())}
        return cls(stored["type"], analysis, stored["grid"], pv, fields, rank, *source, statistics, regridded)
