"""Admit one delivery, all or nothing: certify what is kept as it is, and convert what is not."""

import filecmp
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from auxstage.converters import grib
from auxstage.converters.admission import described, identity, opaque
from auxstage.converters.admission.certification import Findings, certify
from auxstage.converters.admission.terms import Admission, AdmissionOptions, Bundle, Claims, DeclaredType
from auxstage.converters.admission.validity import format_span
from auxstage.converters.earth_explorer.pairs import is_data_block, stem_of
from auxstage.converters.formats import Format, OpenedFile, open_files
from auxstage.converters.interface import InputError, Output, Progress, Source
from auxstage.converters.names import conventional_name, read_envisat_name


def admit(source: Source, scratch: Path, terms: AdmissionOptions, progress: Progress) -> Admission:
    """`scratch` is empty, and must outlive the use of the result. Raises `InputError` with every fault."""
    members, is_archive = open_files(source, scratch / "in", keeps_archive=_is_opaque_archive(source, terms))
    said, of_each = terms.claims, terms
    if is_archive:
        said = identity.claims_for(source, terms.claims, terms.types)[0]
        claims = Claims(mission=said.mission, type=said.type, file_class=said.file_class)
        of_each = replace(terms, claims=claims, default_time=said.generated_at or terms.default_time)
    findings, forecasts = Findings(), list[Source]()
    certified, pairs = list[tuple[Output, DeclaredType]](), list[Bundle]()
    for member, block in _with_data_blocks(members):
        with findings.collect_errors(findings.faults):
            files, declared = _certify(member, block, scratch, of_each, findings, progress)
            if declared is None:
                forecasts.append(member.source)
            elif block:
                pairs.append(Bundle(files[0].name.rpartition(".")[0], tuple(files)))
            else:
                certified.append((files[0], declared))
    bundles = [*_bundled(certified, source, findings), *pairs]
    findings.faults += _rivals(bundles, source)
    if is_archive and bundles and not findings.faults:
        bundles = _as_archive(source, said, bundles, findings)
        if terms.claims.generated_at not in (None, max(it.generated_at for b in bundles for it in b.files)):
            findings.faults.append(
                f"{source.name}: its members give their own generation times. Leave that out."
            )
    if faults := findings.faults + ([] if terms.force else findings.mismatches):
        raise InputError(*faults)

    parts: tuple[Output, ...] = ()
    if forecasts:
        (scratch / "forecast").mkdir()
        made = grib.convert(forecasts, scratch / "forecast", terms.forecast, progress)
        parts = made.files
        findings.warnings += made.warnings
    return Admission(parts, tuple(bundles), tuple(findings.warnings), tuple(findings.mismatches))


def _is_opaque_archive(source: Source, terms: AdmissionOptions) -> bool:
    """An archive of an opaque type is the product itself, unless its name shows that it only wraps one."""
    with suppress(InputError, ValueError):
        declared = identity.claims_for(source, terms.claims, terms.types)[1]
        is_wrapping = read_envisat_name(identity.own_name(source).partition(".")[0])
        return bool(declared and declared.format == "opaque" and not is_wrapping)
    return False


def _with_data_blocks(members: Sequence[OpenedFile]) -> Iterator[tuple[OpenedFile, Source | None]]:
    """Each member, but a .DBL only as that of its .HDR."""
    headers = {stem_of(it.source.name) for it in members if it.format is Format.EARTH_EXPLORER} - {None}
    blocks = {
        stem_of(it.source.name): it.source
        for it in members
        if len(members) > 1 and is_data_block(it.source.name) and stem_of(it.source.name) in headers
    }
    for member in members:
        if (block := blocks.get(stem_of(member.source.name))) is not member.source:
            yield member, block


