"""List the chunks that a data set has stored."""

import math
from collections.abc import Callable
from typing import Any

import h5py
import numpy as np


def each_chunk(dataset: h5py.Dataset, visit: Callable[[Any], None]) -> None:
    """Call `visit` with the `StoreInfo` of each stored chunk. A list of millions would not fit in memory.

    In its latest format, HDF5 (2.0 at least) misplaces the chunks of a data set whose one unlimited axis is
    not the first. It folds the earlier axes into that one. Such offsets are corrected here.
    """
    sizes, limits = dataset.chunks, dataset.maxshape
    axis = limits.index(None) if limits.count(None) == 1 else 0
    if not axis or not _is_folded(dataset, axis):
        dataset.id.chunk_iter(visit)
        return
    counts = [math.ceil(limit / size) for limit, size in zip(limits[:axis], sizes, strict=False)]

    def unfold(chunk: Any) -> None:
        along, rest = divmod(chunk.chunk_offset[axis] // sizes[axis], math.prod(counts))
        start = [
            int(i) * size for i, size in zip((*np.unravel_index(rest, counts), along), sizes, strict=False)
        ]
        visit(chunk._replace(chunk_offset=(*start, *chunk.chunk_offset[axis + 1 :])))

    dataset.id.chunk_iter(unfold)


def _is_folded(dataset: h5py.Dataset, axis: int) -> bool:
    """Return whether HDF5 misplaces the chunks: then the furthest that it lists is not where it says."""
    furthest: tuple[int, ...] = ()

    def note(chunk: Any) -> bool | None:
        nonlocal furthest
        furthest = max(furthest, chunk.chunk_offset)
        return any(furthest[:axis]) or None

    dataset.id.chunk_iter(note)
    if not furthest or any(furthest[:axis]):
        return False
    if furthest[axis] >= dataset.shape[axis]:
        return True
    try:
        dataset.id.read_direct_chunk(furthest, out=bytearray(1))
    except ValueError:  # It is there, and larger than the buffer.
        return False
    except (RuntimeError, OSError):
        return True
    return False
