"""The library's entry point: recognise each input, and run its converter all or nothing."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from auxstage.converters import grib, nise
from auxstage.converters.interface import Conversion, Converter, InputError, Options, Output, Progress, Source
from auxstage.converters.isolation import CrashError, Isolation
from auxstage.converters.unpack import gunzip, is_gzip

CONVERTERS: tuple[Converter, ...] = (nise, grib)
HEAD_SIZE = 1 << 20

_LOOK_ALIKES = {
    (b"<!doctype html", b"<html"): "an HTML page, perhaps a server's error message",
    (b"\x89hdf", b"cdf\x01", b"cdf\x02"): "a NetCDF or HDF5 file",
    (b"pk\x03\x04",): "a zip archive",
    (b"bzh",): "a bzip2 file",
    (b"bufr",): "a BUFR file",
}

FileName = str | os.PathLike[str]


def convert(
    files: FileName | Iterable[FileName | Source],
    out: FileName,
    options: Options | None = None,
    *,
    progress: Progress | None = None,
    isolation: Isolation | None = None,
) -> Conversion:
    """Convert `files` into the folder `out`, and describe what was written.

    Bad input raises `InputError` and writes nothing. With `isolation` the work runs in a child process,
    so that a file which crashes or hangs a C library cannot take the caller with it.
    """
    given = [files] if isinstance(files, str | os.PathLike) else files
    sources = [f if isinstance(f, Source) else Source(Path(f), os.fspath(f)) for f in given]
    if not sources:
        raise InputError("No input was given. Name at least one file.")
    folder = Path(out)
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".auxstage-", dir=folder) as scratch:
        task = (sources, Path(scratch), options or Options())
        if isolation is None:
            made = _convert_into(*task, progress=progress or (lambda done, total: None))
        else:
            try:
                made = isolation.run(_convert_into, *task, progress=progress)
            except CrashError as crash:
                names = ", ".join(source.name for source in sources)
                raise InputError(
                    f"{names}: damaged, it crashed the decoder ({crash}). Fetch it again."
                ) from None
        moved = tuple(replace(file, path=file.path.replace(folder / file.path.name)) for file in made.files)
    return Conversion(moved, made.warnings)


def is_whole(path: Path) -> bool:
    """Whether the file is of a known format whose structure shows that it was written to its end."""
    converter = _recognise(_head(path))
    return converter is not None and converter.is_whole(path)


def _convert_into(
    sources: Sequence[Source], scratch: Path, options: Options, progress: Progress
) -> Conversion:
    by_converter: dict[Converter, list[Source]] = {}
    for number, source in enumerate(sources):
        converter, unpacked = _open(source, scratch / f"input-{number}")
        by_converter.setdefault(converter, []).append(unpacked)
    files: list[Output] = []
    warnings: list[str] = []
    for number, (converter, its_sources) in enumerate(by_converter.items()):
        out = scratch / f"output-{number}"
        out.mkdir()
        made = converter.convert(its_sources, out, options, progress)
        files += made.files
        warnings += made.warnings
    return Conversion(tuple(files), tuple(warnings))


def _open(source: Source, unpack_to: Path) -> tuple[Converter, Source]:
    if source.path.exists() and not source.path.is_file():
        raise source.error("is not a regular file. Name the files themselves, not a folder or a pipe.")
    try:
        head = _head(source.path)
    except OSError as error:
        raise source.error(f"cannot be read ({error.strerror}). Check its path and permissions.") from None
    if is_gzip(head):
        source = gunzip(source, unpack_to)
        head = _head(source.path)
    if not head:
        raise source.error("the file is empty. Fetch it again.")
    if converter := _recognise(head):
        return converter, source
    start = head.removeprefix(b"\xef\xbb\xbf").lstrip()[:16].lower()
    guess = next(
        (f"; it looks like {what}" for magic, what in _LOOK_ALIKES.items() if start.startswith(magic)), ""
    )
    raise source.error(f"not a GRIB file{guess}. Give GRIB edition 1 or 2, plain or gzipped.")


def _recognise(head: bytes) -> Converter | None:
    # A gzip stream may hold its content uncompressed, which would pass for that content.
    return None if is_gzip(head) else next((c for c in CONVERTERS if c.recognises(head)), None)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_SIZE)
