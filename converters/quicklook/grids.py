"""Which of a NetCDF variable's dimensions are drawn, and which of its points each pixel shows."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.quicklook.raster import pixel_centres

Indices = NDArray[np.intp]

_ROWS = ("latdim", "n_longitude", "n_longitude_sum")
_LATITUDES, _LONGITUDES = ("lat", "latitude", "latitudes"), ("lon", "longitude", "longitudes")


@dataclass(frozen=True)
class Plane:
    """The axes of a variable that are drawn, and the kind of grid that they form."""

    kind: Literal["reduced", "regular", "plain"]
    axes: tuple[int, ...]
    """The one along a reduced grid, or else those that run down and across."""


def find_variable(variable: Any, name: str) -> Any:
    """Return the variable called `name` in the group of `variable` or one above it, or None."""
    group = variable.group()
    while group is not None and name not in group.variables:
        group = group.parent
    return None if group is None else group.variables[name]


def coordinate(variable: Any, dimension: str) -> Any:
    """Return the coordinate variable of one of the variable's dimensions, or None if none fits it."""
    found = find_variable(variable, dimension)
    size = variable.shape[variable.dimensions.index(dimension)]
    return found if found is not None and (found.dimensions, found.shape) == ((dimension,), (size,)) else None


def plane_of(variable: Any) -> Plane | None:
    """Return the plane in which a variable is drawn, or None if it is not one to draw.

    | the variable has | kind | axes |
    |---|---|---|
    | `rgrid`, with the MET geolocation | reduced | that of `rgrid` |
    | coordinates of latitude and longitude | regular | those two |
    | two or more dimensions longer than 1 | plain | the last two of them |

    A variable that is empty or not numeric is not drawn, nor is the MET geolocation or a table of bounds.
    """
    names = variable.dimensions
    if not isinstance(variable.datatype, np.dtype) or variable.dtype.kind not in "fiu" or 0 in variable.shape:
        return None
    if "rgrid" in names and all(find_variable(variable, name) is not None for name in _ROWS):
        is_geolocation = variable.name in ("rgrid", "latitudes", "longitudes")
        return None if is_geolocation else Plane("reduced", (names.index("rgrid"),))
    down, across = _axis(variable, _LATITUDES, "degrees_north"), _axis(variable, _LONGITUDES, "degrees_east")
    if down is not None and across is not None and down != across:
        return Plane("regular", (down, across))
    long = tuple(axis for axis, size in enumerate(variable.shape) if size > 1)
    return Plane("plain", long[-2:]) if len(long) > 1 and not variable.name.endswith("bounds") else None


def _axis(variable: Any, names: tuple[str, ...], units: str) -> int | None:
    """Return the first axis whose coordinate has one of these names or these units, or None."""
    for axis, name in enumerate(variable.dimensions):
        found = coordinate(variable, name)
        if found is not None and (name.lower() in names or str(getattr(found, "units", "")) == units):
            return axis
    return None


def pixels(variable: Any, plane: Plane, width: int) -> list[Indices]:
    """Return, for each axis of the plane, the index that each pixel shows, or -1 outside the grid.

    `ValueError` is raised if the coordinates are unusable.
    """
    latitudes, longitudes = pixel_centres(width)
    if plane.kind == "reduced":
        return [_on_reduced_grid(variable, variable.shape[plane.axes[0]], latitudes, longitudes)]
    if plane.kind == "regular":
        down, across = (_numbers(coordinate(variable, variable.dimensions[axis])) for axis in plane.axes)
        rows, columns = _in_cells(down, latitudes), _in_cells(across, longitudes, period=360)
    else:
        rows, columns = (
            np.arange(count) * variable.shape[axis] // count
            for axis, count in zip(plane.axes, (width // 2, width), strict=True)
        )
    return list(np.broadcast_arrays(rows[:, None], columns))


def _on_reduced_grid(
    variable: Any, size: int, latitudes: NDArray[np.float64], longitudes: NDArray[np.float64]
) -> Indices:
    """Return each pixel's point by the processors' own formula, so the map shows what they would get."""
    row_latitudes, lengths, starts = (_numbers(find_variable(variable, name)) for name in _ROWS)
    fits = row_latitudes.shape == lengths.shape == starts.shape and lengths.min() >= 1 and starts.min() >= 0
    if not fits or (starts + lengths).max() > size:
        raise ValueError("n_longitude and n_longitude_sum do not fit latdim and rgrid")
    rows = _nearest(row_latitudes, latitudes)[0][:, None]
    return np.asarray(starts[rows] + np.rint(longitudes % 360 / 360 * lengths[rows]) % lengths[rows], np.intp)


def _in_cells(centres: NDArray[np.float64], wanted: NDArray[np.float64], period: int = 0) -> Indices:
    """Return the index of the cell that each wanted coordinate lies in, or -1 if it lies in none.

    So a regional grid is not stretched over the world.
    """
    spacing = np.abs(np.diff(centres))
    if period:
        spacing, wanted = np.minimum(spacing, np.abs(period - spacing)), wanted % period
        repeated = np.concatenate([centres % period + shift for shift in (-period, 0, period)])
    index, distance = _nearest(repeated if period else centres, wanted)
    # More than half a cell, because a Gaussian grid's last row is further than that from the pole.
    reach = max(0.8 * spacing.max(initial=0), abs(wanted[1] - wanted[0]) / 2)
    return np.where(distance <= reach, index % len(centres), -1)


def _nearest(
    centres: NDArray[np.float64], wanted: NDArray[np.float64]
) -> tuple[Indices, NDArray[np.float64]]:
    """Return the index of the centre nearest to each wanted coordinate, and its distance."""
    order = np.argsort(centres)
    ordered = centres[order]
    index = order[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, wanted)]
    return index, np.abs(centres[index] - wanted)


def _numbers(variable: Any) -> NDArray[np.float64]:
    values: NDArray[np.float64] = np.ma.filled(np.ma.asarray(variable[...]).astype(float), np.nan)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError(f"its coordinate {variable.name} is not a full list of numbers")
    return values
