"""Undo HDF5's usual filters piece by piece. HDF5 holds a chunk whole, and inflates on one slow thread."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from tempfile import SpooledTemporaryFile
from typing import Any

import deflate
import h5py
import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

DEFLATE, SHUFFLE, FLETCHER32, SZIP, NBIT, SCALE_OFFSET = range(1, 7)
BUILT_IN_FILTERS = {DEFLATE, SHUFFLE, FLETCHER32, SZIP, NBIT, SCALE_OFFSET}

_PIECE_BYTES = 1 << 18
_SPOOL_BYTES = 16 << 20


class ChunkError(ValueError):
    """A chunk is damaged. The message says how, in words that follow "the chunk"."""


@dataclass(frozen=True)
class FilterPipeline:
    """The filters that a data set's chunks are encoded with, and the means to read those chunks.

    It holds nothing of h5py's, so any thread may use it.
    """

    descriptor: int
    filters: tuple[int, ...]
    item_bytes: int
    chunk_bytes: int
    has_heap_data: bool
    """Strings and vlens are stored elsewhere, and a chunk only points to them."""

    @classmethod
    def of(cls, dataset: h5py.Dataset) -> "FilterPipeline":
        """Return the pipeline of a data set. It can read chunks for as long as the file is open."""
        properties, item_bytes = dataset.id.get_create_plist(), dataset.id.get_type().get_size()
        filters = tuple(properties.get_filter(index)[0] for index in range(properties.get_nfilters()))
        chunk_bytes = item_bytes * int(np.prod(dataset.chunks or 0))
        descriptor = h5py.h5i.get_file_id(dataset.id).get_vfd_handle()
        return cls(descriptor, filters, item_bytes, chunk_bytes, dataset.dtype.hasobject)

    @property
    def can_stream(self) -> bool:
        """Return whether the chunks hold all the data, and `read_decoded` can undo every filter."""
        return not self.has_heap_data and {DEFLATE, SHUFFLE, FLETCHER32}.issuperset(self.filters)

    def read_stored(self, chunk: Any) -> Iterator[bytes]:
        """Yield in pieces the bytes of a chunk, an h5py `StoreInfo`, as they are in the file."""
        end = chunk.byte_offset + chunk.size
        for start in range(chunk.byte_offset, end, _PIECE_BYTES):
            count = min(_PIECE_BYTES, end - start)
            if len(piece := os.pread(self.descriptor, count, start)) < count:
                raise ChunkError("lies past the end of the file")
            yield piece

    def read_decoded(self, chunk: Any, *, in_order: bool = True) -> Iterator[bytes]:
        """Yield in pieces the bytes of a chunk's values, or raise `ChunkError`.

        Unless they are wanted `in_order`, they may stay shuffled.
        """
        applied = [code for bit, code in enumerate(self.filters) if not chunk.filter_mask >> bit & 1]
        pieces = self.read_stored(chunk)
        while applied:
            code = applied.pop()
            if code == DEFLATE:
                pieces = _inflate(pieces)
            elif code == FLETCHER32:
                pieces = _check_fletcher(pieces)
            elif in_order or applied:
                pieces = _unshuffle(pieces, self.item_bytes, self.chunk_bytes)
        count = 0
        for piece in pieces:
            if (count := count + len(piece)) > self.chunk_bytes:
                break
            yield piece
        if count != self.chunk_bytes:
            raise ChunkError(f"does not hold the {self.chunk_bytes:,} bytes that it should")

    def read_whole(self, chunk: Any) -> bytes | memoryview:
        """Return all the bytes of a chunk's values, with few copies, or raise `ChunkError`."""
        content = b"".join(self.read_decoded(chunk, in_order=False))
        applied = (code for bit, code in enumerate(self.filters) if not chunk.filter_mask >> bit & 1)
        if next(applied, None) != SHUFFLE:
            return content
        planes = np.frombuffer(content, np.uint8).reshape(self.item_bytes, -1)
        values, step = np.empty(len(content), np.uint8), max(1, _PIECE_BYTES // self.item_bytes)
        for start in range(0, planes.shape[1], step):
            piece = _interleave(planes[:, start : start + step])
            values[start * self.item_bytes :][: len(piece)] = piece
        return values.data

    def read_some(self, chunk: Any, numbers: NDArray[np.intp]) -> NDArray[np.uint8]:
        """Return the bytes of the values with these numbers in a chunk, or raise `ChunkError`."""
        if self.filters != (SHUFFLE, DEFLATE) or chunk.filter_mask or chunk.size > 2 * self.chunk_bytes:
            whole = np.frombuffer(self.read_whole(chunk), np.uint8)
            return whole.reshape(-1, self.item_bytes)[numbers].ravel()
        try:
            # libdeflate needs all at once, and is a quarter faster than ISA-L.
            stored = os.pread(self.descriptor, chunk.size, chunk.byte_offset)
            content = deflate.zlib_decompress(stored, self.chunk_bytes)
        except deflate.DeflateError:
            raise ChunkError("does not decompress") from None
        if len(content) != self.chunk_bytes:
            raise ChunkError(f"does not hold the {self.chunk_bytes:,} bytes that it should")
        return _interleave(
            np.frombuffer(content, np.uint8).reshape(self.item_bytes, -1).take(numbers, axis=1)
        )


def _inflate(pieces: Iterator[bytes]) -> Iterator[bytes]:
    inflater = isal_zlib.decompressobj()
    try:
        for piece in pieces:
            while not inflater.eof:
                yield (inflated := inflater.decompress(piece, _PIECE_BYTES))
                piece = inflater.unconsumed_tail
                if not piece and len(inflated) < _PIECE_BYTES:
                    break
    except isal_zlib.error:
        raise ChunkError("does not decompress") from None
    if not inflater.eof:
        raise ChunkError("does not decompress")


def _check_fletcher(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Check and drop the last four bytes: Fletcher's two sums of the big-endian words before them."""
    sums, pending = (0, 0), b""
    for piece in pieces:
        pending += piece
        even = max(0, len(pending) - 4) & ~1
        sums = _fletcher(sums, pending[:even])
        yield pending[:even]
        pending = pending[even:]
    if odd := pending[:-4]:
        sums = _fletcher(sums, odd + b"\0")
        yield odd
    high, low = divmod(int.from_bytes(pending[-4:], "little"), 1 << 16)
    if sums != (low % 0xFFFF, high % 0xFFFF):
        raise ChunkError("fails its checksum")


def _fletcher(sums: tuple[int, int], content: bytes) -> tuple[int, int]:
    """Return Fletcher's two sums, continued over more big-endian words."""
    if not content:
        return sums
    running = np.frombuffer(content, ">u2").cumsum(dtype=np.int64)
    low, high = sums
    return (low + int(running[-1])) % 0xFFFF, (high + low * len(running) + int(running.sum())) % 0xFFFF


def _unshuffle(pieces: Iterator[bytes], item_bytes: int, chunk_bytes: int) -> Iterator[bytes]:
    """Undo the shuffle filter. Each value has a byte in every plane, so a large chunk waits on disk."""
    with SpooledTemporaryFile(_SPOOL_BYTES) as spool:
        for piece in pieces:
            spool.write(piece)
            if spool.tell() > 2 * chunk_bytes + _PIECE_BYTES:
                raise ChunkError("is far longer than it should be")
        items, step = spool.tell() // item_bytes, max(1, _PIECE_BYTES // item_bytes)
        for start in range(0, items, step):
            planes = np.empty((item_bytes, min(step, items - start)), np.uint8)
            for number, plane in enumerate(planes):
                spool.seek(number * items + start)
                spool.readinto(plane.data)
            yield _interleave(planes).tobytes()
        spool.seek(items * item_bytes)
        yield spool.read()


def _interleave(planes: NDArray[Any]) -> NDArray[np.uint8]:
    """Return the first byte of each plane, then the second of each, and so on."""
    # Joining two planes into one of twice the width is vectorised; a strided copy takes twice as long.
    while len(planes) % 2 == 0 and (width := planes.itemsize) < 8:
        joined = planes[1::2].astype(f"<u{2 * width}")
        joined *= 1 << 8 * width
        joined |= planes[::2]
        planes = joined
    return planes.T.ravel().view(np.uint8)
