"""What a quick-look gives. Names, units and labels are the file's own text, and may be anything."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Dimension:
    """A dimension of a field that is not drawn, such as time or level, with the labels to choose from."""

    name: str
    size: int
    labels: list[str | int | float]
    """Times, or the values of its coordinate, or else indices. Only the first 2,000."""
    units: str | None = None


@dataclass(frozen=True)
class Field:
    """A variable of a file that can be drawn, as a map or as an image."""

    name: str
    long_name: str | None
    units: str | None
    kind: Literal["map", "image"]
    """An image is of a table's last two dimensions."""
    dimensions: list[Dimension]
    """The dimensions that are not drawn, but chosen from."""


@dataclass(frozen=True)
class Position:
    """The index and label at which a picture was taken along one dimension."""

    dimension: str
    index: int
    label: str | int | float


@dataclass(frozen=True)
class Swatch:
    """A colour, as `#rrggbb`, and what it stands for."""

    colour: str
    label: str


@dataclass(frozen=True)
class Legend:
    """What the colours of a picture mean: the stops of a scale, or classes."""

    kind: Literal["scale", "classes"]
    entries: list[Swatch]
    """The classes, or the stops of a scale, evenly spaced from the minimum to the maximum."""
    missing: Swatch


@dataclass(frozen=True)
class Look:
    """The description of a quick-look: what is drawn, its statistics, its legend and its size.

    The statistics are of all the points of the level and step, not only of those that got a pixel.
    """

    field: str
    long_name: str | None
    units: str | None
    kind: Literal["map", "image"]
    at: list[Position]
    minimum: float | None
    maximum: float | None
    points: int
    missing_share: float
    legend: Legend
    width: int
    height: int

    @property
    def title(self) -> str:
        """Return one line with the field's name and units, and the positions at which it is drawn."""
        name = f"{self.long_name} ({self.field})" if self.long_name else self.field
        units = f" in {self.units}" if self.units not in (None, "1", "-") else ""
        return ", ".join([name + units, *(f"{position.dimension} {position.label}" for position in self.at)])

    @property
    def figures(self) -> str:
        """Return one line with the range of the values and the share that is missing."""
        span = "no values" if self.minimum is None else f"from {self.minimum:.6g} to {self.maximum:.6g}"
        return f"{span}; {100 * self.missing_share:.4g} % of {self.points:,} points missing"


@dataclass(frozen=True)
class Picture:
    """A quick-look as a PNG image, with its description."""

    look: Look
    png: bytes = field(repr=False)
