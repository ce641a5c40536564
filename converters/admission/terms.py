"""The terms on which a delivery is judged, and what comes of one that is admitted."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from auxstage.converters.interface import Options, Output
from auxstage.converters.name_patterns import NamePattern
from auxstage.converters.names import conventional_name
from auxstage.converters.netcdf.layout import Layout

FORMATS = ("netcdf", "nise", "key-value", "namelist", "disamar", "envisat", "earth-explorer", "any", "opaque")
"""Any other is a plug-in's."""
NO_MISSION = ""


class DataSets(NamedTuple):
    """Of an Envisat type, by name."""

    required: tuple[str, ...] = ()
    among: tuple[str, ...] = ()
    """It holds one or more of these."""
    xml: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class DeclaredType:
    mission: str
    name: str
    file_classes: tuple[str, ...]
    """The first is the default."""
    format: str
    layout: Layout | None = None
    period: Literal["steps", "days", "months"] | None = None
    """How the `time` variable gives the validity. The days or months of an archive are one product."""
    regridded_as: str | None = None
    semi_static: bool = False
    aliases: tuple[str, ...] = ()
    """What files may call its mission."""
    names: tuple[NamePattern, ...] = ()
    data_sets: DataSets = field(default_factory=DataSets)

    @property
    def is_plugged_in(self) -> bool:
        return self.format not in FORMATS


@dataclass(frozen=True, kw_only=True)
class Claims:
    """What a file is said to be, by its sender or by its name. None says nothing."""

    mission: str | None = None
    type: str | None = None
    file_class: str | None = None
    validity_start: datetime | None = None
    validity_stop: datetime | None = None
    generated_at: datetime | None = None


@dataclass(frozen=True)
class Bundle:
    """The files of one product, in order of time."""

    name: str
    files: tuple[Output, ...]

    @classmethod
    def of(cls, files: Sequence[Output]) -> "Bundle":
        """Named after its only file, or else as the tar of them would be."""
        if len(files) == 1:
            return cls(files[0].name, tuple(files))
        first, stop, generated = (
            files[0],
            max(f.validity_stop for f in files),
            max(f.generated_at for f in files),
        )
        kind = first.mission, first.file_class, first.type
        return cls(conventional_name(*kind, first.validity_start, stop, generated, ".tar"), tuple(files))

    @property
    def claims(self) -> Claims:
        first = self.files[0]
        return Claims(
            mission=first.mission,
            type=first.type,
            file_class=first.file_class,
            validity_start=first.validity_start,
            validity_stop=max(file.validity_stop for file in self.files),
            generated_at=max(file.generated_at for file in self.files),
        )


@dataclass(frozen=True)
class Admission:
    parts: tuple[Output, ...]
    """Of forecasts, for `met.join`."""
    bundles: tuple[Bundle, ...]
    warnings: tuple[str, ...]
    overruled: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class AdmissionOptions:
    types: Sequence[DeclaredType]
    claims: Claims = field(default_factory=Claims)
    force: bool = False
    """Overrule mismatches with a layout or a syntax. Never damage."""
    takes_unknown_types: bool = False
    """Describe a file that says what it is even if no pack has its type. It then has `NO_MISSION`."""
    forecast: Options = field(default_factory=Options)
    default_time: datetime = field(default_factory=lambda: datetime.now(UTC))
    """The generation time of a file that gives none: when it arrived."""


Terms = AdmissionOptions
"""The same class, under the name that release 0.1.0 gave it."""
