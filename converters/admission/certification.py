"""Certify a file that is kept as it is: find its type, and check its content against that type."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import PurePath
from typing import Any, NamedTuple

from auxstage.converters import archives, configuration, netcdf, nise
from auxstage.converters.admission import forecasts, identity, validity
from auxstage.converters.admission.terms import AdmissionOptions, Claims, DeclaredType
from auxstage.converters.forecasts.spec import ForecastSpec
from auxstage.converters.formats import Format, OpenedFile
from auxstage.converters.iers import read_bulletin_name
from auxstage.converters.interface import InputError, Output, Progress, Source
from auxstage.converters.names import OPEN_START, OPEN_STOP, conventional_name, with_open_ends_of
from auxstage.converters.netcdf.header import NetCdfHeader
from auxstage.converters.screening import Verdict
from auxstage.converters.screening.statistics import as_details

_FORMATS = {
    "netcdf": [Format.NETCDF],
    "netcdf-or-zip": [Format.NETCDF, Format.ARCHIVE],
    "nise": [Format.HDF4],
    "envisat": [Format.ENVISAT],
    "earth-explorer": [Format.EARTH_EXPLORER],
    "any": [Format.NETCDF, Format.TEXT],
    **{syntax: [Format.TEXT] for syntax in configuration.SYNTAXES},
}
# The first extension of each format is its default.
_EXTENSIONS = {Format.NETCDF: (".nc", ".h5"), Format.TEXT: (".cfg", ".txt"), Format.ARCHIVE: (".zip",)}


@dataclass
class Findings:
    """The faults, mismatches and warnings of one delivery. Each is a line that starts with a file's name."""

    faults: list[str] = field(default_factory=list)
    mismatches: list[str] = field(default_factory=list)
    """Departures from a layout, a syntax or the limits on values, which an operator may overrule."""
    warnings: list[str] = field(default_factory=list)
    wrong_values: list[str] = field(default_factory=list)
    """Those of the mismatches that screening found."""

    def add_verdict(self, verdict: Verdict) -> None:
        """Record the verdict on a file's values, whose entries are whole lines."""
        self.mismatches += verdict.faults
        self.wrong_values += verdict.faults
        self.warnings += verdict.warnings

    @contextmanager
    def collect_errors(self, kept_in: list[str]) -> Iterator[None]:
        """Catch an `InputError` and add its faults to `kept_in`, so that all faults are reported at once."""
        try:
            yield
        except InputError as error:
            kept_in += error.faults


def certify(
    opened: OpenedFile, options: AdmissionOptions, findings: Findings, progress: Progress
) -> tuple[Output, DeclaredType]:
    """Check a NetCDF, NISE, zip or text file against its type, and return it with that type.

    A fault that leaves nothing more to check raises `InputError`. The others go into `findings`.
    """
    source = opened.source
    claimed, declared = identity.claims_for(source, options.claims, options.types)
    types = identity.types_of_mission(options.types, claimed.mission)
    if declared:
        _check_bulletin(opened, declared, findings)
        _check_format(opened, declared)
    if opened.format is Format.HDF4:
        declared = declared or _only_type(source, [type_ for type_ in types if type_.format == "nise"])
        return _certify_nise(source, claimed, declared, findings)
    details: dict[str, Any] = {}
    if opened.format is Format.NETCDF:
        header = netcdf.read_header(source)
        declared = declared or _type_by_layout(source, header, types)
        claimed, details = _check_netcdf(source, header, claimed, declared, types, findings, progress)
        claimed, origin = forecasts.apply_origin(source, header, claimed, declared, findings.warnings)
        details |= origin
    elif opened.format is Format.TEXT and not declared:
        raise source.error(
            "is text with a plain name. Give its type with --type, or if it is no product, leave it out."
        )
    elif declared and opened.format is Format.ARCHIVE:
        archives.check_zip(source)
    elif declared:
        _check_text(source, declared, findings)
    else:
        raise source.error(
            f"is {opened.looks_like}. Deliver GRIB, NetCDF, NISE, Envisat or Earth Explorer files or text,"
            " alone or in a tar, tar.gz or zip. If its type is opaque, give that with --type."
        )
    file = with_defaults(source, claimed, declared, options, findings)
    extension = _extension(opened)
    name = identity.provider_name(source, declared) or file.name + extension
    return replace(file, name=name, details=details), declared


def _check_format(opened: OpenedFile, declared: DeclaredType) -> None:
    """Raise `InputError` unless the file is of a format that its type allows."""
    allowed = _FORMATS.get(declared.format, [])
    if opened.format in allowed:
        return
    if declared.format == "any":
        raise opened.source.error(
            f"is {opened.looks_like}, and {declared.name} must be NetCDF or text. If it is a true one,"
            " keep the product where it is, and list it with `auxstage register`."
        )
    wanted = " or ".join(format_.value for format_ in allowed) or f"of the format {declared.format}"
    raise opened.source.error(
        f"{declared.name} is {wanted}, but this file is {opened.looks_like}. Fetch it again, or correct"
        " its name."
    )


