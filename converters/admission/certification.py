"""Certify a file that is kept as it is: find its type, and hold its content against that type."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import PurePath

from auxstage.converters import configuration, netcdf, nise
from auxstage.converters.admission import identity, validity
from auxstage.converters.admission.terms import AdmissionOptions, Claims, DeclaredType
from auxstage.converters.formats import Format, OpenedFile
from auxstage.converters.interface import InputError, Output, Progress, Source
from auxstage.converters.names import OPEN_START, OPEN_STOP, conventional_name
from auxstage.converters.netcdf.header import NetCdfHeader

_FORMATS = {
    "netcdf": [Format.NETCDF],
    "nise": [Format.HDF4],
    "envisat": [Format.ENVISAT],
    "earth-explorer": [Format.EARTH_EXPLORER],
    "any": [Format.NETCDF, Format.TEXT],
    **{syntax: [Format.TEXT] for syntax in configuration.SYNTAXES},
}
# The first is the usual one.
_EXTENSIONS = {Format.NETCDF: (".nc", ".h5"), Format.TEXT: (".cfg", ".txt")}


@dataclass
class Findings:
    """Each line starts with a file's name."""

    faults: list[str] = field(default_factory=list)
    mismatches: list[str] = field(default_factory=list)
    """Departures from a layout or a syntax, which an operator may overrule."""
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def collect_errors(self, kept_in: list[str]) -> Iterator[None]:
        """Go on after bad input, so that every fault is told at once."""
        try:
            yield
        except InputError as error:
            kept_in += error.faults


def certify(
    opened: OpenedFile, options: AdmissionOptions, findings: Findings, progress: Progress
) -> tuple[Output, DeclaredType]:
    """Raises `InputError` where a fault leaves nothing more to check, and notes the others."""
    source = opened.source
    said, declared = identity.claims_for(source, options.claims, options.types)
    types = identity.types_of_mission(options.types, said.mission)
    if declared and opened.format not in (allowed := _FORMATS.get(declared.format, [])):
        if declared.format == "any":
            raise source.error(
                f"is {opened.looks_like}, and {declared.name} must be NetCDF or text. If it is a true one,"
                " keep the product where it is, and list it with `auxstage register`."
            )
        wanted = " or ".join(format_.value for format_ in allowed) or f"of the format {declared.format}"
        raise source.error(
            f"{declared.name} is {wanted}, but this file is {opened.looks_like}. Fetch it again, or correct"
            " its name."
        )
    if opened.format is Format.HDF4:
        return _nise(
            source, said, declared or _only(source, [t for t in types if t.format == "nise"]), findings
        )
    if opened.format is Format.NETCDF:
        said, declared = _netcdf(source, said, declared, types, findings, progress)
    elif opened.format is Format.TEXT and not declared:
        raise source.error(
            "is text with a plain name. Give its type with --type, or if it is no product, leave it out."
        )
    elif declared:
        _text(source, declared, findings)
    else:
        raise source.error(
            f"is {opened.looks_like}. Deliver GRIB, NetCDF, NISE, Envisat or Earth Explorer files or text,"
            " alone or in a tar, tar.gz or zip. If its type is opaque, give that with --type."
        )
    file = with_defaults(source, said, declared, options, findings)
    allowed_endings, own = (
        _EXTENSIONS[opened.format or Format.TEXT],
        PurePath(identity.own_name(source)).suffix,
    )
    extension = (
        own if own in allowed_endings and identity.read_conventional_name(source) else allowed_endings[0]
    )
    return replace(file, name=identity.provider_name(source, declared) or file.name + extension), declared


def with_defaults(
    source: Source, claimed: Claims, declared: DeclaredType, options: AdmissionOptions, findings: Findings
) -> Output:
    """With defaults for all that was not said, and its conventional name without an extension."""
    arrived = options.default_time.replace(microsecond=0)
    if claimed.generated_at and claimed.generated_at - arrived > timedelta(days=1):
        findings.warnings.append(
            f"{source.name}: is generated in the future, so it outranks every later file."
        )
    file_class = claimed.file_class or declared.file_classes[0]
    if file_class not in declared.file_classes:
        raise source.error(f"there is no class {file_class}. Use one of {', '.join(declared.file_classes)}.")
    times = (
        claimed.validity_start or OPEN_START,
        claimed.validity_stop or OPEN_STOP,
        claimed.generated_at or arrived,
    )
    if times[1] < times[0] or times[2] in (OPEN_START, OPEN_STOP):
        raise source.error("its validity stops before it starts, or it has no generation time. Correct them.")
    named = identity.read_conventional_name(source)
    orbit_part = named.orbit_part if named else ""
    kind = (declared.mission, declared.name, file_class)
    its_name = conventional_name(declared.mission, file_class, declared.name, *times, "", orbit_part)
    return Output(source.path, *kind, *times, {}, its_name)


