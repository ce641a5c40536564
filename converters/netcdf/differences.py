"""Count the values that differ between two arrays of one shape, and find the largest difference."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from auxstage.converters.interface import Change
from auxstage.converters.netcdf import blocks
from auxstage.converters.netcdf.arrays import Array
from auxstage.converters.netcdf.blocks import Shape

_MIN_RUN_BYTES = 1024
_STEP = 1 << 16
"""Values worked on at once, so that the temporary arrays stay in the processor's cache."""


@dataclass
class _Tally:
    """A running count of the values that differ, with the largest difference and its index."""

    old_fills: Sequence[Any]
    new_fills: Sequence[Any]
    differing: int = 0
    largest: float | None = None
    at: Shape | None = None

    def add(self, old: NDArray[Any], new: NDArray[Any], corner: Shape, times: int = 1) -> None:
        """Compare two blocks whose first index is `corner`. Each differing value counts `times` times."""
        shape, old, new = old.shape, old.reshape(-1), new.reshape(-1)
        for start in range(0, len(old), _STEP):
            part = slice(start, start + _STEP)
            differs, gaps = self._compare(old[part], new[part])
            self.differing += times * int(np.count_nonzero(differs))
            if gaps is not None and (gap := float(gaps[index := int(gaps.argmax())])) > 0:
                at = tuple(
                    int(i) + c for i, c in zip(np.unravel_index(start + index, shape), corner, strict=True)
                )
                is_earlier_tie = gap == self.largest and at < (self.at or ())
                if gap > (self.largest or 0) or is_earlier_tie:
                    self.largest, self.at = gap, at

    def _compare(self, old: NDArray[Any], new: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any] | None]:
        """Return which items differ, and by how much: 0 where that is not a finite number.

        The second array is None if the items are not numbers, or if no number differs.
        """
        if old.ndim > 1:  # A compound's member that is an array.
            differs, gaps = self._compare(old.reshape(-1), new.reshape(-1))
            rows = (len(old), -1)
            row_gaps = None if gaps is None else gaps.reshape(rows).max(1)
            return np.asarray(differs.reshape(rows).any(1)), row_gaps
        if old.dtype.names:
            members = [self._compare(old[name], new[name]) for name in old.dtype.names]
            sizes = [gaps for _, gaps in members if gaps is not None]
            differs = np.asarray(np.any([differs for differs, _ in members], 0))
            return differs, np.max(sizes, 0) if sizes else None
        if old.dtype.hasobject or new.dtype.hasobject:
            return np.array([not _is_same(*pair) for pair in zip(old, new, strict=True)]), None
        if old.dtype.kind not in "iuf":
            return old != new, None
        was_fill, is_fill = _is_fill(old, self.old_fills), _is_fill(new, self.new_fills)
        # Only NaN differs from itself, and two NaNs count as equal.
        differs = ((old != new) & ((old == old) | (new == new))) | (was_fill != is_fill)
        if not differs.any():
            return differs, None
        # A double does not hold every 64-bit integer.
        is_long = any(side.dtype.kind != "f" and side.itemsize == 8 for side in (old, new))
        with np.errstate(all="ignore"):
            gaps = np.abs(np.subtract(new, old, dtype=np.longdouble if is_long else float)).astype(float)
        gaps[was_fill | is_fill | ~np.isfinite(gaps)] = 0
        return differs, gaps


def _is_fill(values: NDArray[Any], fills: Sequence[Any]) -> NDArray[Any]:
    found: NDArray[Any] = values != values
    for fill in fills:
        found |= values == fill
    return found


def _is_same(old: Any, new: Any) -> bool:
    if isinstance(old, np.ndarray) and isinstance(new, np.ndarray):
        return np.array_equal(old, new, equal_nan=old.dtype.kind == "f")
    return bool(np.all(old == new))


