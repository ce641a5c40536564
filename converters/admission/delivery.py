"""Admit one delivery, all or nothing: certify what is kept as it is, and convert what is not."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from auxstage.converters import grib
from auxstage.converters.admission import identity
from auxstage.converters.admission.certification import Findings, certify
from auxstage.converters.admission.terms import Admission, Bundle, Claims, DeclaredType, Terms
from auxstage.converters.admission.validity import span
from auxstage.converters.formats import Format, Opened, open_files
from auxstage.converters.interface import InputError, Output, Progress, Source
from auxstage.converters.names import conventional_name


def admit(source: Source, scratch: Path, terms: Terms, progress: Progress) -> Admission:
    """`scratch` is empty, and must outlive the use of the result. Raises `InputError` with every fault."""
    members, is_archive = open_files(source, scratch / "in")
    said = identity.said_of(source, terms.claims, terms.types)[0] if is_archive else terms.claims
    of_each = terms
    if is_archive:
        claims = Claims(type=said.type, file_class=said.file_class)
        of_each = replace(terms, claims=claims, default_time=said.generated_at or terms.default_time)
    forecasts = [member.source for member in members if member.format is Format.GRIB]
    findings, certified = Findings(), []
    for member in members:
        with findings.noting(findings.faults):
            if member.format is Format.GRIB:
                _check_unclaimed(member, of_each.claims, terms.types)
            else:
                certified.append(certify(member, of_each, findings, progress))
    bundles = list(_bundled(certified, source, findings))
    if is_archive and bundles and not findings.faults:
        bundles = _as_archive(source, said, bundles, findings)
        if terms.claims.generated_at not in (None, max(file.generated_at for file, _ in certified)):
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


def _check_unclaimed(member: Opened, claims: Claims, types: Sequence[DeclaredType]) -> None:
    said, declared = identity.said_of(member.source, claims, types)
    if declared and declared.period != "steps":
        raise member.source.error(f"is said to be {declared.name}, but it is GRIB. Correct its name or type.")
    if replace(said, type=None) != Claims():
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
                hole = span(end, file.validity_start)
                findings.warnings.append(f"{source.name}: has no {file.type} {hole}; no product spans that.")
                yield Bundle.of(stretch)
                stretch = []
            stretch.append(file)
        yield Bundle.of(stretch)


def _as_archive(source: Source, said: Claims, bundles: list[Bundle], findings: Findings) -> list[Bundle]:
    """An archive's generation time is its newest member's, whatever its name says."""
    files = [file for bundle in bundles for file in bundle.files]
    start, stop = min(f.validity_start for f in files), max(f.validity_stop for f in files)
    held = Claims(validity_start=start, validity_stop=stop)
    for conflict in identity.disagreements(said, held, "it is said to have", "its members give"):
        findings.faults.append(f"{source.name}: {conflict}. Rename it, or fetch the whole archive.")
    if (name := identity.conventional(source)) and len(bundles) == 1 and len(files) > 1:
        return [replace(bundles[0], name=conventional_name(*name[:6], ".tar"))]
    return bundles
