"""Admit one delivery, all or nothing: certify what is kept as it is, and convert what is not."""

import filecmp
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from auxstage.converters import grib
from auxstage.converters.admission import described, forecasts, identity, opaque, sidecars
from auxstage.converters.admission.certification import Findings, certify
from auxstage.converters.admission.terms import Admission, AdmissionOptions, Bundle, Claims, DeclaredType
from auxstage.converters.admission.validity import format_span
from auxstage.converters.earth_explorer.pairs import is_data_block, stem_of
from auxstage.converters.forecasts.spec import ForecastSpec
from auxstage.converters.formats import Format, OpenedFile, open_files
from auxstage.converters.interface import InputError, Output, Progress, Source
from auxstage.converters.names import conventional_name, read_envisat_name
from auxstage.converters.sidecars import Sieve


def admit(source: Source, scratch: Path, terms: AdmissionOptions, progress: Progress) -> Admission:
    """Unpack a delivery, certify or convert each file in it, and group the files into products.

    Bad input raises `InputError` with every fault. `scratch` must be empty, and outlive the result's use.
    Members inherit an archive's mission, type and class, and its generation time if they give none. Its
    sidecars are left out with a warning, and a sidecar by itself raises `SidecarError`.
    """
    sieve = Sieve(partial(sidecars.is_product, terms))
    sieve.products([source])
    members, is_archive = open_files(source, scratch / "in", _stays_packed(source, terms), sieve)
    claimed, member_options = terms.claims, terms
    if is_archive:
        claimed = identity.claims_for(source, terms.claims, terms.types)[0]
        claims = Claims(mission=claimed.mission, type=claimed.type, file_class=claimed.file_class)
        member_options = replace(
            terms, claims=claims, default_time=claimed.generated_at or terms.default_time
        )
    findings = Findings()
    findings.warnings += sieve.warnings
    gribs: dict[ForecastSpec, list[Source]] = defaultdict(list)
    certified: list[tuple[Output, DeclaredType]] = []
    pairs: list[Bundle] = []
    for member, block in _with_data_blocks(members):
        with findings.collect_errors(findings.faults):
            files, declared = _certify_member(member, block, scratch, member_options, findings, progress)
            if declared is None:
                gribs[forecasts.spec_for(member.source, member_options)].append(member.source)
            elif block:
                pairs.append(Bundle(files[0].name.rpartition(".")[0], tuple(files)))
            else:
                certified.append((files[0], declared))
    bundles = [*_bundle(certified, source, findings), *pairs]
    findings.faults += _slot_conflicts(bundles, source)
    if is_archive and bundles and not findings.faults:
        bundles = _check_archive(source, claimed, bundles, findings)
        newest = max(file.generated_at for bundle in bundles for file in bundle.files)
        if terms.claims.generated_at not in (None, newest):
            findings.faults.append(
                f"{source.name}: its members give their own generation times. Leave that out."
            )
    _raise_faults(findings, terms)

    parts: tuple[Output, ...] = ()
    for spec, sources in gribs.items():
        (out := scratch / f"forecast-{spec.mission}").mkdir()
        conversion = grib.convert(sources, out, replace(terms.forecast, forecast=spec), progress)
        parts += conversion.files
        findings.warnings += conversion.warnings
        findings.mismatches += conversion.mismatches
    _raise_faults(findings, terms)
    return Admission(parts, tuple(bundles), tuple(findings.warnings), tuple(findings.mismatches))


def _raise_faults(findings: Findings, options: AdmissionOptions) -> None:
    """Raise `InputError` if there are faults, or mismatches that nobody has overruled."""
    if faults := (findings.faults if options.force else findings.faults + findings.mismatches):
        raise InputError(*faults)


def _stays_packed(source: Source, options: AdmissionOptions) -> bool:
    """Return whether the file, should it be an archive, is itself the product and must stay packed.

    That is so for an opaque type, unless the name shows that the archive only wraps an Envisat file. It is
    also so for a type whose files may be zips, unless the name is that of a tar.
    """
    with suppress(InputError, ValueError):
        declared = identity.claims_for(source, options.claims, options.types)[1]
        if declared and declared.format == "netcdf-or-zip":
            return not identity.own_name(source).lower().endswith((".tar", ".tgz"))
        wraps_envisat_file = read_envisat_name(identity.own_name(source).partition(".")[0])
        return bool(declared and declared.format == "opaque" and not wraps_envisat_file)
    return False


