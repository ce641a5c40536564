"""A variable's raw values, block by block, whatever its format and chunks."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import h5py
import netCDF4
import numpy as np
import xxhash
from numpy.typing import NDArray

from auxstage.converters.interface import Source
from auxstage.converters.netcdf import blocks, framing
from auxstage.converters.netcdf.blocks import Box, Shape
from auxstage.converters.netcdf.chunk_index import each_chunk
from auxstage.converters.netcdf.filters import FilterPipeline
from auxstage.converters.netcdf.hdf5_header import dataset_at
from auxstage.converters.netcdf.header import VariableHeader
from auxstage.converters.netcdf.reading import as_input_error, open_hdf5, open_netcdf


@dataclass(frozen=True)
class Array:
    """A variable of an open file, whose raw values can be read in blocks."""

    source: Source
    path: str
    shape: Shape
    fills: tuple[Any, ...]
    """The values that stand for no data."""
    data: Any
    """An h5py data set, or a classic file's netCDF4 variable."""
    chunks: Shape | None = None
    pipeline: FilterPipeline | None = None
    """None for a classic file."""
    is_copy: bool = False

    @property
    def dtype(self) -> np.dtype[Any]:
        """Return the NumPy type of the values as they are stored."""
        dtype: np.dtype[Any] = self.data.dtype
        return dtype

    @property
    def read_unit(self) -> Shape:
        """Return the shape that is best read whole: a chunk, or else a single value.

        A single value is right where there are no chunks, for a scratch copy, for a huge chunk without
        filters, and for strings, which are too large to read by the chunk.
        """
        ones = (1,) * len(self.shape)
        if not (self.chunks and self.pipeline) or self.is_copy or self.dtype.hasobject:
            return ones
        is_small = self.pipeline.chunk_bytes <= blocks.MAX_CHUNK_BYTES
        return self.chunks if self.pipeline.filters or is_small else ones

    @property
    def has_huge_chunks(self) -> bool:
        """Return whether a chunk must be decoded whole, and is too large to let HDF5 do that."""
        return math.prod(self.read_unit) * self.dtype.itemsize > blocks.MAX_CHUNK_BYTES

    def read(self, region: Box) -> NDArray[Any]:
        """Return the raw values in a region, neither masked nor scaled."""
        with self._as_input_error():
            if not self.pipeline:
                return np.asarray(self.data[region or ...])
            if self.data.shape is None:  # HDF5's null space, which NetCDF shows as a scalar.
                return np.zeros((), self.dtype)
            stored = tuple(
                slice(p.start, min(p.stop, n)) for p, n in zip(region, self.data.shape, strict=True)
            )
            if stored == region:
                return blocks.read(self.data, region)
            # On an unlimited dimension a variable may be shorter than the others, and reads as fill.
            fill = self.fills[0] if self.fills else self.data.fillvalue
            values = np.full(blocks.extent(region), fill, self.dtype)
            if all(blocks.extent(stored)):
                values[tuple(map(slice, blocks.extent(stored)))] = blocks.read(self.data, stored)
            return values

    def stored_corners(self, block: Shape) -> set[Shape]:
        """Return the first index of each block that holds stored data. In a classic file, all do."""
        if not self.pipeline:
            return set(blocks.corners((0,) * len(block), self.shape, block, self.shape))
        with self._as_input_error():
            return blocks.stored_corners(self.data, block)

    def is_stored_like(self, other: "Array") -> bool:
        """Return whether equal stored chunks in the two arrays mean equal values."""
        if not (self.chunks and self.pipeline and other.pipeline and self.pipeline.can_stream):
            return False
        mine, theirs = (
            (a.chunks, a.dtype, a.data.shape, repr(a.fills), repr(a.data.fillvalue)) for a in (self, other)
        )
        return mine == theirs and self.pipeline.filters == other.pipeline.filters

    def digests(self, block: Shape) -> dict[Shape, int]:
        """Return a digest of the stored chunks in each block, by the block's first index.

        A block must be a whole number of chunks.
        """
        found: dict[Shape, int] = defaultdict(int)

        def visit(chunk: Any) -> None:
            assert self.pipeline
            digest = xxhash.xxh3_128(repr((chunk.chunk_offset, chunk.filter_mask)).encode())
            for piece in self.pipeline.read_stored(chunk):
                digest.update(piece)
            for corner in blocks.corners(chunk.chunk_offset, self.chunks or (), block, self.shape):
                found[corner] ^= digest.intdigest()

        with self._as_input_error():
            each_chunk(self.data, visit)
        return found

    def unfiltered_copy(self, scratch: h5py.File, partner: Shape) -> "Array":
        """Return a copy in `scratch`, without filters, that is cheap to read in blocks of shape `partner`."""
        with self._as_input_error():
            chunks = tuple(map(min, blocks.block_shape_for(self.data), partner))
            fill = None if self.dtype.hasobject else self.data.fillvalue
        copy = scratch.create_dataset(None, self.data.shape, self.dtype, chunks=chunks, fillvalue=fill)
        if self.has_huge_chunks:
            self._stream_into(copy)
        else:
            block = blocks.block_shape_for(self.data)
            for corner in sorted(self.stored_corners(block)):
                region = blocks.box(corner, block, self.data.shape)
                copy[region] = self.read(region)
        return replace(self, data=copy, chunks=chunks, pipeline=FilterPipeline.of(copy), is_copy=True)

    def _stream_into(self, copy: h5py.Dataset) -> None:
        """Decode the chunks piece by piece into `copy`, and never hold one whole."""
        assert self.pipeline
        assert self.chunks
        if not self.pipeline.can_stream:
            raise self.source.error(
                f"variable {self.path} has chunks too large to compare. Use smaller ones."
            )
        stored: list[Any] = []
        with self._as_input_error():
            each_chunk(self.data, stored.append)
            reader = blocks.ChunkReader(self.pipeline, self.chunks, copy.shape, self.dtype)
            for chunk in stored:
                for start, values in reader.read(chunk):
                    copy[blocks.box(start, values.shape, copy.shape)] = values

    def _as_input_error(self) -> AbstractContextManager[None]:
        return as_input_error(self.source, f"variable {self.path} cannot be read")