def _certify(
    member: OpenedFile,
    block: Source | None,
    scratch: Path,
    terms: AdmissionOptions,
    findings: Findings,
    progress: Progress,
) -> tuple[list[Output], DeclaredType | None]:
    """Nothing for a forecast, since those are converted together."""
    source = member.source
    if block and not block.path.stat().st_size:
        raise block.error("the file is empty. Fetch it again.")
    if not block and (format_ := described.plugin_for(member, terms)):
        file, declared = described.certify_with_plugin(member, format_, scratch, terms, findings)
        return [file], declared
    if member.format is Format.EARTH_EXPLORER:
        return described.certify_earth_explorer(source, block, terms, findings)
    if member.format is Format.ENVISAT:
        file, declared = described.certify_envisat(source, terms, findings)
        return [file], declared
    said, known = identity.claims_for(source, terms.claims, terms.types)
    if known and known.format == "opaque":
        return [opaque.certify(member, said, known, terms, findings)], known
    if is_data_block(source.name) and (not known or known.format == "earth-explorer"):
        raise source.error("is a data block without a sound .HDR. Deliver both in one zip or tar.")
    if member.format is Format.GRIB:
        _check_unclaimed(member, said, known, terms.types)
        return [], None
    file, declared = certify(member, terms, findings, progress)
    return [file], declared


def _check_unclaimed(
    member: OpenedFile, said: Claims, declared: DeclaredType | None, types: Sequence[DeclaredType]
) -> None:
    if said.mission and not any(t.period == "steps" for t in identity.types_of_mission(types, said.mission)):
        raise member.source.error(
            f"is GRIB, which gives no type of {said.mission}. Leave the mission out, or give an opaque type."
        )
    if declared and declared.period != "steps":
        raise member.source.error(f"is said to be {declared.name}, but it is GRIB. Correct its name or type.")
    if replace(said, mission=None, type=None) != Claims():
        raise member.source.error(
            "is GRIB, whose content alone gives its classes and times. Rename it, or leave them out."
        )


def _bundled(
    certified: Sequence[tuple[Output, DeclaredType]], source: Source, findings: Findings
) -> Iterator[Bundle]:
    """The days or months of a type form one product, which never spans a hole."""
    series: dict[tuple[str, str], dict[object, Output]] = defaultdict(dict)
    for file, declared in sorted(certified, key=lambda pair: pair[0].generated_at):
        if declared.period not in ("days", "months"):
            yield Bundle.of([file])
            continue
        of_type, times = series[file.type, file.file_class], (file.validity_start, file.validity_stop)
        if older := of_type.get(times):
            findings.warnings.append(
                f"{source.name}: holds a newer issue of {older.name}, which is left out."
            )
        of_type[times] = file
    for of_type in series.values():
        stretch: list[Output] = []
        for file in sorted(of_type.values(), key=lambda file: file.validity_start):
            if stretch and (end := max(held.validity_stop for held in stretch)) < file.validity_start:
                hole = format_span(end, file.validity_start)
                findings.warnings.append(f"{source.name}: has no {file.type} {hole}; no product spans that.")
                yield Bundle.of(stretch)
                stretch = []
            stretch.append(file)
        yield Bundle.of(stretch)


def _rivals(bundles: Sequence[Bundle], source: Source) -> Iterator[str]:
    """Of two for one slot the later would correct the earlier, and members have no order."""
    firsts: dict[Claims, Bundle] = {}
    for bundle in bundles:
        first = firsts.setdefault(bundle.claims, bundle)
        pairs = zip(first.files, bundle.files, strict=False)
        if not all(filecmp.cmp(one.path, other.path, shallow=False) for one, other in pairs if one != other):
            yield (
                f"{source.name}: holds different files that would both be {bundle.name}. Leave one out, or"
                " name them with their generation times."
            )


def _as_archive(source: Source, said: Claims, bundles: list[Bundle], findings: Findings) -> list[Bundle]:
    """An archive's generation time is its newest member's, whatever its name says."""
    files = [file for bundle in bundles for file in bundle.files]
    start, stop = min(f.validity_start for f in files), max(f.validity_stop for f in files)
    held = Claims(validity_start=start, validity_stop=stop)
    for conflict in identity.disagreements(said, held, "it is said to have", "its members give"):
        findings.faults.append(f"{source.name}: {conflict}. Rename it, or fetch the whole archive.")
    if (
        (name := identity.read_conventional_name(source))
        and len(bundles) == 1
        and len({(f.validity_start, f.validity_stop) for f in files}) > 1
    ):
        return [replace(bundles[0], name=conventional_name(*name[:6], ".tar"))]
    return bundles
