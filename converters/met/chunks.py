"""HDF5's shuffle and deflate filters, done outside HDF5 so that they run fast and in parallel."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any

import deflate
import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

# A chunk is a band of latitudes. Smaller ones compress worse, and larger ones fall out of the CPU's cache.
MAX_CHUNK_POINTS = 1 << 19


def chunk_points(grid_size: int) -> int:
    """Chunks of equal size, because HDF5 pads the last one."""
    return ceil(grid_size / ceil(grid_size / MAX_CHUNK_POINTS))


def bands(values: NDArray[Any], points: int) -> Iterator[NDArray[Any]]:
    return (values[start : start + points] for start in range(0, len(values), points))


@dataclass(frozen=True)
class Filters:
    compress: int = 3
    shuffle: bool = True

    @property
    def shuffles(self) -> bool:
        return self.shuffle and self.compress > 0

    def encode(self, band: NDArray[Any], points: int) -> bytes:
        """The stored form of a chunk of `points` little-endian values."""
        if len(band) < points:
            band = np.concatenate([band, np.zeros(points - len(band), band.dtype)])
        if self.compress == 0:
            return band.tobytes()
        planes = _byte_planes(band) if self.shuffles else [band.view(np.uint8)]
        if self.compress > 3:
            return bytes(deflate.zlib_compress(b"".join(plane.tobytes() for plane in planes), self.compress))
        # ISA-L's level 3 is both slower and larger than its level 2 on these fields.
        stream = isal_zlib.compressobj(min(self.compress, 2))
        pieces = []
        for plane in planes:
            # The flush gives each plane a Huffman table of its own.
            pieces += [stream.compress(plane.data), stream.flush(isal_zlib.Z_SYNC_FLUSH)]
        return b"".join([*pieces, stream.flush()])


def _byte_planes(values: NDArray[Any]) -> Iterator[NDArray[np.uint8]]:
    """Each plane is good until the next is taken."""
    width, raw = values.itemsize, values.view(np.uint8)
    plane = np.empty(len(values), np.uint8)
    for byte in range(width):
        # A narrowing cast keeps the low byte and is vectorised; a strided copy takes three times as long.
        np.copyto(plane[:-1], raw[byte : byte - width].view(f"<u{width}"), casting="unsafe")
        plane[-1] = raw[byte - width]
        yield plane
