"""Prove that everything stored in a file can be read back, and measure the values on the way."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import h5py

from auxstage.converters.interface import Progress, Source
from auxstage.converters.netcdf import blocks, framing
from auxstage.converters.netcdf.arrays import open_arrays
from auxstage.converters.netcdf.chunk_index import each_chunk
from auxstage.converters.netcdf.filters import BUILT_IN_FILTERS, ChunkError, FilterPipeline
from auxstage.converters.netcdf.hdf5_header import objects
from auxstage.converters.netcdf.header import NetCdfHeader, format_tuple
from auxstage.converters.netcdf.layout import Layout
from auxstage.converters.netcdf.reading import LIBRARY_ERRORS, describe_library_error, open_hdf5, read_header
from auxstage.converters.netcdf.tallies import Block, VariableTally

MAX_THREADS = 4

_BATCH_BYTES = 8 << 20
_BATCH_CHUNKS = 2048
# For smaller chunks, threads lose more in passing the GIL round than they gain.
_THREADED_BYTES = 32 << 10
_PLUGINS = {307: "bzip2", 32000: "lzf", 32001: "blosc", 32004: "lz4", 32013: "zfp", 32015: "zstd"}
_RESEND = "Send an intact copy."


@dataclass
class _Damage:
    """The first damaged part of a variable, and how many there are."""

    first: str = ""
    count: int = 0

    def add(self, parts: Sequence[str]) -> None:
        self.first = self.first or next(iter(parts), "")
        self.count += len(parts)

    def fault(self) -> str | None:
        more = f", and {self.count - 1:,} more cannot be read" if self.count > 1 else ""
        return f"is damaged: {self.first}{more}. {_RESEND}" if self.count else None


def verify(source: Source, progress: Progress, layout: Layout | None) -> list[str]:
    """Read back all the stored data and return warnings, or raise `InputError` with every fault.

    A variable without data gets a warning. With a `layout`, only one that the layout requires does.
    """
    return measure(source, read_header(source), {}, progress, layout)


def measure(
    source: Source,
    header: NetCdfHeader,
    tallies: Mapping[str, VariableTally],
    progress: Progress,
    layout: Layout | None,
) -> list[str]:
    """Do as `verify`, and in the same pass count the values into the tallies, which are by path.

    Whether a variable that has a tally holds data is left to the caller.
    """
    size = source.path.stat().st_size
    unwritten: set[str] = set()
    warnings = []
    if superblock := framing.check(source):
        unwritten = _check_datasets(source, size, tallies, progress)
        if superblock.is_open:
            warnings.append("it is marked as open for writing. Check that its writer had finished.")
    elif tallies:
        _read_classic(source, header, tallies, size, progress)
    for path, variable in header.variables.items():
        if path in tallies or (layout and not layout.requires(path)):
            continue
        if not math.prod(variable.shape):
            warnings.append(f"variable {path} has no elements: its shape is {format_tuple(variable.shape)}.")
        elif path in unwritten:
            warnings.append(f"variable {path} was never written, so it holds only fill values.")
    progress(size, size)
    return [f"{source.name}: {warning}" for warning in warnings]


def _read_classic(
    source: Source, header: NetCdfHeader, tallies: Mapping[str, VariableTally], size: int, progress: Progress
) -> None:
    """Count in the values of a classic file, which has no chunks that could be damaged."""
    done = 0
    with open_arrays(source) as open_array:
        for path, tally in tallies.items():
            array = open_array(path, header.variables[path])
            if not math.prod(shape := array.shape):
                continue
            block = blocks.grow_block((1,) * len(shape), shape, array.dtype.itemsize)
            for corner in blocks.corners((0,) * len(shape), shape, block, shape):
                tally.add([(corner, values := array.read(blocks.box(corner, block, shape)))])
                progress(done := min(done + values.nbytes, size), size)


def _check_datasets(
    source: Source, size: int, tallies: Mapping[str, VariableTally], progress: Progress
) -> set[str]:
    """Raise every fault, or return the paths of the data sets that have nothing stored."""
    faults, unwritten, done = [], set(), 0

    def advance(count: int) -> None:
        nonlocal done
        done = min(done + count, size)
        progress(done, size)

    with open_hdf5(source) as file, ThreadPoolExecutor(min(MAX_THREADS, os.cpu_count() or 1)) as pool:
        for path, dataset in objects(file):
            if not isinstance(dataset, h5py.Dataset):
                continue
            try:
                if fault := _fault(dataset, tallies.get(path), size, pool, advance):
                    faults.append(f"variable {path} {fault}")
                elif dataset.id.get_space_status() == h5py.h5d.SPACE_STATUS_NOT_ALLOCATED:
                    unwritten.add(path)
            except LIBRARY_ERRORS as error:
                faults.append(f"variable {path} is damaged ({describe_library_error(error)}). {_RESEND}")
    if faults:
        raise source.error(*faults)
    return unwritten


def _fault(
    dataset: h5py.Dataset,
    tally: VariableTally | None,
    size: int,
    pool: Executor,
    advance: Callable[[int], None],
) -> str | None:
    """Check one data set, and return what is wrong with it, or None."""
    pipeline = FilterPipeline.of(dataset)
    if lacking := [code for code in pipeline.filters if code not in BUILT_IN_FILTERS]:
        name = _PLUGINS.get(lacking[0], f"number {lacking[0]}")
        return f"needs the filter {name}, which a stock netCDF-4 library lacks. Compress it with deflate."
    if not dataset.size:
        return None
    if tally and dataset.chunks:
        tally.expect_chunks(dataset.chunks)
    if not pipeline.can_stream:
        if pipeline.filters and pipeline.chunk_bytes > blocks.MAX_CHUNK_BYTES:
            return (
                f"has chunks of {pipeline.chunk_bytes:,} bytes, and the limit for its type and filters is "
                f"{blocks.MAX_CHUNK_BYTES >> 20} MiB. Store it in smaller chunks."
            )
        return _read_through(dataset, tally, advance).fault()
    if dataset.chunks:
        return _decode_chunks(dataset, pipeline, tally, size, pool, advance).fault()
    stored = dataset.id.get_storage_size()
    if stored and (dataset.id.get_offset() or 0) + stored > size:
        return f"is damaged: it lies past the end of the file. {_RESEND}"
    if tally:
        return _read_through(dataset, tally, advance).fault()
    advance(stored)
    return None


def _read_through(
    dataset: h5py.Dataset, tally: VariableTally | None, advance: Callable[[int], None]
) -> _Damage:
    """Read every stored block through HDF5, for data that have no chunks that `FilterPipeline` can decode."""
    damage, block, stored = _Damage(), blocks.block_shape_for(dataset), dataset.id.get_storage_size()
    corners = sorted(blocks.stored_corners(dataset, block))
    for corner in corners:
        region = blocks.box(corner, block, dataset.shape)
        try:
            values = blocks.read(dataset, region)
        except LIBRARY_ERRORS as error:
            extent = f"{format_tuple(corner)} to {format_tuple([part.stop - 1 for part in region])}"
            damage.add([f"the part from {extent} cannot be read ({describe_library_error(error)})"])
        else:
            if tally:
                tally.add([(corner, values)])
        advance(stored // len(corners))
    return damage


def _decode_chunks(
    dataset: h5py.Dataset,
    pipeline: FilterPipeline,
    tally: VariableTally | None,
    size: int,
    pool: Executor,
    advance: Callable[[int], None],
) -> _Damage:
    """Decode every stored chunk, in batches on the pool, and return the damage found."""
    damage = _Damage()
    batch: list[Any] = []
    running: deque[tuple[Future[list[str]], int]] = deque()
    batch_size = max(1, min(_BATCH_CHUNKS, _BATCH_BYTES // pipeline.chunk_bytes))
    backlog = 2 * MAX_THREADS if pipeline.chunk_bytes >= _THREADED_BYTES else 0
    reader = blocks.ChunkReader(pipeline, dataset.chunks, dataset.shape, dataset.dtype)
    check = partial(_damaged_chunks, pipeline, reader, tally, size)

    def submit(max_pending: int) -> None:
        future = pool.submit(check, batch.copy())
        running.append((future, sum(chunk.size for chunk in batch)))
        batch.clear()
        while len(running) > max_pending:
            future, stored = running.popleft()
            damage.add(future.result())
            advance(stored)

    def visit(chunk: Any) -> None:
        batch.append(chunk)
        if len(batch) == batch_size:
            submit(max_pending=backlog)

    each_chunk(dataset, visit)
    submit(max_pending=0)
    return damage


def _damaged_chunks(
    pipeline: FilterPipeline,
    reader: blocks.ChunkReader,
    tally: VariableTally | None,
    size: int,
    chunks: Sequence[Any],
) -> list[str]:
    """Return a description of each of these chunks that cannot be decoded, and count in the others."""
    parts = []

    def decoded() -> Iterator[Block]:
        for chunk in chunks:
            try:
                if chunk.byte_offset + chunk.size > size:
                    raise ChunkError("lies past the end of the file")
                if tally:
                    yield from reader.read(chunk)
                elif pipeline.filters:
                    deque(pipeline.read_decoded(chunk, in_order=False), maxlen=0)
            except ChunkError as error:
                parts.append(
                    f"the chunk at {format_tuple(chunk.chunk_offset)}, byte {chunk.byte_offset:,}, {error}"
                )

    if tally:
        tally.add(decoded())
    else:
        deque(decoded(), maxlen=0)
    return parts
