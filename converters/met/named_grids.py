"""ECMWF's reduced Gaussian grids, by name."""

from functools import lru_cache

import numpy as np

from auxstage.converters.met import n640
from auxstage.converters.met.coordinates import Grid
from auxstage.converters.names import grid_name


@lru_cache(maxsize=4)
def grid_named(name: str) -> Grid:
    """Return the grid with a name such as `N640` or `O1280`, or raise `ValueError` if there is none."""
    if grid_name(name) == "N640":
        latitudes, lengths = np.array(n640.LATITUDES), np.array(n640.ROW_LENGTHS)
        return Grid(np.concatenate([latitudes, -latitudes[::-1]]), np.concatenate([lengths, lengths[::-1]]))

    from auxstage.converters.grib import codes

    kind, order = grid_name(name)[0], int(grid_name(name)[1:])
    northern = 20 + 4 * np.arange(order)
    rows = np.concatenate([northern, northern[::-1]]) if kind == "O" else codes.classic_rows(order)
    return Grid(codes.gaussian_latitudes(order), rows)
