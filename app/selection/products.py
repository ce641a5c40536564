"""What a selection chooses among."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum


class Kind(StrEnum):
    ASSEMBLED = "assembled"
    """From the steps of a forecast run."""
    DYNAMIC = "dynamic"
    SEMI_STATIC = "semi-static"


@dataclass(frozen=True)
class File:
    name: str
    size: int
    sha256: str
    validity_start: datetime
    validity_stop: datetime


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

    @property
    def checksums(self) -> tuple[str, ...]:
        return tuple(file.sha256 for file in self.files)
