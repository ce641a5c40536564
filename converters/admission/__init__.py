"""Check a delivery against the types that missions declare, and compare two files of a type."""

from pathlib import Path

from auxstage.converters import configuration, netcdf
from auxstage.converters.admission import opaque
from auxstage.converters.admission.delivery import admit
from auxstage.converters.admission.terms import (
    NO_MISSION,
    Admission,
    AdmissionOptions,
    Bundle,
    Claims,
    DataSets,
    DeclaredType,
    Terms,
)
from auxstage.converters.configuration.differences import of_keys
from auxstage.converters.envisat import container, description
from auxstage.converters.formats import Format, check_readable, recognise
from auxstage.converters.interface import Change, InputError, Progress, Source
from auxstage.converters.isolation import Isolation, guarded

__all__ = [
    "NO_MISSION",
    "Admission",
    "AdmissionOptions",
    "Bundle",
    "Change",
    "Claims",
    "DataSets",
    "DeclaredType",
    "Terms",
    "check",
    "compare",
]


def check(
    file: str | Path | Source,
    scratch: Path,
    terms: AdmissionOptions,
    *,
    progress: Progress | None = None,
    isolation: Isolation | None = None,
) -> Admission:
    """Check a file as the service does, and return the products that it would become.

    `terms` holds the declared types and the other options. Bad input raises `InputError` with every fault.
    What is unpacked or converted goes into the empty folder `scratch`, which must outlive the use of the
    result. With `isolation` the work runs in a child process.
    """
    source = Source.of(file)
    return guarded([source], isolation, progress, admit, source, scratch, terms)


def compare(
    old: Source, new: Source, declared: DeclaredType, isolation: Isolation | None = None
) -> list[Change]:
    """Return how one certified file of a type differs from another.

    NetCDF files are compared by variable and attribute, Envisat files by header and data set, configurations
    by key, other text by line, and files of an opaque or a plug-in's type by size and checksum.
    """
    return guarded([old, new], isolation, None, _compare, old, new, declared)


def _compare(old: Source, new: Source, declared: DeclaredType, progress: Progress) -> list[Change]:
    check_readable(old)
    check_readable(new)
    formats = {recognise(old.path), recognise(new.path)}
    if formats == {Format.NETCDF}:
        return netcdf.compare(old, new, progress)
    if formats == {Format.ENVISAT}:
        return of_keys(*(description.summary(container.read(source)) for source in (old, new)))
    if (declared.format == "opaque" or declared.is_plugged_in) and formats != {Format.TEXT}:
        return of_keys(opaque.summary(old), opaque.summary(new))
    if formats & {Format.NETCDF, Format.HDF4}:
        raise new.error(f"cannot be compared with {old.name}: both must be NetCDF, or both text.")
    syntax = declared.format if declared.format in configuration.SYNTAXES else None
    try:
        return configuration.compare(old, new, syntax)
    except InputError:
        # An operator has overruled a fault in its syntax.
        return configuration.compare(old, new, None)
