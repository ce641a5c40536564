"""Evaluate a series of spherical harmonics at the points of a reduced Gaussian grid, with ducc0."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.met.coordinates import Grid

INSTALL = "Run pip install '.[spectral]' in auxstage's source folder, or pip install ducc0"


class Truncation(NamedTuple):
    """A triangular truncation: all waves up to this number."""

    waves: int

    @property
    def name(self) -> str:
        """Return ECMWF's name for it, such as `T639`."""
        return f"T{self.waves}"

    @property
    def size(self) -> int:
        """Return the number of real and imaginary parts."""
        return (self.waves + 1) * (self.waves + 2)


def is_installed() -> bool:
    """Return whether ducc0 can be imported. It is an optional extra, since it is under the GPL."""
    try:
        import ducc0  # noqa: F401
    except ImportError:
        return False
    return True


def transform(parts: NDArray[np.float64], truncation: Truncation, grid: Grid) -> NDArray[np.float64]:
    """Return the value of the whole series at each point. `parts` are in GRIB's order and normalisation.

    Waves that are too short for a row are not dropped: they alias, as they do in any sample of the field.
    """
    from ducc0 import sht

    values = sht.synthesis(
        alm=(parts.view(np.complex128) * _factors(truncation))[None],
        lmax=truncation.waves,
        spin=0,
        theta=np.radians(90 - grid.latitudes),
        nphi=grid.row_lengths.astype(np.uint64),
        phi0=np.zeros(len(grid.latitudes)),
        ringstart=grid.row_starts.astype(np.uint64),
        nthreads=1,
    )
    return np.asarray(values[0])


@lru_cache(maxsize=2)
def _factors(truncation: Truncation) -> NDArray[np.float64]:
    """Return what turns ECMWF's coefficients into those of orthonormal harmonics with the sign (-1)^m."""
    orders = np.arange(truncation.waves + 1)
    return np.repeat(np.sqrt(4 * np.pi) * (-1.0) ** orders, orders[::-1] + 1)
