"""Put NetCDF files on a reduced Gaussian grid, once they are certified."""

from collections.abc import Sequence
from pathlib import Path

from auxstage.converters import tm5
from auxstage.converters.admission.certification import Findings, certify
from auxstage.converters.admission.terms import AdmissionOptions, Claims, DeclaredType
from auxstage.converters.formats import OpenedFile
from auxstage.converters.interface import Conversion, InputError, Options, Progress


def regrid_all(
    files: Sequence[OpenedFile],
    out: Path,
    options: Options,
    types: Sequence[DeclaredType],
    progress: Progress,
) -> Conversion:
    """Certify the files, and write a copy of each on `options.grid` into `out`.

    Raise `InputError` if a file has a fault, its type is never regridded, or there is nothing to write.
    Values that fail screening are written, and named in the result's `mismatches`.
    """
    findings = Findings()
    admission_options = AdmissionOptions(
        types=types, claims=Claims(mission=options.mission, type=options.type)
    )
    certified = [certify(file, admission_options, findings, progress) for file in files]
    mismatches = [fault for fault in findings.mismatches if fault not in findings.wrong_values]
    if faults := findings.faults + mismatches:
        raise InputError(*faults)
    by_name = {}
    for (source, *_), (file, declared) in zip(files, certified, strict=True):
        if not declared.regridded_as:
            raise source.error(f"{declared.name} needs no conversion. Certify it with `auxstage check`.")
        if not options.grid:
            raise source.error("processors read it as it is. For a copy on another grid, add --grid N640.")
        if regridded := tm5.regrid(file, file.name, declared.regridded_as, out, options, progress):
            by_name[regridded.name] = regridded
    if not by_name:
        raise files[0].source.error("nothing to write: no time lies between start and stop. Widen them.")
    return Conversion(tuple(by_name.values()), tuple(findings.warnings), tuple(findings.wrong_values))
