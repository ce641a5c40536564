"""Stream the planned fields through a pool of threads into their files."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from xxhash import xxh3_128

from auxstage.converters.grib.headers import Header, scan
from auxstage.converters.grib.plan import PlannedFile, plan
from auxstage.converters.grib.values import decode
from auxstage.converters.interface import Conversion, Options, Progress, Source
from auxstage.converters.met import writer
from auxstage.converters.met.chunks import Filters, chunk_points

# Each thread holds a field or two, so this bounds memory on a large machine.
MAX_DEFAULT_JOBS = 6


class Encoded(NamedTuple):
    chunks: list[bytes]
    digest: str
    has_missing: bool


def convert_forecast(
    sources: Sequence[Source], out: Path, options: Options, progress: Progress
) -> Conversion:
    planned, warnings = plan([item for source in sources for item in scan(source)], options)
    headers = [header for file in planned for header in file.headers]
    filters = Filters(options.compress, options.shuffle)
    jobs = options.jobs or min(_usable_cores(), MAX_DEFAULT_JOBS)
    outputs, done = [], 0
    with ThreadPoolExecutor(jobs) as pool:
        fields = _ahead(pool, partial(_encode, filters), headers, jobs + 2)
        for file in planned:
            path, grid = out / file.content.name(options.mode), file.headers[0].geometry.grid
            if not file.content.steps:
                # z alone would have the name of the step T+0.
                path = path.with_suffix(".z.nc")
            digests = {}
            with writer.create(
                path, file.content, grid, options.mode, filters, _command(file, options)
            ) as target:
                for header, encoded in zip(file.headers, fields, strict=False):
                    target.write(header.field, encoded.chunks)
                    if encoded.has_missing:
                        target.declare_fill(header.field.variable)
                    digests[header.field] = encoded.digest
                    done += 1
                    progress(done, len(headers))
            outputs.append(replace(file.content, fields=digests).describe(path, options.mode))
    return Conversion(tuple(outputs), tuple(warnings))


def _encode(filters: Filters, header: Header) -> Encoded:
    points = chunk_points(header.geometry.grid.size)
    values = decode(header, points)
    chunks, digest = [], xxh3_128()
    for band in values.bands:
        digest.update(band.data)
        chunks.append(filters.encode(band, points))
    return Encoded(chunks, digest.hexdigest(), values.has_missing)


def _ahead(
    pool: Executor, encode: Callable[[Header], Encoded], headers: Iterable[Header], depth: int
) -> Iterator[Encoded]:
    """Like `pool.map`, but with at most `depth` results in memory."""
    pending: deque[Future[Encoded]] = deque()
    for header in headers:
        pending.append(pool.submit(encode, header))
        if len(pending) == depth:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _command(file: PlannedFile, options: Options) -> str:
    names = dict.fromkeys(Path(header.message.source.name).name for header in file.headers)
    shuffle = "--shuffle" if options.shuffle else "--no-shuffle"
    return f"auxstage convert --mode {options.mode} --compress {options.compress} {shuffle} {' '.join(names)}"