@contextmanager
def open_arrays(source: Source) -> Iterator[Callable[[str, VariableHeader], Array]]:
    """Open the file, and give a function that returns the `Array` for a path and its header."""
    is_classic = framing.check(source) is None
    with open_netcdf(source) if is_classic else open_hdf5(source) as file:

        def array(path: str, header: VariableHeader) -> Array:
            with as_input_error(source, f"variable {path} cannot be read"):
                if is_classic:
                    data = file.variables[path]
                    data.set_auto_maskandscale(False)
                    data.set_auto_chartostring(False)
                    return Array(source, path, header.shape, fills_of(header, data.dtype), data)
                data = dataset_at(file, path)
                fills = fills_of(header, data.dtype)
                return Array(source, path, header.shape, fills, data, data.chunks, FilterPipeline.of(data))

        yield array


def fills_of(header: VariableHeader, dtype: np.dtype[Any]) -> tuple[Any, ...]:
    """Return the values that stand for no data: the fill value, and any missing values."""
    if dtype.kind not in "iuf":
        return ()
    # By convention, bytes have no default fill.
    default = netCDF4.default_fillvals.get(dtype.str[1:], "") if dtype.itemsize > 1 else ""
    texts = [
        header.attributes.get("_FillValue", default),
        *header.attributes.get("missing_value", "").split(","),
    ]
    fills = []
    for text in texts:
        with suppress(ValueError, OverflowError), np.errstate(over="ignore"):
            fills.append(dtype.type(str(text).removesuffix(".0")))
    return tuple(fills)
