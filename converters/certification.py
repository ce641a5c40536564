"""Certify a file that is kept as it is: find its type, and hold its content against that type."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import PurePath

from auxstage.converters import configuration, identity, netcdf, nise, validity
from auxstage.converters.declarations import Claims, DeclaredType
from auxstage.converters.formats import Format, Opened
from auxstage.converters.interface import InputError, Output, Progress, Source
from auxstage.converters.names import OPEN_START, OPEN_STOP, conventional_name
from auxstage.converters.netcdf.header import Header

_FORMATS = {
    "netcdf": [Format.NETCDF],
    "nise": [Format.HDF4],
    "any": [Format.NETCDF, Format.TEXT],
    **{syntax: [Format.TEXT] for syntax in configuration.SYNTAXES},
}
_PACKED = (".tar", ".tgz", ".zip")


@dataclass
class Findings:
    """Each line starts with a file's name."""

    faults: list[str] = field(default_factory=list)
    mismatches: list[str] = field(default_factory=list)
    """Departures from a layout or a syntax, which an operator may overrule."""
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def noting(self, kept_in: list[str]) -> Iterator[None]:
        """Go on after bad input, so that every fault is told at once."""
        try:
            yield
        except InputError as error:
            kept_in += error.faults


def certify(
    opened: Opened, claims: Claims, types: Sequence[DeclaredType], findings: Findings, progress: Progress
) -> tuple[Output, DeclaredType]:
    """Raises `InputError` where a fault leaves nothing more to check, and notes the others."""
    source = opened.source
    said, declared = identity.said_of(source, claims, types)
    if declared and opened.format not in (allowed := _FORMATS[declared.format]):
        raise source.error(
            f"{declared.name} is {' or '.join(format_.value for format_ in allowed)}, but this file is"
            f" {opened.looks_like}. Fetch it again, or correct its name."
        )
    if opened.format is Format.HDF4:
        return _nise(
            source, said, declared or _only(source, [t for t in types if t.format == "nise"]), findings
        )
    if opened.format is Format.NETCDF:
        said, declared = _netcdf(source, said, declared, types, findings, progress)
    elif opened.format is Format.TEXT and not declared:
        raise source.error(
            "is text with a plain name, which could be of many types. Give its type with --type."
        )
    elif declared:
        _text(source, declared, findings)
    else:
        raise source.error(f"is {opened.looks_like}. Fetch it again, or deliver GRIB, NetCDF, NISE or text.")
    return _described(source, said, declared, ".nc" if opened.format is Format.NETCDF else ".cfg"), declared


def _described(source: Source, said: Claims, declared: DeclaredType, usual_extension: str) -> Output:
    file_class = said.file_class or declared.file_classes[0]
    if file_class not in declared.file_classes:
        raise source.error(f"there is no class {file_class}. Use one of {', '.join(declared.file_classes)}.")
    times = (
        said.validity_start or OPEN_START,
        said.validity_stop or OPEN_STOP,
        said.generated_at or datetime.now(UTC).replace(microsecond=0),
    )
    if times[1] < times[0] or times[2] in (OPEN_START, OPEN_STOP):
        raise source.error("its validity stops before it starts, or it has no generation time. Correct them.")
    name = identity.conventional(source)
    is_kept = name and name.extension and PurePath(identity.own_name(source)).suffix.lower() not in _PACKED
    extension = name.extension if name and is_kept else usual_extension
    kind = (declared.mission, declared.name, file_class)
    its_name = conventional_name(declared.mission, file_class, declared.name, *times, extension)
    return Output(source.path, *kind, *times, {}, its_name)


def _only(source: Source, fitting: Sequence[DeclaredType]) -> DeclaredType:
    if len(fitting) != 1:
        names = " and ".join(declared.name for declared in fitting) or "no declared type"
        raise source.error(f"has a plain name, and its content fits {names}. Give its type with --type.")
    return fitting[0]


def _nise(
    source: Source, said: Claims, declared: DeclaredType, findings: Findings
) -> tuple[Output, DeclaredType]:
    day, file_class = nise.describe(source), declared.file_classes[0]
    held = Claims(file_class=file_class, validity_start=day.validity_start, validity_stop=day.validity_stop)
    conflicts = identity.disagreements(said, held, "it is said to have", "its content gives")
    findings.faults += (f"{source.name}: {conflict}. Rename it, or leave that out." for conflict in conflicts)
    findings.warnings += day.warnings
    times = day.validity_start, day.validity_stop, said.generated_at or day.generated_at
    return Output(source.path, declared.mission, declared.name, file_class, *times, {}, day.name), declared


def _text(source: Source, declared: DeclaredType, findings: Findings) -> None:
    configuration.read_text(source)
    if declared.format != "any":
        with findings.noting(findings.mismatches):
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
    with findings.noting(findings.faults):
        findings.warnings += netcdf.verify(
            source, progress, declared.layout and declared.layout.for_groups_of(header.variables)
        )
    dataset_name = header.attributes.get("dataset_name", declared.name)
    if declared.name.rstrip("_") not in dataset_name:
        findings.warnings.append(
            f"{source.name}: is taken as {declared.name}; its dataset_name is {dataset_name}."
        )

    attributes, times = validity.of_attributes(header.attributes), []
    if declared.period:
        times = netcdf.read_times(source)
        mode = header.attributes.get("processing_mode")
        held = replace(
            validity.of_times(times, declared.period),
            file_class=mode if mode in declared.file_classes else None,
        )
        said = identity.overlaid(identity.overlaid(held, attributes), said)
    said = identity.overlaid(attributes, said)
    start, stop = said.validity_start or OPEN_START, said.validity_stop or OPEN_STOP
    misfits = [
        f"{source.name}: {m}" for m in validity.misfits(start, stop, attributes, times, declared.period)
    ]
    # A table's attributes are often inherited from its predecessor; a model's times are not.
    (findings.faults if declared.period else findings.mismatches).extend(misfits)
    return said, declared


def _fitting(source: Source, header: Header, types: Sequence[DeclaredType]) -> DeclaredType:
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
