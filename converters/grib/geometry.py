"""Check that a message is on a global reduced Gaussian grid, and learn the order of its points."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.grib.codes import Keys, gaussian_latitudes
from auxstage.converters.met.coordinates import Grid
from auxstage.converters.regridding.rows import Rows
from auxstage.converters.regridding.spherical_harmonics import Truncation

MAX_ORDER = 4000
MAX_POINTS = 70_000_000
OR_REGRID = "To regrid what covers the globe, add --grid N640, or in the service set AUXSTAGE_MET_GRID."

# GRIB 1 rounds or cuts its corners to a thousandth of a degree.
CORNER_PRECISION = 0.0011
_MICRO = 1_000_000
_CIRCLE = 360 * _MICRO
# The last four flags of GRIB 2's scanning mode move points by half a cell.
_STAGGERED = 0b1111
_GRID_KINDS = {
    "sh": "is stored as spherical harmonics (a spectral field)",
    "regular_ll": "is on a regular latitude-longitude grid (regular_ll)",
    "regular_gg": "is on a regular Gaussian grid (regular_gg)",
}
_REGIONAL = "is on a regional sub-area of a reduced Gaussian grid", "area=global"
CONTRADICTORY = "has a grid whose corners contradict its scanning mode", "grid=N640"


class UnsuitableError(Exception):
    """A message is undamaged, but in a form that the layouts cannot hold.

    `found` says what is wrong, and `mars_keywords` how to request the field from ECMWF's archive instead.
    """

    def __init__(self, found: str, mars_keywords: str, *, may_regrid: bool = False) -> None:
        super().__init__(found)
        self.found = found
        self.mars_keywords = mars_keywords
        self.may_regrid = may_regrid

    @property
    def remedy(self) -> str:
        """Return the MARS keywords with a full stop, and how to regrid if that could help."""
        return f"{self.mars_keywords}. {OR_REGRID}" if self.may_regrid else f"{self.mars_keywords}."


@dataclass(frozen=True)
class Geometry:
    """The grid that a message's field is written on, and the order in which the message stores its points."""

    grid: Grid
    order: NDArray[np.int32] | None
    """For each point of the message's own grid, its index in the message. None if they are the same."""
    source: Rows | Truncation | None = None
    """What the message is on, unless that is `grid`."""

    @property
    def size(self) -> int:
        """Return the number of values in the message."""
        return (self.source or self.grid).size


def read_geometry(keys: Keys) -> Geometry:
    """Return a message's geometry. Raise `UnsuitableError` unless it is a global reduced Gaussian grid."""
    kind = keys.text("gridType")
    if kind != "reduced_gg":
        found = _GRID_KINDS.get(kind, f"is on a {kind} grid, not a reduced Gaussian one")
        raise UnsuitableError(found, "grid=N640", may_regrid=kind in _GRID_KINDS)
    n, size = keys.integer("N"), keys.integer("numberOfDataPoints")
    if not 0 < n <= MAX_ORDER or size > MAX_POINTS:
        limit = f"the limits are N{MAX_ORDER} and {MAX_POINTS:,} points"
        raise UnsuitableError(f"is on a grid of order {n} with {size:,} points ({limit})", "grid=N640")
    rows = keys.integers("pl")
    if len(rows) != 2 * n or rows.min() < 1 or rows.sum() != size:
        raise UnsuitableError(*_REGIONAL)
    if keys.integer("jPointsAreConsecutive"):
        raise UnsuitableError("is stored by columns, which a reduced grid does not have", "grid=N640")
    check_not_staggered(keys)

    northward, westward = bool(keys.integer("jScansPositively")), bool(keys.integer("iScansNegatively"))
    grid = _grid((rows[::-1] if northward else rows).tobytes())
    _check_latitudes(keys, grid, northward)
    origins = _row_origins(keys, grid, westward)
    alternating = bool(keys.integer("alternativeRowScanning"))
    if not (northward or westward or alternating or origins):
        return Geometry(grid, None)
    return Geometry(grid, _order(grid, origins, northward, westward, alternating))


