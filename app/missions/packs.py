"""The shape of a mission pack, and its loader."""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.resources import files

from pydantic import BaseModel, ConfigDict

from auxstage.selection.errors import unknown


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class ProductType(_Table):
    description: str


class Forecast(_Table):
    offline_steps: tuple[int, ...]
    """The steps, in hours, of the OFFL file."""
    split_after: int
    """The last step, in hours, of the first product in the split packaging."""


class Mission(_Table):
    name: str
    title: str
    file_classes: tuple[str, ...]
    types: dict[str, ProductType]
    forecast: Forecast | None = None

    def type_named(self, name: str) -> str:
        return _spelled("type", name, self.types)

    def class_named(self, name: str) -> str:
        return _spelled("file class", name, self.file_classes)


@dataclass(frozen=True)
class Missions:
    by_name: dict[str, Mission]

    def named(self, name: str) -> Mission:
        return self.by_name[_spelled("mission", name, self.by_name)]


def load_missions() -> Missions:
    packs = (entry for entry in files(__package__).iterdir() if entry.name.endswith(".toml"))
    missions = (Mission.model_validate(tomllib.loads(pack.read_text("utf-8"))) for pack in packs)
    return Missions({mission.name: mission for mission in missions})


def _spelled(what: str, given: str, known: Iterable[str]) -> str:
    """A query may use any letter case, and drop trailing underscores."""
    spellings = {name.upper().rstrip("_"): name for name in known}
    try:
        return spellings[given.strip().upper().rstrip("_")]
    except KeyError:
        raise unknown(what, given, spellings.values()) from None
