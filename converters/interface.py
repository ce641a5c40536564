"""What every converter takes and gives."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, Protocol

from auxstage.converters.names import grid_name

MAX_FAULTS_SHOWN = 10

Progress = Callable[[int, int], None]
"""Called with the units of work done so far and their total."""


class InputError(Exception):
    """The input is at fault. Each fault is one line: the file, the cause and the remedy."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        more = len(self.faults) - MAX_FAULTS_SHOWN
        rest = [f"(And {more} more; `auxstage check` lists all.)"] if more > 0 else []
        return " ".join([*self.faults[:MAX_FAULTS_SHOWN], *rest])


@dataclass(frozen=True)
class Source:
    """An input file, with the name that its sender knows it by."""

    path: Path
    name: str

    @classmethod
    def of(cls, file: "str | os.PathLike[str] | Source") -> "Source":
        return file if isinstance(file, Source) else cls(Path(file), os.fspath(file))

    def error(self, *causes: str) -> InputError:
        return InputError(*(f"{self.name}: {cause}" for cause in causes))


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to convert. The fields are the flags of `auxstage convert`; times without a zone are UTC."""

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

    def __post_init__(self) -> None:
        for end in ("start", "stop"):
            if (time := getattr(self, end)) is not None and time.tzinfo is None:
                object.__setattr__(self, end, time.replace(tzinfo=UTC))
        if self.grid is not None:
            object.__setattr__(self, "grid", grid_name(self.grid))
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
    """By default the path's. A file that is kept as it is may lie under another."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.name or self.path.name)


@dataclass(frozen=True, kw_only=True)
class Description:
    """What a file's content says of it. None says nothing, and times without a zone are UTC."""

    type: str | None = None
    missions: tuple[str, ...] = ()
    """The names that it gives its mission. One must be a pack's name or alias."""
    file_class: str | None = None
    validity_start: datetime | None = None
    validity_stop: datetime | None = None
    generated_at: datetime | None = None
    name: str | None = None
    """Under which processors get it."""
    path: Path | None = None
    """A converted file, which is kept in its place."""
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for key in ("validity_start", "validity_stop", "generated_at"):
            if time := getattr(self, key):
                object.__setattr__(
                    self, key, time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
                )


@dataclass(frozen=True)
class Conversion:
    files: tuple[Output, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Change:
    """One way in which a file differs from an earlier one."""

    kind: Literal["added", "removed", "type", "shape", "values", "attribute", "key"]
    subject: str
    """A variable's path, `path:attribute`, or a configuration key."""
    old: str | None = None
    new: str | None = None
    differing: int | None = None
    """Of `values`: how many differ, of how many, the largest difference, and its index."""
    total: int | None = None
    largest_difference: float | None = None
    at: tuple[int, ...] | None = None


class Converter(Protocol):
    """A format. Recognising is cheap and pure Python; only `convert` may load a C library."""

    def recognises(self, head: bytes) -> bool:
        """Whether a file that starts with these bytes is of this format."""

    def is_whole(self, path: Path) -> bool:
        """Whether the file's own structure shows that it was written to its end."""

    def convert(
        self, sources: Sequence[Source], out: Path, options: Options, progress: Progress
    ) -> Conversion:
        """Write into the empty folder `out`, or raise `InputError`."""
