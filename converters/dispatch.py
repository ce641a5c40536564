"""The entry point for converting: all or nothing, and in a child process if asked to."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, cast

from auxstage.converters.forecasts.spec import MISSION, ForecastSpec
from auxstage.converters.formats import Format, OpenedFile, module_of, open_files, recognise
from auxstage.converters.interface import Conversion, Converter, InputError, Options, Progress, Source
from auxstage.converters.isolation import Isolation, guarded
from auxstage.converters.sidecars import Sieve

if TYPE_CHECKING:
    from auxstage.converters.admission.terms import DeclaredType

FileName = str | os.PathLike[str]

CONVERTED = (Format.GRIB, Format.HDF4)
"""The formats that convert without a declared type. The module of each is a `Converter`."""


def convert(
    files: FileName | Iterable[FileName | Source],
    out: FileName,
    options: Options | None = None,
    *,
    types: Sequence["DeclaredType"] = (),
    progress: Progress | None = None,
    isolation: Isolation | None = None,
) -> Conversion:
    """Convert `files` into the folder `out`, and describe what was written.

    TM5 files need `types`, as `auxstage.deployment.declared_types.load_types()` returns them. So does
    `options.mission`, and so does screening, as they have the limits. A field that fails is only warned of.

    Bad input raises `InputError` and writes nothing. With `isolation` the work runs in a child process,
    so that a file which crashes or hangs a C library cannot take the caller with it.
    """
    sources = list(map(Source.of, [files] if isinstance(files, str | os.PathLike) else files))
    if not sources:
        raise InputError("No input was given. Name at least one file.")
    folder = Path(out)
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".auxstage-", dir=folder) as scratch:
        arguments = (sources, Path(scratch), options or Options(), types)
        conversion = guarded(sources, isolation, progress, _convert_into, *arguments)
        moved = tuple(
            replace(file, path=file.path.replace(folder / file.path.name)) for file in conversion.files
        )
    return replace(conversion, files=moved)


def needs_types(path: Path) -> bool:
    """Return whether `convert` may need `types` for this file, as it may for all but plain GRIB and HDF4."""
    return os.access(path, os.R_OK) and path.is_file() and recognise(path) not in CONVERTED


def _convert_into(
    sources: Sequence[Source],
    scratch: Path,
    options: Options,
    types: Sequence["DeclaredType"],
    progress: Progress,
) -> Conversion:
    """Unpack the sources, and convert those of each format together into a folder in `scratch`."""
    by_format: dict[Format | None, list[OpenedFile]] = {}
    sieve = Sieve()
    for number, source in enumerate(sieve.products(sources)):
        for opened in open_files(source, scratch / f"input-{number}", sieve=sieve)[0]:
            if opened.format not in (*CONVERTED, Format.NETCDF):
                raise opened.source.error(
                    f"is {opened.looks_like}. Give GRIB, NISE or TM5, plain or gzipped."
                )
            if opened.format is Format.GRIB and options.fields:
                raise opened.source.error("a forecast keeps its fields. Leave out --fields.")
            by_format.setdefault(opened.format, []).append(opened)
    conversions = []
    for number, (format_, files) in enumerate(by_format.items()):
        (out := scratch / f"output-{number}").mkdir()
        if format_ and format_ in CONVERTED:
            converter = cast(Converter, module_of(format_))
            of_format = [file.source for file in files]
            own = _for_mission(options, types, format_, of_format[0])
            conversions.append(converter.convert(of_format, out, own, progress))
        else:
            from auxstage.converters.admission.regridding import regrid_all

            conversions.append(regrid_all(files, out, options, types, progress))
    mismatches = tuple(fault for conversion in conversions for fault in conversion.mismatches)
    return Conversion(
        tuple(file for conversion in conversions for file in conversion.files),
        (
            *mismatches,
            *sieve.warnings,
            *(warning for conversion in conversions for warning in conversion.warnings),
        ),
        mismatches,
    )


def _for_mission(
    options: Options, types: Sequence["DeclaredType"], format_: Format, source: Source
) -> Options:
    """Complete the options for GRIB or NISE from the mission's types, or raise `InputError`."""
    own = [type_ for type_ in types if options.mission in (None, type_.mission)]
    if format_ is Format.GRIB:
        lacks = "[forecast] and its types"
        if options.forecast != ForecastSpec() and options.mission in (None, options.forecast.mission):
            return options
        if spec := next((type_.forecast for type_ in own if type_.forecast and type_.forecast.types), None):
            return replace(options, forecast=spec)
    else:
        lacks = 'a type with format = "nise" and regridded_as'
        for type_ in own:
            if type_.format == "nise" and type_.regridded_as:
                return replace(options, nise_copy=(type_.mission, type_.file_classes[0], type_.regridded_as))
    if options.mission and (types or options.mission != MISSION):
        raise source.error(
            f"is {format_.value}, which gives no type of {options.mission}. Leave the mission out, or add"
            f" {lacks} to its pack."
        )
    return options
