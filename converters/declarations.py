"""What converters are told: the types that missions declare, and what a sender says of a file."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from auxstage.converters.netcdf.layout import Layout


@dataclass(frozen=True, kw_only=True)
class DeclaredType:
    mission: str
    name: str
    file_classes: tuple[str, ...]
    """The first is the default."""
    format: Literal["netcdf", "nise", "key-value", "namelist", "disamar", "any"]
    layout: Layout | None = None
    period: Literal["steps", "days", "months"] | None = None
    """How the `time` variable gives the validity. The days or months of an archive are one product."""
    regridded_as: str | None = None


@dataclass(frozen=True, kw_only=True)
class Claims:
    """What a file is said to be, by its sender or by its name. None says nothing."""

    type: str | None = None
    file_class: str | None = None
    validity_start: datetime | None = None
    validity_stop: datetime | None = None
    generated_at: datetime | None = None
