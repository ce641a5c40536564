"""The options that sampling takes, and its result."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import NDArray

METHODS = ("bilinear", "nearest")
SWATH_DIMENSIONS = ("scanline", "ground_pixel")
MISSING_FLAG = -1


@dataclass(frozen=True, kw_only=True)
class SampleOptions:
    """The options of sampling, which are the flags of `auxstage sample`."""

    method: str = "bilinear"
    """Or `nearest`, for the grid point that the processors take. Flags always take that one."""
    fields: tuple[str, ...] = ()
    """Only these variables. A profile brings its pressure."""
    profiles: bool = True
    """Without them, only the variables that have no levels are taken."""
    fill: bool = False
    """Give a point that no step covers a missing value, and not an error."""
    max_gap: timedelta | None = None
    """Steps up to so far apart cover the time between them. By default it follows from the files."""
    snow_age: timedelta = timedelta(0)
    """How long a day of NISE serves after its end."""
    jobs: int | None = None

    def __post_init__(self) -> None:
        if isinstance(self.fields, str):
            raise TypeError(f"fields must be a tuple of names, such as ({self.fields!r},)")
        if self.method not in METHODS:
            raise ValueError(f"method must be {' or '.join(METHODS)}, not {self.method!r}")
        if self.jobs is not None and self.jobs < 1:
            raise ValueError(f"jobs must be at least 1, not {self.jobs}")
        if min(self.max_gap or timedelta(0), self.snow_age) < timedelta(0):
            raise ValueError("a gap or an age cannot be negative")


@dataclass(frozen=True, eq=False)
class Samples(Mapping[str, "NDArray[Any]"]):
    """Each variable's values by its name. What is missing is NaN, or -1 in a flag."""

    arrays: Mapping[str, "NDArray[Any]"]
    files: tuple[str, ...]
    """The names of the files that the values come from."""
    warnings: tuple[str, ...]

    def __getitem__(self, name: str) -> "NDArray[Any]":
        return self.arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.arrays)

    def __len__(self) -> int:
        return len(self.arrays)