def _check_bulletin(opened: OpenedFile, declared: DeclaredType, findings: Findings) -> None:
    """Check that a file with the name of an IERS bulletin is that bulletin."""
    source = opened.source
    bulletin = read_bulletin_name(identity.own_name(source))
    if not bulletin or bulletin.type != declared.name:
        return
    if opened.format is not Format.TEXT:
        raise source.error(f"is named as IERS {bulletin}, but it is {opened.looks_like}. Fetch it again.")
    text = configuration.read_text(source)
    if mismatch := bulletin.mismatch(text):
        findings.mismatches.append(f"{source.name}: {mismatch}")
    else:
        findings.warnings += (f"{source.name}: {doubt}" for doubt in bulletin.doubts(text))


def _extension(opened: OpenedFile) -> str:
    """Return a conventional name's own extension if that suits the format, or else the format's default."""
    allowed = _EXTENSIONS[opened.format or Format.TEXT]
    own = PurePath(identity.own_name(opened.source)).suffix
    return own if own in allowed and identity.read_conventional_name(opened.source) else allowed[0]


def with_defaults(
    source: Source, claimed: Claims, declared: DeclaredType, options: AdmissionOptions, findings: Findings
) -> Output:
    """Describe a file by its claims, with defaults for the rest, under its conventional name.

    The defaults are the type's first class, open ends, and the time of arrival as generation time. The name
    has no extension yet. An unknown class or impossible times raise `InputError`.
    """
    arrived = options.default_time.replace(microsecond=0)
    if claimed.generated_at and claimed.generated_at - arrived > timedelta(days=1):
        findings.warnings.append(
            f"{source.name}: is generated in the future, so it outranks every later file."
        )
    file_class = claimed.file_class or declared.file_classes[0]
    if file_class not in declared.file_classes:
        raise source.error(f"there is no class {file_class}. Use one of {', '.join(declared.file_classes)}.")
    start, stop = claimed.validity_start or OPEN_START, claimed.validity_stop or OPEN_STOP
    generated = claimed.generated_at or arrived
    if stop < start or generated in (OPEN_START, OPEN_STOP):
        raise source.error("its validity stops before it starts, or it has no generation time. Correct them.")
    named = identity.read_conventional_name(source)
    orbit_part = named.orbit_part if named else ""
    times = start, stop, generated
    name = conventional_name(declared.mission, file_class, declared.name, *times, "", orbit_part)
    if named:
        name = with_open_ends_of(identity.own_name(source), name)
    is_time_given = bool(named or options.claims.generated_at)
    return Output(source.path, declared.mission, declared.name, file_class, *times, {}, name, is_time_given)


def _only_type(source: Source, fitting: Sequence[DeclaredType]) -> DeclaredType:
    """Return the only type that a plainly named file fits, or raise `InputError`."""
    if len(fitting) != 1:
        names = " and ".join(declared.name for declared in fitting) or "no declared type"
        raise source.error(f"has a plain name, and its content fits {names}. Give its type with --type.")
    return fitting[0]


def _certify_nise(
    source: Source, claimed: Claims, declared: DeclaredType, findings: Findings
) -> tuple[Output, DeclaredType]:
    """Check a NISE file and the claims about it, and return it under its NISE name."""
    file_class = declared.file_classes[0]
    try:
        day, verdict, statistics = nise.screen(source)
    except InputError as error:
        if not claimed.validity_start or nise.is_conventional(source.name):
            raise
        # Perhaps only its day was missing, which a name can give.
        try:
            dated = Source(source.path, f"NISE_UNKNOWN_{claimed.validity_start:%Y%m%d}.HDFEOS")
            day, verdict, statistics = nise.screen(dated)
        except InputError:
            raise error from None
    from_content = Claims(
        file_class=file_class,
        validity_start=day.validity_start,
        validity_stop=day.validity_stop,
        generated_at=None if identity.read_conventional_name(source) else day.generated_at,
    )
    conflicts = identity.disagreements(claimed, from_content, "it is said to have", "its content gives")
    findings.faults += (f"{source.name}: {conflict}. Rename it, or leave that out." for conflict in conflicts)
    findings.warnings += day.warnings
    findings.add_verdict(verdict.about(source.name))
    times, details = (day.validity_start, day.validity_stop, day.generated_at), as_details(statistics)
    return Output(
        source.path, declared.mission, declared.name, file_class, *times, details, day.name
    ), declared