def _with_data_blocks(members: Sequence[OpenedFile]) -> Iterator[tuple[OpenedFile, Source | None]]:
    """Yield each member with its .DBL, or with None. A .DBL that has a .HDR is not yielded by itself."""
    headers = {
        stem_of(member.source.name) for member in members if member.format is Format.EARTH_EXPLORER
    } - {None}
    blocks = {
        stem_of(member.source.name): member.source
        for member in members
        if len(members) > 1 and is_data_block(member.source.name) and stem_of(member.source.name) in headers
    }
    for member in members:
        if (block := blocks.get(stem_of(member.source.name))) is not member.source:
            yield member, block


def _certify_member(
    member: OpenedFile,
    block: Source | None,
    scratch: Path,
    options: AdmissionOptions,
    findings: Findings,
    progress: Progress,
) -> tuple[list[Output], DeclaredType | None]:
    """Certify one file as its format requires, and return the files to store with their type.

    GRIB gives no files and no type, since all the forecasts of a delivery are converted together.
    """
    source = member.source
    if block and not block.path.stat().st_size:
        raise block.error("the file is empty. Fetch it again.")
    if not block and (format_ := described.plugin_for(member, options)):
        file, declared = described.certify_with_plugin(member, format_, scratch, options, findings)
        return [file], declared
    if member.format is Format.EARTH_EXPLORER:
        return described.certify_earth_explorer(source, block, options, findings)
    if member.format is Format.ENVISAT:
        file, declared = described.certify_envisat(source, options, findings)
        return [file], declared
    claimed, known = identity.claims_for(source, options.claims, options.types)
    if known and known.format == "opaque":
        return [opaque.certify(member, claimed, known, options, findings)], known
    if is_data_block(source.name) and (not known or known.format == "earth-explorer"):
        raise source.error("is a data block without a sound .HDR. Deliver both in one zip or tar.")
    if member.format is Format.GRIB:
        return [], None
    file, declared = certify(member, options, findings, progress)
    return [file], declared


def _bundle(
    certified: Sequence[tuple[Output, DeclaredType]], source: Source, findings: Findings
) -> Iterator[Bundle]:
    """Group certified files into products.

    The days or months of one type and class form one product, which is split at each hole. Of two files for
    the same period, the later generated is kept. Any other file is a product by itself.
    """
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
            if stretch and (end := max(earlier.validity_stop for earlier in stretch)) < file.validity_start:
                hole = format_span(end, file.validity_start)
                findings.warnings.append(f"{source.name}: has no {file.type} {hole}; no product spans that.")
                yield Bundle.of(stretch)
                stretch = []
            stretch.append(file)
        yield Bundle.of(stretch)


def _slot_conflicts(bundles: Sequence[Bundle], source: Source) -> Iterator[str]:
    """Yield a fault for each bundle that has the slot of an earlier one, but other bytes.

    The later of the two would correct the earlier, and an archive's members have no order.
    """
    firsts: dict[Claims, Bundle] = {}
    for bundle in bundles:
        first = firsts.setdefault(bundle.claims, bundle)
        pairs = zip(first.files, bundle.files, strict=False)
        if not all(filecmp.cmp(one.path, other.path, shallow=False) for one, other in pairs if one != other):
            yield (
                f"{source.name}: holds different files that would both be {bundle.name}. Leave one out, or"
                " name them with their generation times."
            )


def _check_archive(
    source: Source, claimed: Claims, bundles: list[Bundle], findings: Findings
) -> list[Bundle]:
    """Check the validity claimed for an archive against its members, and return their bundles.

    If a conventionally named archive is one product of several periods, that product takes the archive's
    name. Its generation time is still its newest member's, whatever the name says.
    """
    files = [file for bundle in bundles for file in bundle.files]
    from_members = Claims(
        validity_start=min(file.validity_start for file in files),
        validity_stop=max(file.validity_stop for file in files),
    )
    for conflict in identity.disagreements(claimed, from_members, "it is said to have", "its members give"):
        findings.faults.append(f"{source.name}: {conflict}. Rename it, or fetch the whole archive.")
    name = identity.read_conventional_name(source)
    periods = {(file.validity_start, file.validity_stop) for file in files}
    if name and len(bundles) == 1 and len(periods) > 1:
        return [replace(bundles[0], name=conventional_name(*name[:6], ".tar"))]
    return bundles
