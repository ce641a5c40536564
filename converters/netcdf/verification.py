"""Prove that everything stored in a file can be read back."""

import math
import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import h5py

from auxstage.converters.interface import Progress, Source
from auxstage.converters.netcdf import blocks, framing
from auxstage.converters.netcdf.chunk_index import each_chunk
from auxstage.converters.netcdf.filters import BUILT_IN_FILTERS, ChunkError, FilterPipeline
from auxstage.converters.netcdf.hdf5_header import objects
from auxstage.converters.netcdf.header import format_tuple
from auxstage.converters.netcdf.layout import Layout
from auxstage.converters.netcdf.reading import LIBRARY_ERRORS, describe_library_error, open_hdf5, read_header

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
    header, size = read_header(source), source.path.stat().st_size
    unwritten: set[str] = set()
    warnings = []
    if superblock := framing.check(source):
        unwritten = _check_datasets(source, size, progress)
        if superblock.is_open:
            warnings.append("it is marked as open for writing. Check that its writer had finished.")
    for path, variable in header.variables.items():
        if layout and (path not in layout.variables or layout.variables[path].is_optional):
            continue
        if not math.prod(variable.shape):
            warnings.append(f"variable {path} has no elements: its shape is {format_tuple(variable.shape)}.")
        elif path in unwritten:
            warnings.append(f"variable {path} was never written, so it holds only fill values.")
    progress(size, size)
    return [f"{source.name}: {warning}" for warning in warnings]


def _check_datasets(source: Source, size: int, progress: Progress) -> set[str]:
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
                if fault := _fault(dataset, size, pool, advance):
                    faults.append(f"variable {path} {fault}")
                elif dataset.id.get_space_status() == h5py.h5d.SPACE_STATUS_NOT_ALLOCATED:
                    unwritten.add(path)
            except LIBRARY_ERRORS as error:
                faults.append(f"variable {path} is damaged ({describe_library_error(error)}). {_RESEND}")
    if faults:
        raise source.error(*faults)
    return unwritten


def _fault(dataset: h5py.Dataset, size: int, pool: Executor, advance: Callable[[int], None]) -> str | None:
    """Check one data set, and return what is wrong with it, or None."""
    pipeline = FilterPipeline.of(dataset)
    if lacking := [code for code in pipeline.filters if code not in BUILT_IN_FILTERS]:
        name = _PLUGINS.get(lacking[0], f"number {lacking[0]}")
        return f"needs the filter {name}, which a stock netCDF-4 library lacks. Compress it with deflate."
    if not dataset.size:
        return None
    if not pipeline.can_stream:
        if pipeline.filters and pipeline.chunk_bytes > blocks.MAX_CHUNK_BYTES:
            return (
                f"has chunks of {pipeline.chunk_bytes:,} bytes, and the limit for its type and filters is "
                f"{blocks.MAX_CHUNK_BYTES >> 20} MiB. Store it in smaller chunks."
            )
        return _read_through(dataset, advance).fault()
    if dataset.chunks:
        return _decode_chunks(dataset, pipeline, size, pool, advance).fault()
    advance(stored := dataset.id.get_storage_size())
    if stored and (dataset.id.get_offset() or 0) + stored > size:
        return f"is damaged: it lies past the end of the file. {_RESEND}"
    return None


def _read_through(dataset: h5py.Dataset, advance: Callable[[int], None]) -> _Damage:
    """Read every stored block through HDF5, for data that `FilterPipeline` cannot decode."""
    damage, block, stored = _Damage(), blocks.block_shape_for(dataset), dataset.id.get_storage_size()
    corners = sorted(blocks.stored_corners(dataset, block))
    for corner in corners:
        region = blocks.box(corner, block, dataset.shape)
        try:
            blocks.read(dataset, region)
        except LIBRARY_ERRORS as error:
            extent = f"{format_tuple(corner)} to {format_tuple([part.stop - 1 for part in region])}"
            damage.add([f"the part from {extent} cannot be read ({describe_library_error(error)})"])
        advance(stored // len(corners))
    return damage


def _decode_chunks(
    dataset: h5py.Dataset, pipeline: FilterPipeline, size: int, pool: Executor, advance: Callable[[int], None]
) -> _Damage:
    """Decode every stored chunk, in batches on the pool, and return the damage found."""
    damage = _Damage()
    batch: list[Any] = []
    running: deque[tuple[Future[list[str]], int]] = deque()
    batch_size = max(1, min(_BATCH_CHUNKS, _BATCH_BYTES // pipeline.chunk_bytes))
    backlog = 2 * MAX_THREADS if pipeline.chunk_bytes >= _THREADED_BYTES else 0

    def submit(max_pending: int) -> None:
        future = pool.submit(_damaged_chunks, pipeline, batch.copy(), size)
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


def _damaged_chunks(pipeline: FilterPipeline, chunks: Sequence[Any], size: int) -> list[str]:
    """Return a description of each of these chunks that cannot be decoded."""
    parts = []
    for chunk in chunks:
        try:
            if chunk.byte_offset + chunk.size > size:
                raise ChunkError("lies past the end of the file")
            if pipeline.filters:
                deque(pipeline.read_decoded(chunk, in_order=False), maxlen=0)
        except ChunkError as error:
            parts.append(
                f"the chunk at {format_tuple(chunk.chunk_offset)}, byte {chunk.byte_offset:,}, {error}"
            )
    return parts
