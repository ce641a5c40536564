"""Deflate a chunk's byte planes, each on its own, and splice them into one zlib stream (RFC 1950, 1951)."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from functools import lru_cache

import deflate
import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

# The low bytes of measured values are often noise, which takes the longest to deflate and gains the least.
SAMPLE_SIZE = 1 << 15
NOISE_RATIO = 0.9

_HEADER, _EMPTY_LAST_BLOCK = b"\x78\x01", b"\x03\x00"
_STORED_SIZE = 0xFFFF
_STORED_BETWEEN_SAMPLES = 4


def zlib_stream(planes: NDArray[np.uint8], level: int) -> bytes:
    """Compress the byte planes into one zlib stream. Levels 1 to 3 are fast, and 4 to 9 small."""
    if level > 3:
        return bytes(deflate.zlib_compress(planes.data, level))
    # ISA-L's level 3 is slower than its level 2 on these fields, and hardly smaller.
    blocks = [block for plane in planes for block in _blocks(plane, min(level, 2))]
    # libdeflate's checksum takes an eighth of the time of ISA-L's.
    return b"".join([_HEADER, *blocks, _EMPTY_LAST_BLOCK, deflate.adler32(planes.data).to_bytes(4)])


def _blocks(plane: NDArray[np.uint8], level: int) -> Iterable[bytes | memoryview]:
    if plane[0] == plane[-1] and plane.min() == plane.max():
        return [_deflate_constant(int(plane[0]), len(plane))]
    return _store_or_deflate(plane.data, level)


@lru_cache(maxsize=64)
def _deflate_constant(byte: int, count: int) -> bytes:
    """Return deflate blocks for `count` copies of one byte.

    zlib makes them. ISA-L would refer to the byte just before, which readers take six times as long to copy.
    """
    stream = zlib.compressobj(3, wbits=-15)
    return stream.compress(bytes([byte]) * count) + stream.flush(zlib.Z_SYNC_FLUSH)


def _store_or_deflate(rest: memoryview, level: int) -> Iterator[bytes | memoryview]:
    """Store the plane as it is for as long as samples of it are noise, and deflate what is left."""
    while rest:
        # A stream cannot go on after stored blocks, because it would refer back past them.
        stream = isal_zlib.compressobj(level, wbits=-15)
        sample = stream.compress(rest[:SAMPLE_SIZE]) + stream.flush(isal_zlib.Z_SYNC_FLUSH)
        yield sample
        if not (rest := rest[SAMPLE_SIZE:]):
            return
        if len(sample) < NOISE_RATIO * SAMPLE_SIZE:
            yield from (stream.compress(rest), stream.flush(isal_zlib.Z_SYNC_FLUSH))
            return
        for _ in range(_STORED_BETWEEN_SAMPLES):
            stored, rest = rest[:_STORED_SIZE], rest[_STORED_SIZE:]
            yield from (struct.pack("<xHH", len(stored), len(stored) ^ 0xFFFF), stored)
