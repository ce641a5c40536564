"""Count the values that differ between two arrays of one shape, and find the largest difference."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, get_args

import h5py
import numpy as np
from numpy.typing import NDArray

from auxstage.converters.interface import Change, NonNumbers, ValueKind
from auxstage.converters.netcdf import blocks
from auxstage.converters.netcdf.arrays import Array
from auxstage.converters.netcdf.blocks import Shape

_MIN_RUN_BYTES = 1024
_STEP = 1 << 16
"""Values worked on at once, so that the temporary arrays stay in the processor's cache."""
_KINDS: tuple[ValueKind, ...] = get_args(ValueKind)


class _Compared(NamedTuple):
    """For each of some items: whether it differs, by how much, and from which kind of value into which."""

    differs: NDArray[Any]
    gaps: NDArray[Any] | None = None
    """0 where that is not a finite number. None if the items are not numbers, or if no number differs."""
    turns: NDArray[Any] | None = None
    """The old kind's place in `_KINDS` times their count, plus the new one's. None if all would be 0."""


@dataclass
class _Tally:
    """A running count of the values that differ, with the largest difference and its index."""

    old_fills: Sequence[Any]
    new_fills: Sequence[Any]
    differing: int = 0
    largest: float | None = None
    at: Shape | None = None
    turns: Counter[int] = field(default_factory=Counter)

    def add(self, old: NDArray[Any], new: NDArray[Any], corner: Shape, times: int = 1) -> None:
        """Compare two blocks whose first index is `corner`. Each differing value counts `times` times."""
        shape, old, new = old.shape, old.reshape(-1), new.reshape(-1)
        for start in range(0, len(old), _STEP):
            part = slice(start, start + _STEP)
            differs, gaps, turns = self._compare(old[part], new[part])
            self.differing += times * int(np.count_nonzero(differs))
            if turns is not None:
                self.turns.update({turn: times * int(count) for turn, count in enumerate(np.bincount(turns))})
                # A compound that is counted apart may have a member that is a number.
                gaps = None if gaps is None else gaps * (turns == 0)
            if gaps is not None and (gap := float(gaps[index := int(gaps.argmax())])) > 0:
                at = tuple(
                    int(i) + c for i, c in zip(np.unravel_index(start + index, shape), corner, strict=True)
                )
                is_earlier_tie = gap == self.largest and at < (self.at or ())
                if gap > (self.largest or 0) or is_earlier_tie:
                    self.largest, self.at = gap, at

    def non_numbers(self) -> tuple[NonNumbers, ...]:
        """Return the counts of the differing values that are not a number on both sides."""
        return tuple(
            NonNumbers(_KINDS[turn // len(_KINDS)], _KINDS[turn % len(_KINDS)], count)
            for turn, count in sorted(self.turns.items())
            if turn and count
        )

    def _compare(self, old: NDArray[Any], new: NDArray[Any]) -> _Compared:
        """Compare two lists of items. One of several values counts once, with its largest gap and turn."""
        if old.ndim > 1:  # A compound's member that is an array.
            differs, *rest = self._compare(old.reshape(-1), new.reshape(-1))
            rows = (len(old), -1)
            largest = (None if each is None else each.reshape(rows).max(1) for each in rest)
            return _Compared(np.asarray(np.reshape(differs, rows).any(1)), *largest)
        if old.dtype.names:
            members = [self._compare(old[name], new[name]) for name in old.dtype.names]
            return _Compared(
                np.asarray(np.any([member.differs for member in members], 0)),
                _largest([member.gaps for member in members]),
                _largest([member.turns for member in members]),
            )
        if old.dtype.hasobject or new.dtype.hasobject:
            return _Compared(np.array([not _is_same(*pair) for pair in zip(old, new, strict=True)]))
        if old.dtype.kind not in "iuf":
            return _Compared(old != new)
        was_fill, is_fill = _is_fill(old, self.old_fills), _is_fill(new, self.new_fills)
        # Only NaN differs from itself, and two NaNs count as equal.
        differs = ((old != new) & ((old == old) | (new == new))) | (was_fill != is_fill)
        if not differs.any():
            return _Compared(differs)
        # A double does not hold every 64-bit integer.
        is_long = any(side.dtype.kind != "f" and side.itemsize == 8 for side in (old, new))
        with np.errstate(all="ignore"):
            gaps = np.abs(np.subtract(new, old, dtype=np.longdouble if is_long else float)).astype(float)
        unmeasured = was_fill | is_fill | ~np.isfinite(gaps)
        if not unmeasured.any():
            return _Compared(differs, gaps)
        gaps[unmeasured] = 0
        return _Compared(
            differs, gaps, (_kinds(old, was_fill) * len(_KINDS) + _kinds(new, is_fill)) * differs
        )


def _kinds(values: NDArray[Any], is_fill: NDArray[Any]) -> NDArray[Any]:
    """Return the place in `_KINDS` of each value's kind. A NaN is one even if it is the declared fill."""
    kinds = np.zeros(values.shape, np.uint8)
    kinds[np.isinf(values)] = _KINDS.index("infinity")
    kinds[is_fill] = _KINDS.index("fill")
    kinds[values != values] = _KINDS.index("NaN")
    return kinds


def _largest(arrays: Sequence[NDArray[Any] | None]) -> NDArray[Any] | None:
    given = [array for array in arrays if array is not None]
    return np.max(given, 0) if given else None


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
        non_numbers=tally.non_numbers(),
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
