"""Cut a variable into blocks that are cheap to read and small enough to hold."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from auxstage.converters.netcdf.chunk_index import each_chunk
from auxstage.converters.netcdf.filters import FilterPipeline

Shape = tuple[int, ...]
Box = tuple[slice, ...]

BLOCK_BYTES = 4 << 20
MAX_CHUNK_BYTES = 24 << 20
"""The largest chunk that HDF5 may decode for us. It takes about four times as much."""
MAX_CHUNKS = 2048
"""HDF5 needs some kilobytes for each chunk that one read touches."""

_STRING_BYTES = 1024


def item_bytes(dtype: np.dtype[Any]) -> int:
    """Return the memory that one value takes, with an allowance if it is a string or a vlen."""
    return dtype.itemsize + (_STRING_BYTES if dtype.hasobject else 0)


def chunks_in(block: Shape, chunk: Shape | None) -> int:
    """Return how many chunks a block spans, or 1 if the variable is not chunked."""
    return math.prod(-(-n // size) for n, size in zip(block, chunk, strict=True)) if chunk else 1


def grow_block(grain: Shape, shape: Shape, width: int, chunks: Iterable[Shape | None] = ()) -> Shape:
    """Return a block shape of whole `grain`s that lie close together in the file.

    It doubles from the last axis on, within `shape`, for as long as its items of `width` bytes fit in
    `BLOCK_BYTES`, and it spans at most `MAX_CHUNKS` of each of the `chunks`.
    """
    block, chunks = list(map(min, grain, shape)), list(chunks)
    for axis in reversed(range(len(shape))):
        while block[axis] < shape[axis]:
            larger = (*block[:axis], min(2 * block[axis], shape[axis]), *block[axis + 1 :])
            if math.prod(larger) * width > BLOCK_BYTES or any(
                chunks_in(larger, chunk) > MAX_CHUNKS for chunk in chunks
            ):
                return tuple(block)
            block = list(larger)
    return tuple(block)


def block_shape_for(dataset: h5py.Dataset) -> Shape:
    """Return the block shape to read a data set in: whole chunks, unless one is too large to hold."""
    width, chunk, ones = item_bytes(dataset.dtype), dataset.chunks, (1,) * dataset.ndim
    if chunk and math.prod(chunk) * width > MAX_CHUNK_BYTES:
        return grow_block(ones, tuple(map(min, chunk, dataset.shape)), width)
    return grow_block(chunk or ones, dataset.shape, width, [chunk])


def corners(start: Shape, size: Shape, block: Shape, shape: Shape) -> Iterator[Shape]:
    """Yield the first index of each block that meets the region of this `start` and `size`."""
    axes = zip(start, size, block, shape, strict=True)
    return itertools.product(*(range(at - at % step, min(at + n, end), step) for at, n, step, end in axes))


def box(corner: Shape, block: Shape, shape: Shape) -> Box:
    """Return the slices of the block that begins at `corner`, cut off at the edges of `shape`."""
    return tuple(slice(at, min(at + n, end)) for at, n, end in zip(corner, block, shape, strict=True))


def extent(region: Box) -> Shape:
    """Return the shape of a region, with 0 for an axis on which it is empty."""
    return tuple(max(0, part.stop - part.start) for part in region)


def read(dataset: h5py.Dataset, region: Box) -> NDArray[Any]:
    """Return the values in a region of a data set, with the fill value where nothing was written."""
    try:
        return np.asarray(dataset[region or ...])
    except OSError as error:
        # To give the fill value of strings that were never written, HDF5 would write it to the file.
        if "no write intent" not in str(error):
            raise
    start, size = tuple(part.start for part in region), extent(region)
    values = np.full(size, dataset.fillvalue, dataset.dtype)
    chunk, end = dataset.chunks, tuple(part.stop for part in region)
    if chunk and len(parts := list(corners(start, size, chunk, end))) > 1:
        for corner in parts:
            axes = zip(box(corner, chunk, end), start, strict=True)
            inside = [(max(part.start, at), part.stop, at) for part, at in axes]
            target = tuple(slice(low - at, high - at) for low, high, at in inside)
            values[target] = read(dataset, tuple(slice(low, high) for low, high, _ in inside))
    return values


def stored_corners(dataset: h5py.Dataset, block: Shape) -> set[Shape]:
    """Return the first index of each block that holds stored data."""
    shape, chunk = dataset.shape, dataset.chunks
    found: set[Shape] = set()
    if chunk:
        each_chunk(dataset, lambda stored: found.update(corners(stored.chunk_offset, chunk, block, shape)))
    elif dataset.id.get_storage_size():
        found.update(corners((0,) * len(shape), shape, block, shape))
    return found


class ChunkReader:
    """Decodes the chunks of one data set without HDF5, and never holds a large one whole.

    Any thread may use it.
    """

    def __init__(self, pipeline: FilterPipeline, chunk: Shape, shape: Shape, dtype: np.dtype[Any]) -> None:
        self._pipeline, self._chunk, self._shape, self._dtype = pipeline, chunk, shape, dtype
        self._run = grow_block((1,) * len(chunk), chunk, dtype.itemsize)

    def read(self, stored: Any) -> Iterator[tuple[Shape, NDArray[Any]]]:
        """Yield the blocks of a chunk, an h5py `StoreInfo`, each with its first index, or raise `ChunkError`.

        The part of a chunk that lies beyond the edge of the data set is left out.
        """
        if self._run == self._chunk:
            yield from self._inside(stored.chunk_offset, self._pipeline.read_whole(stored), self._chunk)
            return
        pieces, rest = self._pipeline.read_decoded(stored), b""
        for corner in corners((0,) * len(self._chunk), self._chunk, self._run, self._chunk):
            size = extent(box(corner, self._run, self._chunk))
            parts, lacking = [rest], math.prod(size) * self._dtype.itemsize - len(rest)
            while lacking > 0:
                parts.append(next(pieces))
                lacking -= len(parts[-1])
            content = b"".join(parts)
            rest = content[len(content) + lacking :]
            start = tuple(map(sum, zip(stored.chunk_offset, corner, strict=True)))
            yield from self._inside(start, content, size)
        # The checksums come at the end.
        b"".join(pieces)

    def _inside(
        self, start: Shape, content: bytes | memoryview, size: Shape
    ) -> Iterator[tuple[Shape, NDArray[Any]]]:
        values = np.frombuffer(content, self._dtype, math.prod(size)).reshape(size)
        values = values[tuple(slice(max(0, end - at)) for at, end in zip(start, self._shape, strict=True))]
        if values.size:
            yield start, values
