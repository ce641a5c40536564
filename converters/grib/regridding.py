"""Decode a field onto the grid of its file, by the method that suits it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.grib import values as decoding
from auxstage.converters.grib.headers import FieldHeader
from auxstage.converters.met.content import Regridding
from auxstage.converters.regridding import interpolation, spherical_harmonics
from auxstage.converters.regridding.neighbours import WINDS
from auxstage.converters.regridding.rows import rows_of
from auxstage.converters.regridding.spherical_harmonics import Truncation

UNCHANGED, TRANSFORM, BILINEAR, NEAREST = "none", "spectral transform", "bilinear", "nearest point"

ICE_AND_SNOW = ("ci", "sd", "rsn", "asn")
"""These have sharp edges, across which a mean would be neither land nor ice."""


class OnGrid(NamedTuple):
    """A field's values on the grid of its file, and how they got there."""

    values: NDArray[np.float32]
    has_missing: bool
    method: str


def on_grid(header: FieldHeader) -> OnGrid:
    """Decode a field, and transform or interpolate it unless it is on the wanted grid already."""
    source, grid, variable = header.geometry.source, header.geometry.grid, header.field.variable
    if isinstance(source, Truncation):
        exact = spherical_harmonics.transform(decoding.coefficients(header), source, grid)
        return OnGrid(decoding.in_layout_units(header, exact), False, TRANSFORM)
    values, has_missing = decoding.decode(header)
    if source is None:
        return OnGrid(values, has_missing, UNCHANGED)
    if has_missing or variable in ICE_AND_SNOW:
        return OnGrid(interpolation.nearest(values, source, grid), has_missing, NEAREST)
    return OnGrid(interpolation.bilinear(values, source, grid, is_wind=variable in WINDS), False, BILINEAR)


def describe(header: FieldHeader, method: str) -> Regridding:
    """Return what a variable's attributes say of a field that `method` brought onto the wanted grid."""
    source = header.geometry.source or rows_of(header.geometry.grid)
    name = "lnsp" if header.is_logarithm else header.field.variable
    return Regridding(name, source.name, method or UNCHANGED)