def check_not_staggered(keys: Keys) -> None:
    """Refuse a grid whose scanning mode moves some points by half a cell."""
    if keys.integer("edition") == 2 and keys.integer("scanningMode") & _STAGGERED:
        raise UnsuitableError("is on a staggered grid", "grid=N640")


@lru_cache(maxsize=16)
def _grid(row_lengths: bytes) -> Grid:
    rows = np.frombuffer(row_lengths, np.int64)
    return Grid(gaussian_latitudes(len(rows) // 2), rows)


def _check_latitudes(keys: Keys, grid: Grid, northward: bool) -> None:
    """Refuse a grid whose first and last latitudes contradict its scanning mode, or leave out a pole."""
    first, last = (keys.real(f"latitudeOf{end}GridPointInDegrees") for end in ("First", "Last"))
    if (first < last) != northward:
        raise UnsuitableError(*CONTRADICTORY)
    polemost = grid.latitudes[0] - 90 / len(grid.latitudes)
    if max(first, last) < polemost or min(first, last) > -polemost:
        raise UnsuitableError(*_REGIONAL)


def _row_origins(keys: Keys, grid: Grid, westward: bool) -> bytes | None:
    """Return the number of each row's first stored point, as int64 bytes, or None if all are 0.

    A row's points lie at multiples of its spacing, from the first that the scan reaches. A grid that does
    not go round the globe, or is shifted by part of a cell, is refused.
    """
    stated = [keys.real(f"longitudeOf{end}GridPointInDegrees") for end in ("First", "Last")]
    # A westward scan is the mirror image of an eastward one.
    direction = -1 if westward else 1
    first, last = (direction * longitude for longitude in stated)
    rows, longest = grid.row_lengths, int(grid.row_lengths.max())
    spacing, span = 360 / longest, last - first
    # Some octahedral files state the last longitude of the classic grid of their order.
    full_circle = 360 - 1.5 * max(spacing, 180 / len(rows))
    if abs(span) < full_circle and span % 360 < full_circle:
        raise UnsuitableError(*_REGIONAL)
    if span <= -full_circle:
        raise UnsuitableError(*CONTRADICTORY)
    if not first:
        return None
    cell = round(first / spacing)
    if abs(first - cell * spacing) > CORNER_PRECISION:
        raise UnsuitableError(
            f"is on a grid that is shifted to start at {stated[0]:g} degrees east", "area=global"
        )

    # A corner just beside a point may be that point rounded, or may be meant to the letter, as eccodes takes
    # it: from 0.001 to 360 degrees, each row starts at its second point. The last corner tells which.
    west, east = round(first * _MICRO), round((last + 360 if span < 0 else last) * _MICRO)
    rounded, literal = -(-cell * rows // longest), -(-west * rows // _CIRCLE)
    if (rounded == literal).all() or (
        east - west < _CIRCLE and ((literal + rows - 1) * _CIRCLE <= east * rows).all()
    ):
        origins = literal
    elif abs((east - west) / _MICRO + spacing - 360) < 2 * CORNER_PRECISION:
        origins = rounded
    else:
        raise UnsuitableError(
            f"has a grid from {stated[0]:.6f} to {stated[1]:.6f} degrees east, which leaves in doubt at which"
            " point its rows start",
            "area=global",
        )
    origins = direction * origins % rows
    return origins.tobytes() if origins.any() else None


@lru_cache(maxsize=4)
def _order(
    grid: Grid, row_origins: bytes | None, northward: bool, westward: bool, alternating: bool
) -> NDArray[np.int32]:
    """Return, for each point of the grid, its index in a message with this scanning mode."""
    order = np.empty(grid.size, np.int32)
    rows = range(len(grid.row_lengths))
    origins = np.frombuffer(row_origins, np.int64) if row_origins else np.zeros(len(rows), np.int64)
    stored = 0
    for number, row in enumerate(reversed(rows) if northward else rows):
        length = int(grid.row_lengths[row])
        steps = np.arange(length)
        positions = (origins[row] + (-steps if westward else steps)) % length
        if alternating and number % 2:
            positions = positions[::-1]
        order[grid.row_starts[row] + positions] = stored + steps
        stored += length
    return order