def _only(source: Source, fitting: Sequence[DeclaredType]) -> DeclaredType:
    if len(fitting) != 1:
        names = " and ".join(declared.name for declared in fitting) or "no declared type"
        raise source.error(f"has a plain name, and its content fits {names}. Give its type with --type.")
    return fitting[0]


def _nise(
    source: Source, said: Claims, declared: DeclaredType, findings: Findings
) -> tuple[Output, DeclaredType]:
    file_class = declared.file_classes[0]
    try:
        day = nise.describe(source)
    except InputError as error:
        if not said.validity_start or nise.is_conventional(source.name):
            raise
        # Perhaps only its day was missing, which a name can give.
        try:
            day = nise.describe(Source(source.path, f"NISE_UNKNOWN_{said.validity_start:%Y%m%d}.HDFEOS"))
        except InputError:
            raise error from None
    held = Claims(
        file_class=file_class,
        validity_start=day.validity_start,
        validity_stop=day.validity_stop,
        generated_at=None if identity.read_conventional_name(source) else day.generated_at,
    )
    conflicts = identity.disagreements(said, held, "it is said to have", "its content gives")
    findings.faults += (f"{source.name}: {conflict}. Rename it, or leave that out." for conflict in conflicts)
    findings.warnings += day.warnings
    times = day.validity_start, day.validity_stop, day.generated_at
    return Output(source.path, declared.mission, declared.name, file_class, *times, {}, day.name), declared


def _text(source: Source, declared: DeclaredType, findings: Findings) -> None:
    configuration.read_text(source)
    if declared.format != "any":
        with findings.collect_errors(findings.mismatches):
            findings.warnings += configuration.read(source, declared.format).warnings


def _netcdf(
    source: Source,
    said: Claims,
    declared: DeclaredType | None,
    types: Sequence[DeclaredType],
    findings: Findings,
    progress: Progress,
) -> tuple[Claims, DeclaredType]:
    header = netcdf.read_header(source)
    declared = declared or _fitting(source, header, types)
    if declared.layout:
        findings.mismatches += (
            f"{source.name}: as {declared.name}, {f}" for f in declared.layout.faults(header)
        )
    with findings.collect_errors(findings.faults):
        findings.warnings += netcdf.verify(
            source, progress, declared.layout and declared.layout.for_groups_of(header.variables)
        )
    dataset_name = header.attributes.get("dataset_name", declared.name)
    if declared.name.rstrip("_") not in dataset_name:
        findings.warnings.append(
            f"{source.name}: is taken as {declared.name}; its dataset_name is {dataset_name}."
        )

    attributes, times = validity.claims_from_attributes(header.attributes), []
    if declared.period:
        times = netcdf.read_times(source)
        mode = header.attributes.get("processing_mode")
        held = replace(
            validity.claims_from_times(times, declared.period),
            file_class=mode if mode in declared.file_classes else None,
        )
        said = identity.merge_claims(identity.merge_claims(held, attributes), said)
    said = identity.merge_claims(attributes, said)
    if declared.period == "steps" and "analysis_time" in header.attributes:
        # It is what ranks one run above another.
        analysis = Claims(generated_at=attributes.generated_at)
        conflicts = identity.disagreements(said, analysis, "it is said to have", "its analysis time is")
        findings.faults += (f"{source.name}: {conflict}. Rename it." for conflict in conflicts)
    start, stop = said.validity_start or OPEN_START, said.validity_stop or OPEN_STOP
    misfits = [
        f"{source.name}: {m}" for m in validity.mismatches(start, stop, attributes, times, declared.period)
    ]
    if (
        declared.period == "months"
        and not misfits
        and validity.claims_from_times(times, "months") != Claims(validity_start=start, validity_stop=stop)
    ):
        findings.warnings.append(
            f"{source.name}: its times run only {validity.format_span(times[0], times[-1])}."
        )
    # A table's attributes are often inherited from its predecessor; a model's times are not.
    (findings.faults if declared.period else findings.mismatches).extend(misfits)
    return said, declared


def _fitting(source: Source, header: NetCdfHeader, types: Sequence[DeclaredType]) -> DeclaredType:
    held = set(header.variables)
    near: list[tuple[float, list[str], DeclaredType]] = []
    for declared in types:
        if declared.layout and (wanted := set(declared.layout.for_groups_of(held).variables)) & held:
            near.append((len(held & wanted) / len(held | wanted), declared.layout.faults(header), declared))
    if fitting := [declared for _, faults, declared in near if not faults]:
        return _only(source, fitting)
    advice = "has a plain name, and its content fits no type. Give its type with --type."
    likeness, faults, nearest = max(near, key=lambda it: (it[0], -len(it[1])), default=(0, [], None))
    hints = (f"as {nearest.name}, the nearest, {fault}" for fault in faults if nearest and likeness >= 0.5)
    raise source.error(advice, *hints)
