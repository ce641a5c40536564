"""Read the geometry of a message that is to be regridded: spherical harmonics, or any global grid of rows."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.grib.codes import Keys, gaussian_latitudes
from auxstage.converters.grib.geometry import (
    CONTRADICTORY,
    CORNER_PRECISION,
    MAX_ORDER,
    MAX_POINTS,
    Geometry,
    UnsuitableError,
    check_not_staggered,
    read_geometry,
)
from auxstage.converters.met.coordinates import Grid
from auxstage.converters.regridding.rows import Rows, regular_rows, rows_of
from auxstage.converters.regridding.spherical_harmonics import Truncation

MAX_WAVES = 3999

_SCANNING = ("jScansPositively", "iScansNegatively", "jPointsAreConsecutive", "alternativeRowScanning")
_REGIONAL = "is on a regional sub-area, not the whole globe", "area=global"


def geometry_on(target: Grid, keys: Keys) -> Geometry:
    """Return how a message gets onto `target`. Raise `UnsuitableError` unless it covers the globe."""
    kind = keys.text("gridType")
    if kind == "sh":
        return Geometry(target, None, _truncation(keys))
    if kind in ("regular_ll", "regular_gg"):
        rows = _regular(keys, is_gaussian=kind == "regular_gg")
        scanning = tuple(bool(keys.integer(key)) for key in _SCANNING)
        return Geometry(target, _order(rows, scanning) if any(scanning) else None, rows)
    own = read_geometry(keys)
    return own if own.grid.name == target.name else Geometry(target, own.order, rows_of(own.grid))


def _truncation(keys: Keys) -> Truncation:
    waves = keys.integer("J")
    if not keys.integer("K") == keys.integer("M") == waves:
        raise UnsuitableError("has spherical harmonics whose truncation is not triangular", "grid=N640")
    if not 0 <= waves <= MAX_WAVES:
        found = f"has spherical harmonics of T{waves} (the limit is T{MAX_WAVES})"
        raise UnsuitableError(found, "truncation=1279")
    return Truncation(waves)


def _regular(keys: Keys, *, is_gaussian: bool) -> Rows:
    columns, count = keys.integer("Ni"), keys.integer("Nj")
    if columns * count > MAX_POINTS or count > 2 * MAX_ORDER:
        limit = f"the limits are {2 * MAX_ORDER} rows and {MAX_POINTS:,} points"
        raise UnsuitableError(f"is on a grid of {columns} by {count} points ({limit})", "grid=N640")
    if min(columns, count) < 2:
        raise UnsuitableError(*_REGIONAL)
    check_not_staggered(keys)
    south, north = (keys.real(f"latitudeOf{end}GridPointInDegrees") for end in ("First", "Last"))
    if not keys.integer("jScansPositively"):
        south, north = north, south
    if not -90 <= south < north <= 90:
        raise UnsuitableError(*CONTRADICTORY)
    # Up to a row's height may be left between the outermost row and its pole.
    if min(north, -south) + (north - south) / (count - 1) < 90 - CORNER_PRECISION:
        raise UnsuitableError(*_REGIONAL)
    if is_gaussian and count != 2 * keys.integer("N"):
        raise UnsuitableError(*_REGIONAL)
    return _rows(None if is_gaussian else (north, south), count, columns, *_longitudes(keys, columns))


def _longitudes(keys: Keys, columns: int) -> tuple[float, float]:
    """Return the spacing and the western longitude of a regular grid that goes round the globe."""
    west, east = (keys.real(f"longitudeOf{end}GridPointInDegrees") for end in ("First", "Last"))
    if keys.integer("iScansNegatively"):
        west, east = east, west
    # A meridian that is repeated may be written as 0 and 0.
    span = east - west if east > west else (east - west) % 360 or 360
    spacing = span / (columns - 1)
    if span + spacing < 360 - 2 * CORNER_PRECISION:
        raise UnsuitableError(*_REGIONAL)
    if keys.integer("iDirectionIncrementGiven"):
        stated = keys.real("iDirectionIncrementInDegrees")
        # A last corner of 360 for 359.75 would stretch each row by a cell, and hardly change the spacing.
        is_stretched = max(abs(span - 360), abs(stated * columns - 360)) < CORNER_PRECISION
        if is_stretched or abs(stated - spacing) > CORNER_PRECISION:
            found = f"has a grid whose corners contradict its {columns} columns of {stated:g} degrees"
            raise UnsuitableError(found, "grid=N640")
    # The corners are rounded, but most grids divide the circle evenly.
    even = 360 / max(round(360 / spacing), 1)
    return (even if abs(even * (columns - 1) - span) < 2 * CORNER_PRECISION else spacing), west


@lru_cache(maxsize=16)
def _rows(ends: tuple[float, float] | None, count: int, columns: int, spacing: float, west: float) -> Rows:
    """Return one object for each grid, so that its weights are found again. A Gaussian one has no `ends`."""
    if ends is None:
        return regular_rows(f"F{count // 2}", gaussian_latitudes(count // 2), columns, spacing, west)
    name = f"{spacing:.5g} x {(ends[0] - ends[1]) / (count - 1):.5g} degrees"
    return regular_rows(name, np.linspace(*ends, count), columns, spacing, west)


@lru_cache(maxsize=4)
def _order(rows: Rows, scanning: tuple[bool, ...]) -> NDArray[np.int32]:
    """Return, for each point of a regular grid, its index in a message with this scanning mode."""
    northward, westward, by_columns, alternating = scanning
    count = len(rows.latitudes)
    stored = np.arange(rows.size, dtype=np.int32).reshape((-1, count) if by_columns else (count, -1))
    if alternating:
        stored[1::2] = stored[1::2, ::-1]
    return (stored.T if by_columns else stored)[:: -1 if northward else 1, :: -1 if westward else 1].ravel()
