"""Certify files that say themselves what they are: Envisat's, Earth Explorer files, and those of plug-ins."""

import re
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path, PurePath
from tempfile import mkdtemp

from auxstage.converters import plugins
from auxstage.converters.admission import identity
from auxstage.converters.admission.certification import Findings, with_defaults
from auxstage.converters.admission.terms import NO_MISSION, AdmissionOptions, Claims, DeclaredType
from auxstage.converters.earth_explorer import header
from auxstage.converters.envisat import container, description
from auxstage.converters.formats import OpenedFile, head_of
from auxstage.converters.interface import Description, Output, Source

Certified = tuple[Output, DeclaredType]

_OF_ANY_FORMAT = ("any", "opaque")


def certify_envisat(source: Source, options: AdmissionOptions, findings: Findings) -> Certified:
    held = container.read(source)
    told = description.describe(held, identity.own_name(source))
    file, declared = _certified(source, told, "envisat", options, findings)
    wanted = declared.data_sets
    findings.mismatches += (
        f"{source.name}: as {declared.name}, {cause} Fetch the right file."
        for cause in description.mismatches(held, wanted.required, wanted.among)
    )
    if wanted.among and (strangers := description.unknown_data_sets(held, (*wanted.required, *wanted.among))):
        findings.warnings.append(
            f"{source.name}: {declared.name} is not known to hold {', '.join(strangers)}."
        )
    description.check_xml(held, wanted.xml)
    return file, declared


def certify_earth_explorer(
    source: Source, block: Source | None, options: AdmissionOptions, findings: Findings
) -> tuple[list[Output], DeclaredType]:
    """`block` is the .DBL beside it."""
    own_name = identity.own_name(source)
    told, has_data = header.read(source, own_name)
    if not has_data and not block:
        raise source.error("is only a header. Deliver it with its .DBL, both in one zip or tar.")
    file, declared = _certified(source, told, "earth-explorer", options, findings)
    if block:
        return [
            replace(file, path=block.path, name=f"{file.name}.DBL"),
            replace(file, name=f"{file.name}.HDR"),
        ], declared
    extension = re.search(r"\.(EOF|EEF|XML)\b", own_name, re.IGNORECASE)
    return [replace(file, name=file.name + (extension[0] if extension else ".EOF"))], declared


def plugin_for(opened: OpenedFile, options: AdmissionOptions) -> str | None:
    """That of the type that it is said to be, or else the first that recognises it."""
    if not (formats := dict.fromkeys(it.format for it in options.types if it.is_plugged_in)):
        return None
    if declared := identity.claims_for(opened.source, options.claims, options.types, must_be_known=False)[1]:
        return declared.format if declared.is_plugged_in else None
    head = head_of(opened.source.path)
    return next((format_ for format_ in formats if plugins.load(format_).recognises(head)), None)


def certify_with_plugin(
    opened: OpenedFile, format_: str, scratch: Path, options: AdmissionOptions, findings: Findings
) -> Certified:
    source, plugin = opened.source, plugins.load(format_)
    if not plugin.recognises(head_of(source.path)):
        raise source.error(f"its type's format is {format_}, but it is {opened.looks_like}. Fetch it again.")
    told = plugin.describe(source, Path(mkdtemp(dir=scratch)))
    said, declared = identity.claims_for(source, options.claims, options.types)
    of_format = {it.name for it in options.types if it.format == format_}
    type_ = told.type or said.type or (min(of_format) if len(of_format) == 1 else None)
    said = replace(said, mission=declared.mission) if declared else said
    kept = identity.provider_name(source, declared) if declared and not told.path else None
    told = replace(told, type=type_, name=told.name or kept)
    file, declared = _certified(source, told, format_, replace(options, claims=said), findings)
    extension = "" if told.name else identity.extension_of(told.path or PurePath(identity.own_name(source)))
    return replace(file, path=told.path or source.path, name=file.name + extension), declared


def _certified(
    source: Source, told: Description, format_: str, terms: AdmissionOptions, findings: Findings
) -> Certified:
    if told.type is None:
        raise source.error("neither its name nor its content gives its type. Give that with --type.")
    if told.name and not identity.is_safe_name(told.name):
        raise source.error(f"calls itself {told.name[:70]!r}, which cannot be a file's name. Correct it.")
    declared = _declared(source, told, told.type, format_, terms, findings)
    held = Claims(
        type=declared.name,
        file_class=told.file_class,
        validity_start=told.validity_start,
        validity_stop=told.validity_stop,
        generated_at=told.generated_at,
    )
    if conflicts := list(
        identity.disagreements(terms.claims, held, "it is said to have", "its content gives")
    ):
        raise source.error(
            *(f"{conflict}. Leave that out, or send the right file." for conflict in conflicts)
        )
    findings.warnings += (f"{source.name}: {warning}" for warning in told.warnings)
    file = with_defaults(source, identity.merge_claims(terms.claims, held), declared, terms, findings)
    return replace(file, name=told.name or file.name), declared


def _declared(
    source: Source, told: Description, type_: str, format_: str, terms: AdmissionOptions, findings: Findings
) -> DeclaredType:
    stated = terms.claims.mission
    of_type = [it for it in terms.types if it.name.upper().rstrip("_") == type_.upper().rstrip("_")]
    # Types such as MPL_ORBSCT are the same for every satellite, and another's orbit must never pass for ours.
    ours = [it for it in of_type if not told.missions or _is_called(it, told.missions)]
    found = [it for it in of_type if it.mission == stated] if stated else ours
    if len(found) > 1:
        owners = " and ".join(it.mission for it in found)
        raise source.error(f"{type_} is a type of {owners}. Say which with --mission.")
    whose = " or ".join(told.missions)
    if not found:
        if terms.takes_unknown_types and not stated:
            findings.warnings.append(f"{source.name}: {_lack(type_, whose, of_type, terms)}")
            classes = (told.file_class or terms.claims.file_class or "OPER",)
            return DeclaredType(mission=NO_MISSION, name=type_, file_classes=classes, format=format_)
        raise source.error(_lack(type_, whose, of_type, terms))
    if (declared := found[0]) not in ours:
        findings.mismatches.append(
            f"{source.name}: is of {whose}, not of {stated}. If they are one, add that to its pack's aliases."
        )
    if declared.format not in (format_, *_OF_ANY_FORMAT):
        raise source.error(
            f"{declared.name} has the format {declared.format}, but this file's is {format_}. Fetch the right"
            " file, or correct the pack."
        )
    return declared


def _is_called(declared: DeclaredType, names: Sequence[str]) -> bool:
    def plain(name: str) -> str:
        return re.sub(r"[\W_]", "", name).upper()

    return not {*map(plain, names)}.isdisjoint(map(plain, (declared.mission, *declared.aliases)))


def _lack(type_: str, whose: str, of_type: Sequence[DeclaredType], terms: AdmissionOptions) -> str:
    stated, owners = terms.claims.mission, " and ".join(it.mission for it in of_type)
    if of_type and stated:
        return f"{type_} is a type of {owners}, not of {stated}. Leave the mission out."
    if of_type:
        return (
            f"is of {whose}, and only {owners} has the type {type_}. For the service to take it, declare its"
            " mission in a pack, or add that name to a pack's aliases."
        )
    nearest = get_close_matches(type_, [it.name for it in terms.types], 1, 0.85)
    hint = f" (the nearest is {nearest[0]})" if nearest else ""
    return f"no mission has the type {type_}{hint}. For the service to take it, declare it in a pack."
