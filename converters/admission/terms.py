"""The types that admission takes and returns: declared types, claims, options and results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from auxstage.converters.forecasts.spec import ForecastSpec
from auxstage.converters.interface import Options, Output
from auxstage.converters.name_patterns import NamePattern
from auxstage.converters.names import conventional_name
from auxstage.converters.netcdf.layout import Layout
from auxstage.converters.screening.limits import Limits

FORMATS = (
    *("netcdf", "netcdf-or-zip", "nise", "key-value", "namelist", "disamar"),
    *("envisat", "earth-explorer", "any", "opaque"),
)
"""The built-in formats that a pack may give a type. Any other is a plug-in's."""
NO_MISSION = ""
"""The mission of a file whose type is in no pack."""


class DataSets(NamedTuple):
    """The names of the data sets that the files of an Envisat type should hold."""

    required: tuple[str, ...] = ()
    among: tuple[str, ...] = ()
    """A file must hold one or more of these."""
    xml: tuple[str, ...] = ()
    """These must be well-formed XML."""


@dataclass(frozen=True, kw_only=True)
class DeclaredType:
    """A product type of a mission pack, with all that is needed to check a file against it.

    Converters may not import `missions`, so this repeats part of its `ProductType`.
    """

    mission: str
    name: str
    file_classes: tuple[str, ...]
    """The first is the default."""
    format: str
    layout: Layout | None = None
    period: Literal["steps", "days", "months"] | None = None
    """What its files hold: forecast steps, days or months. It says how `time` gives the validity.

    The days or months of an archive are one product.
    """
    regridded_as: str | None = None
    """The type of a copy on another grid."""
    semi_static: bool = False
    aliases: tuple[str, ...] = ()
    """What files may call its mission."""
    names: tuple[NamePattern, ...] = ()
    """The patterns of the names that its provider gives its files."""
    data_sets: DataSets = field(default_factory=DataSets)
    forecast: ForecastSpec | None = None
    """How its mission's forecasts are converted, if that has any."""
    limits: Mapping[str, Limits] = field(default_factory=dict, hash=False)
    """By variable. Those of a forecast type are the same as in `forecast`."""

    @property
    def is_plugged_in(self) -> bool:
        """Return whether a plug-in reads this type's format."""
        return self.format not in FORMATS


@dataclass(frozen=True, kw_only=True)
class Claims:
    """What a file is said to be, by its sender, its name or its content. A field not given is None."""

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
        """Return a bundle that is named after its only file, or else as a tar of the files would be."""
        if len(files) == 1:
            return cls(files[0].name, tuple(files))
        first = files[0]
        stop = max(file.validity_stop for file in files)
        generated = max(file.generated_at for file in files)
        kind = first.mission, first.file_class, first.type
        return cls(conventional_name(*kind, first.validity_start, stop, generated, ".tar"), tuple(files))

    @property
    def claims(self) -> Claims:
        """Return the product's mission, type, class, whole validity and latest generation time."""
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
    """The result of checking a delivery that has no fault."""

    parts: tuple[Output, ...]
    """The converted steps of forecasts, for `met.join`."""
    bundles: tuple[Bundle, ...]
    warnings: tuple[str, ...]
    overruled: tuple[str, ...]
    """The mismatches that `force` let through."""


@dataclass(frozen=True, kw_only=True)
class AdmissionOptions:
    """The declared types that a delivery is checked against, and the options of that check."""

    types: Sequence[DeclaredType]
    claims: Claims = field(default_factory=Claims)
    """What the sender says the file is."""
    force: bool = False
    """Overrule mismatches with a layout or a syntax. A damaged file is still refused."""
    takes_unknown_types: bool = False
    """Describe a file that says what it is even if no pack has its type. It then has `NO_MISSION`."""
    forecast: Options = field(default_factory=Options)
    """How GRIB is converted."""
    default_time: datetime = field(default_factory=lambda: datetime.now(UTC))
    """The generation time of a file that gives none: when it arrived."""


Terms = AdmissionOptions
"""The same class, under the name that release 0.1.0 gave it."""
