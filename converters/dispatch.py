"""The library's entry points. Each is all or nothing, and runs in a child process if asked to."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from auxstage.converters import configuration, grib, netcdf, nise
from auxstage.converters.admission import Admission, Terms, admit, regrid
from auxstage.converters.certification import Findings, certify
from auxstage.converters.declarations import Claims, DeclaredType
from auxstage.converters.formats import Format, Opened, open_files, recognise
from auxstage.converters.interface import Change, Conversion, Converter, InputError, Options, Progress, Source
from auxstage.converters.isolation import CrashError, Isolation

T = TypeVar("T")
FileName = str | os.PathLike[str]

CONVERTERS: dict[Format | None, Converter] = {Format.GRIB: grib, Format.HDF4: nise}
"""These need no declared type."""


def convert(
    files: FileName | Iterable[FileName | Source],
    out: FileName,
    options: Options | None = None,
    *,
    types: Sequence[DeclaredType] = (),
    progress: Progress | None = None,
    isolation: Isolation | None = None,
) -> Conversion:
    """Convert `files` into the folder `out`, and describe what was written. TM5 files need `types`.

    Bad input raises `InputError` and writes nothing. With `isolation` the work runs in a child process,
    so that a file which crashes or hangs a C library cannot take the caller with it.
    """
    sources = list(map(_source, [files] if isinstance(files, str | os.PathLike) else files))
    if not sources:
        raise InputError("No input was given. Name at least one file.")
    folder = Path(out)
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".auxstage-", dir=folder) as scratch:
        task = (sources, Path(scratch), options or Options(), types)
        made = _run(sources, isolation, progress, _convert_into, *task)
        moved = tuple(replace(file, path=file.path.replace(folder / file.name)) for file in made.files)
    return Conversion(moved, made.warnings)


def check(
    file: FileName | Source,
    scratch: Path,
    terms: Terms,
    *,
    progress: Progress | None = None,
    isolation: Isolation | None = None,
) -> Admission:
    """Judge a file as the service does. What is unpacked or converted goes into the empty `scratch`."""
    source = _source(file)
    return _run([source], isolation, progress, admit, source, scratch, terms)


def compare(
    old: Source, new: Source, declared: DeclaredType, isolation: Isolation | None = None
) -> list[Change]:
    """How one certified file of a type differs from another."""
    return _run([old, new], isolation, None, _compare, old, new, declared)


def needs_types(path: Path) -> bool:
    """False if `convert` can do without `types` for this file."""
    return path.is_file() and os.access(path, os.R_OK) and recognise(path) not in CONVERTERS


def _source(file: FileName | Source) -> Source:
    return file if isinstance(file, Source) else Source(Path(file), os.fspath(file))


def _run(
    sources: Sequence[Source],
    isolation: Isolation | None,
    progress: Progress | None,
    function: Callable[..., T],
    *arguments: Any,
) -> T:
    if isolation is None:
        return function(*arguments, progress=progress or (lambda done, total: None))
    try:
        return isolation.run(function, *arguments, progress=progress)
    except CrashError as crash:
        names = ", ".join(source.name for source in sources)
        raise InputError(f"{names}: damaged, it crashed the decoder ({crash}). Fetch it again.") from None


def _convert_into(
    sources: Sequence[Source],
    scratch: Path,
    options: Options,
    types: Sequence[DeclaredType],
    progress: Progress,
) -> Conversion:
    by_format: dict[Format | None, list[Opened]] = {}
    for number, source in enumerate(sources):
        for opened in open_files(source, scratch / f"input-{number}")[0]:
            if opened.format not in (*CONVERTERS, Format.NETCDF):
                raise opened.source.error(
                    f"is {opened.looks_like}. Give GRIB, NISE or TM5, plain or gzipped."
                )
            if opened.format is Format.GRIB and (options.grid or options.fields):
                raise opened.source.error(
                    "a forecast keeps its grid and fields. Leave out --grid and --fields."
                )
            by_format.setdefault(opened.format, []).append(opened)
    made = []
    for number, (format_, files) in enumerate(by_format.items()):
        (out := scratch / f"output-{number}").mkdir()
        if converter := CONVERTERS.get(format_):
            made.append(converter.convert([file.source for file in files], out, options, progress))
        else:
            made.append(_regrid_all(files, out, options, types, progress))
    return Conversion(tuple(f for m in made for f in m.files), tuple(w for m in made for w in m.warnings))


def _regrid_all(
    files: Sequence[Opened], out: Path, options: Options, types: Sequence[DeclaredType], progress: Progress
) -> Conversion:
    findings = Findings()
    certified = [certify(file, Claims(type=options.type), types, findings, progress) for file in files]
    if faults := findings.faults + findings.mismatches:
        raise InputError(*faults)
    made = {new.name: new for file in certified if (new := regrid(*file, out, options, progress))}
    if not made:
        raise files[0].source.error("nothing to write: no time lies between start and stop. Widen them.")
    return Conversion(tuple(made.values()), tuple(findings.warnings))


def _compare(old: Source, new: Source, declared: DeclaredType, progress: Progress) -> list[Change]:
    formats = {recognise(old.path), recognise(new.path)}
    if formats == {Format.NETCDF}:
        return netcdf.compare(old, new, progress)
    if formats & {Format.NETCDF, Format.HDF4}:
        raise new.error(f"cannot be compared with {old.name}: both must be NetCDF, or both text.")
    try:
        return configuration.compare(old, new, None if declared.format == "any" else declared.format)
    except InputError:
        # An operator has overruled a fault in its syntax.
        return configuration.compare(old, new, None)
