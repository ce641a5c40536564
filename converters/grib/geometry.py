"""Check that a message is on a global reduced Gaussian grid, and learn the order of its points."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.grib.codes import Keys, gaussian_latitudes
from auxstage.converters.met.coordinates import Grid

MAX_ORDER = 4000
MAX_POINTS = 70_000_000

# GRIB 1 rounds or cuts its corners to a thousandth of a degree.
_CORNER_PRECISION = 0.0011
_GRID_KINDS = {
    "sh": "is stored as spherical harmonics (a spectral field)",
    "regular_ll": "is on a regular latitude-longitude grid (regular_ll)",
    "regular_gg": "is on a regular Gaussian grid (regular_gg)",
}
_REGIONAL = "is on a regional sub-area of a reduced Gaussian grid", "area=global"
_CONTRADICTORY = "has a grid whose corners contradict its scanning mode", "grid=N640"


class UnsuitableError(Exception):
    """A message is undamaged, but in a form that the layouts cannot hold.

    `found` says what is wrong, and `mars_keywords` how to request the field from ECMWF's archive instead.
    """

    def __init__(self, found: str, mars_keywords: str) -> None:
        super().__init__(found)
        self.found = found
        self.mars_keywords = mars_keywords


@dataclass(frozen=True)
class Geometry:
    """The grid of a message, and the order in which the message stores its points."""

    grid: Grid
    order: NDArray[np.int32] | None
    """For each point of the grid, its index in the message. None if they are the same."""


def read_geometry(keys: Keys) -> Geometry:
    """Return a message's geometry. Raise `UnsuitableError` unless it is a global reduced Gaussian grid."""
    kind = keys.text("gridType")
    if kind != "reduced_gg":
        found = _GRID_KINDS.get(kind, f"is on a {kind} grid, not a reduced Gaussian one")
        raise UnsuitableError(found, "grid=N640")
    n, size = keys.integer("N"), keys.integer("numberOfDataPoints")
    if not 0 < n <= MAX_ORDER or size > MAX_POINTS:
        limit = f"the limits are N{MAX_ORDER} and {MAX_POINTS:,} points"
        raise UnsuitableError(f"is on a grid of order {n} with {size:,} points ({limit})", "grid=N640")
    rows = keys.integers("pl")
    if len(rows) != 2 * n or rows.min() < 1 or rows.sum() != size:
        raise UnsuitableError(*_REGIONAL)
    if keys.integer("jPointsAreConsecutive"):
        raise UnsuitableError("is stored by columns, which a reduced grid does not have", "grid=N640")

    northward, westward = bool(keys.integer("jScansPositively")), bool(keys.integer("iScansNegatively"))
    grid = _grid((rows[::-1] if northward else rows).tobytes())
    _check_latitudes(keys, grid, northward)
    first_longitude = _first_longitude(keys, grid, westward)
    alternating = bool(keys.integer("alternativeRowScanning"))
    if not (northward or westward or alternating or first_longitude):
        return Geometry(grid, None)
    return Geometry(grid, _order(grid, first_longitude, northward, westward, alternating))


@lru_cache(maxsize=16)
def _grid(row_lengths: bytes) -> Grid:
    rows = np.frombuffer(row_lengths, np.int64)
    return Grid(gaussian_latitudes(len(rows) // 2), rows)


def _check_latitudes(keys: Keys, grid: Grid, northward: bool) -> None:
    """Refuse a grid whose first and last latitudes contradict its scanning mode, or leave out a pole."""
    first, last = (keys.real(f"latitudeOf{end}GridPointInDegrees") for end in ("First", "Last"))
    if (first < last) != northward:
        raise UnsuitableError(*_CONTRADICTORY)
    polemost = grid.latitudes[0] - 90 / len(grid.latitudes)
    if max(first, last) < polemost or min(first, last) > -polemost:
        raise UnsuitableError(*_REGIONAL)


def _first_longitude(keys: Keys, grid: Grid, westward: bool) -> float:
    """Return the longitude at which the longest row starts, without the header's rounding.

    A grid that does not go round the globe, or is shifted by part of a cell, is refused.
    """
    first, last = (keys.real(f"longitudeOf{end}GridPointInDegrees") for end in ("First", "Last"))
    spacing = 360 / int(grid.row_lengths.max())
    # Some octahedral files state the last longitude of the classic grid of their order.
    slack = 1.5 * max(spacing, 180 / len(grid.latitudes))
    span = first - last if westward else last - first
    full_circle = 360 - slack
    if abs(span) < full_circle and span % 360 < full_circle:
        raise UnsuitableError(*_REGIONAL)
    if span < 0 and abs(span) >= full_circle:
        raise UnsuitableError(*_CONTRADICTORY)
    exact = round(first / spacing) * spacing
    if abs(first - exact) > _CORNER_PRECISION:
        raise UnsuitableError(
            f"is on a grid that is shifted to start at {first:g} degrees east", "area=global"
        )
    return round(first / spacing) % int(grid.row_lengths.max()) * spacing


@lru_cache(maxsize=4)
def _order(
    grid: Grid, first_longitude: float, northward: bool, westward: bool, alternating: bool
) -> NDArray[np.int32]:
    """Return, for each point of the grid, its index in a message with this scanning mode."""
    order = np.empty(grid.size, np.int32)
    rows = range(len(grid.row_lengths))
    stored = 0
    for number, row in enumerate(reversed(rows) if northward else rows):
        length = int(grid.row_lengths[row])
        # A row's points lie at multiples of its spacing, from the first that the scan reaches.
        start = round(first_longitude * length / 360, 6)
        steps = np.arange(length)
        positions = (int(np.floor(start)) - steps if westward else int(np.ceil(start)) + steps) % length
        if alternating and number % 2:
            positions = positions[::-1]
        order[grid.row_starts[row] + positions] = stored + steps
        stored += length
    return order
