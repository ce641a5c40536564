"""What a selection chooses among."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from functools import cached_property

from auxstage.selection.windows import bound_to_micros


class Kind(StrEnum):
    ASSEMBLED = "assembled"
    """From the steps of a forecast run."""
    DYNAMIC = "dynamic"
    SEMI_STATIC = "semi-static"


@dataclass(frozen=True)
class File:
    name: str
    size: int | None
    sha256: str | None
    validity_start: datetime
    validity_stop: datetime
    url: str | None = None
    """Where a registered file is kept. Only such a file may lack a size and a checksum."""

    @cached_property
    def span(self) -> tuple[int, int]:
        return bound_to_micros(self.validity_start), bound_to_micros(self.validity_stop)


@dataclass(frozen=True)
class Product:
    """A product as it stood at one moment. Open ends are `OPEN_START` and `OPEN_STOP`."""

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

    @cached_property
    def span(self) -> tuple[int, int]:
        return bound_to_micros(self.validity_start), bound_to_micros(self.validity_stop)

    @cached_property
    def recency(self) -> tuple[datetime, str, str]:
        """What settles a tie."""
        return self.generated_at, self.name, self.id

    @property
    def checksums(self) -> tuple[str | None, ...]:
        return tuple(file.sha256 for file in self.files)