def _check_text(source: Source, declared: DeclaredType, findings: Findings) -> None:
    """Raise `InputError` unless the file is usable text, and record faults of syntax as mismatches."""
    configuration.read_text(source)
    if declared.format != "any":
        with findings.collect_errors(findings.mismatches):
            findings.warnings += configuration.read(source, declared.format).warnings


def _check_netcdf(
    source: Source,
    header: NetCdfHeader,
    claimed: Claims,
    declared: DeclaredType,
    types: Sequence[DeclaredType],
    findings: Findings,
    progress: Progress,
) -> tuple[Claims, dict[str, Any]]:
    """Check a NetCDF file's layout, data, validity and values, and return its claims and details."""
    # It loads netCDF and HDF5.
    from auxstage.converters.admission import values

    screening, is_sound = values.Screening(source, header, declared, types), False
    if declared.layout:
        findings.mismatches += (
            f"{source.name}: as {declared.name}, {fault}" for fault in declared.layout.faults(header)
        )
    with findings.collect_errors(findings.faults):
        findings.warnings += screening.read(progress)
        is_sound = True
    dataset_name = header.attributes.get("dataset_name", declared.name)
    if declared.name.rstrip("_") not in dataset_name:
        findings.warnings.append(
            f"{source.name}: is taken as {declared.name}; its dataset_name is {dataset_name}."
        )
    claimed = _check_validity(source, claimed, declared, header, findings)
    if not is_sound:
        return claimed, {}
    verdict, details = screening.conclude(claimed.generated_at)
    findings.add_verdict(verdict)
    return claimed, details


def _check_validity(
    source: Source, claimed: Claims, declared: DeclaredType, header: NetCdfHeader, findings: Findings
) -> Claims:
    """Complete the claims from a NetCDF file's content, and record where the two disagree.

    The name and the sender count first, then the attributes, and then the `time` variable.
    """
    attributes = validity.claims_from_attributes(header.attributes)
    claimed = identity.merge_claims(attributes, claimed)
    times = []
    if declared.period:
        times = netcdf.read_times(source)
        mode = header.attributes.get("processing_mode")
        from_content = replace(
            validity.claims_from_times(times, declared.period),
            file_class=mode if mode in declared.file_classes else None,
        )
        claimed = identity.merge_claims(from_content, claimed)
    if declared.period == "steps" and "analysis_time" in header.attributes:
        # The analysis time is what ranks one run above another.
        analysis = Claims(generated_at=attributes.generated_at)
        conflicts = identity.disagreements(claimed, analysis, "it is said to have", "its analysis time is")
        findings.faults += (f"{source.name}: {conflict}. Rename it." for conflict in conflicts)
    start, stop = claimed.validity_start or OPEN_START, claimed.validity_stop or OPEN_STOP
    step_seconds = (declared.forecast or ForecastSpec()).step_seconds
    mismatches = [
        f"{source.name}: {message}"
        for message in validity.mismatches(start, stop, attributes, times, declared.period, step_seconds)
    ]
    if declared.period == "months" and not mismatches:
        months = validity.claims_from_times(times, "months")
        if (months.validity_start, months.validity_stop) != (start, stop):
            time_span = validity.format_span(times[0], times[-1])
            findings.warnings.append(f"{source.name}: its times run only {time_span}.")
    # A table's attributes are often inherited from its predecessor; a model's times are not.
    if declared.period:
        findings.faults += mismatches
    else:
        findings.mismatches += mismatches
    return claimed


class _LayoutMatch(NamedTuple):
    """How well a NetCDF file fits a type with which it shares variables."""

    declared: DeclaredType
    likeness: float
    """The share of the file's and the layout's variables that both have."""
    faults: list[str]


def _type_by_layout(source: Source, header: NetCdfHeader, types: Sequence[DeclaredType]) -> DeclaredType:
    """Return the one type whose layout the file fits, or raise `InputError` with the nearest one's faults."""
    present = set(header.variables)
    matches = []
    for declared in types:
        if declared.layout and (wanted := set(declared.layout.for_groups_of(present).variables)) & present:
            likeness = len(present & wanted) / len(present | wanted)
            matches.append(_LayoutMatch(declared, likeness, declared.layout.faults(header)))
    if fitting := [match.declared for match in matches if not match.faults]:
        return _only_type(source, fitting)
    causes = ["has a plain name, and its content fits no type. Give its type with --type."]
    nearest = max(matches, key=lambda match: (match.likeness, -len(match.faults)), default=None)
    if nearest and nearest.likeness >= 0.5:
        causes += (f"as {nearest.declared.name}, the nearest, {fault}" for fault in nearest.faults)
    raise source.error(*causes)
