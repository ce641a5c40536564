"""The types that every converter takes and returns."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, Protocol

from auxstage.converters.forecasts import origin as origins
from auxstage.converters.forecasts.spec import MISSION, ForecastSpec
from auxstage.converters.names import grid_name

MAX_FAULTS_SHOWN = 10

Progress = Callable[[int, int], None]
"""Called with the units of work done so far and their total."""


class InputError(Exception):
    """An error for which the input is at fault.

    Each of its `faults` is one line: the file, the cause and the remedy.
    """

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        message = " ".join(self.faults[:MAX_FAULTS_SHOWN])
        if (more := len(self.faults) - MAX_FAULTS_SHOWN) > 0:
            message += f" (And {more} more; `auxstage check` lists all.)"
        return message


@dataclass(frozen=True)
class Source:
    """An input file, with the name that its sender knows it by."""

    path: Path
    name: str

    @classmethod
    def of(cls, file: "str | os.PathLike[str] | Source") -> "Source":
        """Return a `Source` as it is, or make one that is named by its path."""
        return file if isinstance(file, Source) else cls(Path(file), os.fspath(file))

    def error(self, *causes: str) -> InputError:
        """Return an `InputError` with one fault for each cause, each starting with this file's name."""
        return InputError(*(f"{self.name}: {cause}" for cause in causes))


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of a conversion, which are the flags of `auxstage convert`.

    Times without a zone are UTC.
    """

    mode: str = "OFFL"
    start: datetime | None = None
    stop: datetime | None = None
    compress: int = 3
    shuffle: bool = True
    jobs: int | None = None
    per_step: bool = False
    type: str | None = None
    grid: str | None = None
    fields: tuple[str, ...] = ()
    parts: bool = False
    """Write material for `met.join`: a file per step, and z in a file of its own."""
    origin: str | None = None
    """Take only forecasts of this origin, such as `ecmf/ea/*/0005`."""
    forecast: ForecastSpec = field(default_factory=ForecastSpec)
    """The mission, types and classes that forecasts are written for, and their limits."""
    mission: str | None = None
    """Convert for this mission of those in `types`. By default it is the first that takes such files."""
    nise_copy: tuple[str, str, str] = (MISSION, "OPER", "AUX_NISERG")
    """The mission, class and type of regridded NISE files. With `types`, those say."""

    def __post_init__(self) -> None:
        for end in ("start", "stop"):
            if (time := getattr(self, end)) is not None and time.tzinfo is None:
                object.__setattr__(self, end, time.replace(tzinfo=UTC))
        if self.grid is not None:
            object.__setattr__(self, "grid", grid_name(self.grid))
        if self.origin is not None:
            object.__setattr__(self, "origin", origins.parse(self.origin))
        if self.mode not in ("OFFL", "NRTI"):
            raise ValueError(f"mode must be OFFL or NRTI, not {self.mode!r}")
        if not 0 <= self.compress <= 9:
            raise ValueError(f"compress must be 0 to 9, not {self.compress}")
        if self.jobs is not None and self.jobs < 1:
            raise ValueError(f"jobs must be at least 1, not {self.jobs}")
        if self.start and self.stop and self.stop < self.start:
            raise ValueError("stop is before start")


@dataclass(frozen=True)
class Output:
    """A file that a converter made or certified."""

    path: Path
    mission: str
    type: str
    file_class: str
    validity_start: datetime
    validity_stop: datetime
    generated_at: datetime
    details: Mapping[str, Any] = field(repr=False)
    """What only the format knows about the file, as JSON."""
    name: str = ""
    """The name that processors get. By default it is the path's, but a certified file's may differ."""
    is_time_given: bool = False
    """Whether its name or its sender gave the generation time."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.name or self.path.name)


@dataclass(frozen=True, kw_only=True)
class Description:
    """What a file's content says about it. A field that it does not give is None.

    Times without a zone are UTC.
    """

    type: str | None = None
    missions: tuple[str, ...] = ()
    """The names that it gives its mission. One must be a pack's name or alias."""
    file_class: str | None = None
    validity_start: datetime | None = None
    validity_stop: datetime | None = None
    generated_at: datetime | None = None
    name: str | None = None
    """The file name that processors get."""
    path: Path | None = None
    """A converted file, which is stored instead of the delivered one."""
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for key in ("validity_start", "validity_stop", "generated_at"):
            if time := getattr(self, key):
                object.__setattr__(
                    self, key, time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
                )


@dataclass(frozen=True)
class Conversion:
    """The files that a conversion wrote, and its warnings."""

    files: tuple[Output, ...]
    warnings: tuple[str, ...]
    mismatches: tuple[str, ...] = ()
    """The faults that screening found, for which the service rejects. `convert` also warns of each."""


ValueKind = Literal["number", "infinity", "fill", "NaN"]


@dataclass(frozen=True)
class NonNumbers:
    """How many of the values that differ turn from one kind into another, where not both are numbers."""

    old: ValueKind
    new: ValueKind
    count: int


@dataclass(frozen=True)
class Change:
    """One way in which a file differs from an earlier one."""

    kind: Literal["added", "removed", "type", "shape", "values", "attribute", "key"]
    subject: str
    """A variable's path, `path:attribute`, or a configuration key."""
    old: str | None = None
    new: str | None = None
    differing: int | None = None
    """For `values`: how many differ. Then follow their total, the largest difference, and its index."""
    total: int | None = None
    largest_difference: float | None = None
    at: tuple[int, ...] | None = None
    non_numbers: tuple[NonNumbers, ...] = ()
    """Those of `differing` that are NaN, fill or infinite on a side. No difference is measured for them."""


class Converter(Protocol):
    """The module of a format that can be converted.

    Recognising is cheap and pure Python; only `convert` may load a C library.
    """

    def recognises(self, head: bytes) -> bool:
        """Return whether a file that starts with these bytes is of this format."""

    def is_whole(self, path: Path) -> bool:
        """Return whether the file's own structure shows that it was written to its end."""

    def convert(
        self, sources: Sequence[Source], out: Path, options: Options, progress: Progress
    ) -> Conversion:
        """Convert the sources into the empty folder `out`, or raise `InputError`."""
