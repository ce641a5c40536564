"""What can happen. Times are those of `tests.reference`, and steps are in hours."""

from dataclasses import dataclass
from typing import NamedTuple

from tests.reference import Item

SURFACE = ("sp", "tco3", "ci", "sd", "u10", "v10", "fal", "asn", "hcc")
LEVELS = (100, 137)


class Field(NamedTuple):
    variable: str
    step: int
    level: int | None = None


@dataclass(frozen=True)
class Grib:
    """A file of one run. A later `issue` has other values, and `edition` is that of the surface fields."""

    run: int
    fields: tuple[Field, ...]
    edition: int
    issue: int = 0
    is_gzipped: bool = False
    is_cut_short: bool = False


@dataclass(frozen=True)
class Send:
    """Products that are kept as they come. Several, or one of several files, go in a tar."""

    items: tuple[Item, ...]
    activate: bool = False


@dataclass(frozen=True)
class Register:
    items: tuple[Item, ...]


@dataclass(frozen=True)
class Withdraw:
    item: Item


@dataclass(frozen=True)
class Reinstate:
    item: Item


@dataclass(frozen=True)
class Schedule:
    """Activate a table as of a later time."""

    item: Item
    time: int


@dataclass(frozen=True)
class RollBack:
    pass


@dataclass(frozen=True)
class DeclareLost:
    run: int


@dataclass(frozen=True)
class DeclareFound:
    run: int


@dataclass(frozen=True)
class Retain:
    pass


@dataclass(frozen=True)
class Ask:
    """Each question is a processor, a mode, a start and a stop."""

    questions: tuple[tuple[str, str, int, int], ...]


@dataclass(frozen=True)
class AskAgain:
    """For the offline granules that were blocked."""


@dataclass(frozen=True)
class Inspect:
    pass


Event = (Grib | Send | Register | Withdraw | Reinstate | Schedule | RollBack | DeclareLost | DeclareFound) | (
    Retain | Ask | AskAgain | Inspect
)
