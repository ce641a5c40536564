"""The limits on the values of one variable, as a mission's pack declares them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Literal

Range = tuple[float, float]
"""The least and the greatest value, both included."""
UNBOUNDED: Range = (-inf, inf)


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What a variable's values may be, in the units of the stored file. The defaults allow any number."""

    units: str = ""
    usual: Range = UNBOUNDED
    """A value outside it gets a warning."""
    possible: Range = UNBOUNDED
    """Values outside it are a fault, unless they are rare."""
    rare: float = 0.01
    """The greatest share of a field's values that counts as rare."""
    mean: Range = UNBOUNDED
    """A mean outside it is a fault."""
    peak: float = -inf
    """A field that varies, and yet stays below this everywhere, is a fault."""
    missing: float = 1.0
    """A greater share of missing points gets a warning. A field without any value is always a fault."""
    may_be_empty: bool = False
    """Let a variable of a NetCDF file hold no value at all, although its layout requires it."""
    level_ratio: float = inf
    """A model level whose mean is so many times the greatest value just below it is a fault."""
    relief: Literal["pressure", "height"] | None = None
    """Whether it is the pressure in Pa or the height in metres of the ground, which show the orientation."""
    jump: float = inf
    """A mean that differs by more from that of the previous run gets a warning."""
    looks_like: Mapping[str, Range] = field(default_factory=dict, hash=False)
    """By likely mistake, such as `°C`, the range that it puts the values in. The first that fits is named."""

    def quantity(self, value: float) -> str:
        """Format a value with the units."""
        return f"{format_number(value)} {self.units}".rstrip()

    def span(self, values: Range) -> str:
        """Format a range with the units, such as `140 to 400 K`."""
        least, greatest = values
        if least == greatest:
            return self.quantity(least)
        if least == -inf:
            return f"at most {self.quantity(greatest)}"
        if greatest == inf:
            return f"at least {self.quantity(least)}"
        return f"{format_number(least)} to {self.quantity(greatest)}"


def format_number(value: float) -> str:
    """Format a value to the six digits that float32 holds."""
    return f"{value:.6g}"


def format_share(share: float) -> str:
    """Format a share as a percentage."""
    return f"{100 * share:.3g} %"


def is_within(inner: Range, outer: Range) -> bool:
    """Return whether one range lies in another."""
    return outer[0] <= inner[0] and inner[1] <= outer[1]
