"""What can happen. Times are those of `tests.reference`, and steps are in hours."""

from dataclasses import dataclass
from typing import NamedTuple

from tests.reference import Item

SURFACE = ("sp", "tco3", "ci", "sd", "u10", "v10", "fal", "asn", "hcc")
LEVELS = (100, 137)
# With the variable that each spoils.
FLAWS = {"in °C": "t", "in hPa": "sp", "in Dobson units": "tco3", "all missing": "u10"}
FOREIGN_ORIGINS = ("a test suite", "ERA5")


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
    flaw: str | None = None
    """One of `FLAWS`, which makes it well formed and wrong."""
    origin: str | None = None
    """One of `FOREIGN_ORIGINS`, or None for ECMWF's operational suite."""


@dataclass(frozen=True)
class Send:
    """Products that are kept as they come. Several, or one of several files, go in a tar."""

    items: tuple[Item, ...]
    activate: bool = False
    issue: int = 0
    """A later one has other bytes under the same names."""
    is_all_nan: bool = False


@dataclass(frozen=True)
class WithdrawDelivery:
    sent: Grib | Send


@dataclass(frozen=True)
class ReinstateDelivery:
    sent: Grib | Send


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


Action = Withdraw | Reinstate | WithdrawDelivery | ReinstateDelivery | Schedule | RollBack
Event = Grib | Send | Register | Action | DeclareLost | DeclareFound | Retain | Ask | AskAgain | Inspect
