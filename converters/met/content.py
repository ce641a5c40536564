"""What a MET file holds, in a form that can be stored and compared without opening the file."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from auxstage.converters.interface import Output
from auxstage.converters.met.layout import MISSION
from auxstage.converters.names import conventional_name


class Field(NamedTuple):
    """One horizontal field of a run. `step` is in seconds; `level` is 0 at the surface."""

    step: int
    variable: str
    level: int = 0


Z = Field(0, "z")
"""The surface elevation belongs to the whole run, and adds no step."""


def step_label(step: int) -> str:
    return f"T+{step / 3600:g}"


def run_label(analysis: datetime) -> str:
    return f"the {analysis:%Y-%m-%dT%H:%MZ} run"


def steps_of(fields: Iterable[Field]) -> list[int]:
    return sorted({field.step for field in fields if field != Z})


def levels_of(fields: Iterable[Field]) -> list[int]:
    return sorted({field.level for field in fields if field.level})


@dataclass(frozen=True)
class Content:
    type: str
    analysis: datetime
    grid: str
    """Equal exactly when the grids are."""
    pv: tuple[float, ...]
    """The model's half levels, all A and then all B. Empty at the surface."""
    fields: Mapping[Field, str]
    """A digest of each field's values."""
    rank: tuple[int, ...] = ()
    """Of `z` alone. The highest goes into its run, in whatever order they come."""

    @cached_property
    def steps(self) -> list[int]:
        return steps_of(self.fields)

    @cached_property
    def levels(self) -> list[int]:
        return levels_of(self.fields)

    @property
    def lowest_model_level(self) -> int:
        return len(self.pv) // 2 - 1

    @property
    def shape(self) -> tuple[str, tuple[float, ...], list[int]]:
        """Only steps of one shape may share a file or a product."""
        return self.grid, self.pv, self.levels

    @property
    def validity(self) -> tuple[datetime, datetime]:
        steps = self.steps or [0]
        return self.analysis + timedelta(seconds=steps[0]), self.analysis + timedelta(seconds=steps[-1])

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self.to_json()).encode()).hexdigest()

    def position(self, field: Field) -> tuple[int, ...]:
        """The field's index in its variable, up to the `rgrid` dimension."""
        if field == Z:
            return ()
        time = self.steps.index(field.step)
        return (time, self.levels.index(field.level)) if field.level else (time,)

    def name(self, file_class: str) -> str:
        return conventional_name(MISSION, file_class, self.type, *self.validity, self.analysis)

    def describe(self, path: Path, file_class: str) -> Output:
        return Output(path, MISSION, self.type, file_class, *self.validity, self.analysis, self.to_json())

    def to_json(self) -> dict[str, Any]:
        return {
            "type": self.type,
            "analysis": self.analysis.isoformat(),
            "grid": self.grid,
            "pv": list(self.pv),
            "fields": [[*field, digest] for field, digest in sorted(self.fields.items())],
            **({"rank": list(self.rank)} if self.rank else {}),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        fields = {Field(step, variable, level): digest for step, variable, level, digest in stored["fields"]}
        analysis = datetime.fromisoformat(stored["analysis"])
        pv, rank = tuple(stored["pv"]), tuple(stored.get("rank", ()))
        return cls(stored["type"], analysis, stored["grid"], pv, fields, rank)