def changed_values(old: Array, new: Array, progress: Callable[[float], None]) -> Change | None:
    """Return how the values of two arrays of one shape differ, or None if they do not.

    `progress` is called with the fraction that is done.
    """
    shape, tally = new.shape, _Tally(old.fills, new.fills)
    if not (total := math.prod(shape)):
        return None
    # Unpacking huge chunks is costly, and reading them as they are stored is not.
    if old.has_huge_chunks and old.is_stored_like(new) and old.digests(shape) == new.digests(shape):
        return None
    with ExitStack() as stack:
        if not _can_share_blocks(old, new):
            folder = Path(stack.enter_context(TemporaryDirectory(prefix="auxstage-")))
            scratch = stack.enter_context(
                h5py.File(folder / "unpacked", "w", locking=False, rdcc_nbytes=2 * blocks.BLOCK_BYTES)
            )
            old, new = _with_shareable_blocks(old, new, scratch)
        block = _block(old, new)
        stored, suspect = _blocks_to_compare(old, new, block)
        unwritten = total - sum(math.prod(blocks.extent(blocks.box(at, block, shape))) for at in stored)
        for done, corner in enumerate(sorted(suspect), 1):
            region = blocks.box(corner, block, shape)
            tally.add(old.read(region), new.read(region), corner)
            progress(done / len(suspect))
        if unwritten:
            # What neither file has stored is the same throughout, so one value stands for it all.
            corner = next(at for at in _every_corner(block, shape) if at not in stored)
            point = blocks.box(corner, (1,) * len(shape), shape)
            tally.add(old.read(point), new.read(point), corner, times=unwritten)
    if not tally.differing:
        return None
    return Change(
        "values",
        new.path,
        differing=tally.differing,
        total=total,
        largest_difference=tally.largest,
        at=tally.at,
    )


def _block(*arrays: Array) -> Shape:
    """Return a block shape that cuts no read unit of any of the arrays."""
    unit = tuple(math.lcm(*sizes) for sizes in zip(*(array.read_unit for array in arrays), strict=True))
    width = max(blocks.item_bytes(array.dtype) for array in arrays)
    return blocks.grow_block(unit, arrays[0].shape, width, [array.chunks for array in arrays])


def _can_share_blocks(old: Array, new: Array) -> bool:
    """Return whether both arrays can be read cheaply in the same blocks, within the limits on memory."""
    block = _block(old, new)
    return all(
        not array.has_huge_chunks
        and math.prod(block) * array.dtype.itemsize <= 2 * blocks.MAX_CHUNK_BYTES
        and blocks.chunks_in(block, array.chunks) <= blocks.MAX_CHUNKS
        and (array.chunks or not _is_scattered(block, array))
        for array in (old, new)
    )


def _is_scattered(block: Shape, contiguous: Array) -> bool:
    """Return whether the block lies in runs so short that reading one reads much of the file."""
    cut = [axis for axis, size in enumerate(block) if size < contiguous.shape[axis]]
    return bool(cut) and math.prod(block[cut[-1] :]) * blocks.item_bytes(contiguous.dtype) < _MIN_RUN_BYTES


def _with_shareable_blocks(old: Array, new: Array, scratch: h5py.File) -> tuple[Array, Array]:
    """Return the arrays, with as few replaced by unfiltered copies as it takes to share blocks.

    One with huge chunks is copied first, or else the one with the smaller chunks.
    """
    pair = [old, new]
    for side in sorted((0, 1), key=lambda i: (not pair[i].has_huge_chunks, math.prod(pair[i].chunks or ()))):
        if pair[side].chunks and all(pair[side].data.shape) and not _can_share_blocks(*pair):
            other = pair[1 - side]
            pair[side] = pair[side].unfiltered_copy(
                scratch, other.shape if other.has_huge_chunks else _block(other)
            )
    return pair[0], pair[1]


def _blocks_to_compare(old: Array, new: Array, block: Shape) -> tuple[set[Shape], set[Shape]]:
    """Return the corners of the blocks that either file has stored, and of those that may differ."""
    if old.is_stored_like(new) and old.read_unit == old.chunks:
        before, after = old.digests(block), new.digests(block)
        stored = before.keys() | after.keys()
        return stored, {corner for corner in stored if before.get(corner) != after.get(corner)}
    stored = old.stored_corners(block) | new.stored_corners(block)
    return stored, stored


def _every_corner(block: Shape, shape: Shape) -> Iterator[Shape]:
    """Yield the first index of every block.

    This is lazy, as `itertools.product` is not: a sparse variable may have billions.
    """
    if not shape:
        yield ()
        return
    for first in range(0, shape[0], block[0]):
        yield from ((first, *rest) for rest in _every_corner(block[1:], shape[1:]))
