"""The shape of a mission pack, and its loader."""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from auxstage.selection.errors import unknown


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class ProductType(_Table):
    description: str
    semi_static: bool = False
    """Chosen by the baseline, not by time."""
    format: Literal["netcdf", "nise", "key-value", "namelist", "disamar", "any"] = "netcdf"
    layout: dict[str, dict[str, str]] | None = None
    """In the pack, a table, or the path of a TOML file that holds it."""
    period: Literal["steps", "days", "months"] | None = None
    regridded_as: str | None = None


class Forecast(_Table):
    offline_steps: tuple[int, ...]
    """The steps, in hours, of the OFFL file."""
    split_after: int
    """The last step, in hours, of the first product in the split packaging."""


class Mission(_Table):
    name: str
    title: str
    file_classes: tuple[str, ...]
    modes: tuple[str, ...]
    pin_modes: tuple[str, ...] = ()
    types: dict[str, ProductType]
    forecast: Forecast | None = None

    def type_named(self, name: str) -> str:
        return _spelled("type", name, self.types)

    def class_named(self, name: str) -> str:
        return _spelled("file class", name, self.file_classes)

    def mode_named(self, name: str) -> str:
        return _spelled("mode", name, self.modes)

    def baseline_modes(self, type_: str, mode: str | None) -> tuple[str, ...]:
        """Whose baselines bear on a selection of this type, for one mode or for none in particular."""
        if self.types[type_].semi_static:
            return (mode,) if mode else self.modes
        return (mode,) if mode and mode in self.pin_modes else ()

    def modes_served(self, file_class: str) -> tuple[str, ...]:
        return tuple(mode for mode in self.modes if file_class in (mode, self.file_classes[0]))


@dataclass(frozen=True)
class Missions:
    by_name: dict[str, Mission]

    def named(self, name: str) -> Mission:
        return self.by_name[_spelled("mission", name, self.by_name)]

    def type_named(self, name: str) -> str:
        return _spelled("type", name, (type_ for m in self.by_name.values() for type_ in m.types))

    def class_named(self, name: str) -> str:
        return _spelled("file class", name, (c for m in self.by_name.values() for c in m.file_classes))


def load_missions() -> Missions:
    folder = files(__package__)
    missions = (_load(folder, entry.name) for entry in folder.iterdir() if entry.name.endswith(".toml"))
    return Missions({mission.name: mission for mission in missions})


def _load(folder: Traversable, name: str) -> Mission:
    def read(path: str) -> dict[str, Any]:
        return tomllib.loads(folder.joinpath(path).read_text("utf-8"))

    pack = read(name)
    for declared in pack["types"].values():
        if isinstance(declared.get("layout"), str):
            declared["layout"] = read(declared["layout"])
    return Mission.model_validate(pack)


def _spelled(what: str, given: str, known: Iterable[str]) -> str:
    """A query may use any letter case, and drop trailing underscores."""
    spellings = {name.upper().rstrip("_"): name for name in known}
    try:
        return spellings[given.strip().upper().rstrip("_")]
    except KeyError:
        raise unknown(what, given, spellings.values()) from None
