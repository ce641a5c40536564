"""What is measured of a field's values."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Statistics(NamedTuple):
    """The least, greatest and mean value of a field, which are None if it has none, and its missing share.

    A file's `details["statistics"]` is a list with a row for each field: these four keys, `variable`, and for
    a forecast also `step` in seconds and `level`, which is 0 at the surface.
    """

    minimum: float | None
    maximum: float | None
    mean: float | None
    missing: float


class Measurement(NamedTuple):
    """A field's statistics, with the shares that only a verdict needs."""

    statistics: Statistics
    impossible: float = 0.0
    """The share of its values that lie outside `Limits.possible`."""
    not_finite: float = 0.0
    """The share of its points that are infinite or NaN, and not the fill value. They count as missing."""


def as_details(by_variable: Mapping[str, Statistics]) -> dict[str, Any]:
    """Return the statistics of whole variables as they are kept in a file's details."""
    return {"statistics": [{"variable": name, **found._asdict()} for name, found in by_variable.items()]}
