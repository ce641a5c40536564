"""Work out the planned values, a block of points at a time, so that memory is bounded."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from math import ceil, prod

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.grib.encoding import default_jobs
from auxstage.converters.interface import Progress
from auxstage.converters.sampling.block import Block, Values
from auxstage.converters.sampling.plan import Plan
from auxstage.converters.threads import map_ahead

Write = Callable[[str, slice, range | None, NDArray[np.float32]], None]
"""Takes a variable's name, some points, its levels if it has any, and the values by point and level."""

# An orbit is one block, so that no band is inflated twice.
MAX_BLOCK_POINTS = 1 << 21
# If a block needs more values of the grid than this, its levels are taken in groups.
MAX_BLOCK_VALUES = 1 << 26
_VALUES_PER_WRITE = 1 << 19


def run(plan: Plan, write: Write, progress: Progress) -> None:
    """Sample every variable and pressure of the plan, and hand the values to `write`."""
    jobs, across = plan.options.jobs or default_jobs(), max(prod(plan.points.shape[1:]), 1)
    blocks = list(_even_parts(len(plan.points.time), MAX_BLOCK_POINTS, across))
    fields = sum(len(vertical.levels.numbers) if vertical else 1 for *_, vertical in plan.wanted)
    done = 0

    def write_all(name: str, block: slice, levels: range | None, values: Values) -> None:
        """Write on this thread, while the others work out what comes next."""
        parts = list(_even_parts(block.stop - block.start, _VALUES_PER_WRITE // len(levels or [0]), across))
        for part, found in zip(parts, map_ahead(pool, values, parts, 2 * jobs), strict=True):
            write(name, slice(block.start + part.start, block.start + part.stop), levels, found)

    with ThreadPoolExecutor(jobs) as pool:
        for points in blocks:
            block = Block(plan.points, points, plan.options.method, pool)
            for name, series, vertical in plan.wanted:
                count = len(vertical.levels.numbers) if vertical else 1
                most = MAX_BLOCK_VALUES // max(block.grid_points(series), 1) if vertical else 1
                for group in _even_parts(count, most):
                    levels = range(count)[group]
                    write_all(name, points, levels if vertical else None, block.read(series, levels))
                    progress(done := done + len(levels), fields * len(blocks))
            for prefix, (_, a, b), surface_pressure in plan.verticals:
                if surface_pressure:
                    surface = block.read(surface_pressure, range(1))
                    pressure = partial(_pressure, np.array(a, "f4"), np.array(b, "f4"), surface)
                    write_all(f"{prefix}pressure", points, range(len(a)), pressure)


def _pressure(
    a: NDArray[np.float32], b: NDArray[np.float32], surface: Values, part: slice
) -> NDArray[np.float32]:
    pressure = surface(part) * b
    pressure += a
    return pressure


def _even_parts(count: int, most: int, unit: int = 1) -> Iterator[slice]:
    """Cut `count` into the fewest equal parts of whole units that have at most `most` each, or one unit."""
    if units := count // unit:
        size = ceil(units / ceil(units / max(most // unit, 1))) * unit
        yield from (slice(start, min(start + size, count)) for start in range(0, count, size))
