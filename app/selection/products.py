"""Products and their files: what a selection chooses among."""

import re
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from functools import cached_property

from auxstage.selection.windows import bound_to_micros

_COLLECTION = re.compile(r"_\d{5}_(\d\d)_\d{6}_\d{8}T\d{6}")


class Kind(StrEnum):
    """How a product came to be, and whether time or the baseline chooses it."""

    ASSEMBLED = "assembled"
    """Joined from the steps of a forecast run. Its type is a dynamic one too."""
    DYNAMIC = "dynamic"
    """Chosen by time, and delivered or registered whole."""
    SEMI_STATIC = "semi-static"


@dataclass(frozen=True)
class File:
    """One immutable file of a product, with its own validity."""

    name: str
    size: int | None
    sha256: str | None
    validity_start: datetime
    validity_stop: datetime
    url: str | None = None
    """Where a registered file is kept. Only such a file may lack a size and a checksum."""

    @cached_property
    def span(self) -> tuple[int, int]:
        """Return the start and stop of the validity, in microseconds."""
        return bound_to_micros(self.validity_start), bound_to_micros(self.validity_stop)


@dataclass(frozen=True)
class Product:
    """One version of a product. Open ends of its validity are `OPEN_START` and `OPEN_STOP`."""

    id: str
    name: str
    mission: str
    type: str
    file_class: str
    validity_start: datetime
    validity_stop: datetime
    generated_at: datetime
    files: tuple[File, ...]
    kind: Kind = Kind.DYNAMIC
    is_candidate: bool = False
    """Semi-static, and never activated."""
    origin: str | None = None
    """A forecast's centre/class/stream/expver, with `*` for a key that it does not state."""

    @cached_property
    def span(self) -> tuple[int, int]:
        """Return the start and stop of the validity, in microseconds."""
        return bound_to_micros(self.validity_start), bound_to_micros(self.validity_stop)

    @cached_property
    def recency(self) -> tuple[datetime, str, str]:
        """Return the sort key that breaks a tie: the generation time, then the name, then the id."""
        return self.generated_at, self.name, self.id

    @cached_property
    def collection(self) -> int:
        """Return the collection that a Level 1 or 2 name gives after its orbit, or else 0."""
        return int(found[1]) if (found := _COLLECTION.search(self.name)) else 0

    @property
    def checksums(self) -> tuple[str | None, ...]:
        """Return the SHA-256 of each file, or None for a registered file that has none."""
        return tuple(file.sha256 for file in self.files)
