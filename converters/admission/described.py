"""Certify files that describe themselves: Envisat and Earth Explorer files, and those of plug-ins."""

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

_ACCEPT_ANY_FORMAT = ("any", "opaque")


def certify_envisat(source: Source, options: AdmissionOptions, findings: Findings) -> Certified:
    """Check an Envisat file's headers and data sets, and return it with its type."""
    headers = container.read(source)
    described = description.describe(headers, identity.own_name(source))
    file, declared = _certify_description(source, described, "envisat", options, findings)
    wanted = declared.data_sets
    findings.mismatches += (
        f"{source.name}: as {declared.name}, {cause} Fetch the right file."
        for cause in description.mismatches(headers, wanted.required, wanted.among)
    )
    if wanted.among and (
        unknown := description.unknown_data_sets(headers, (*wanted.required, *wanted.among))
    ):
        findings.warnings.append(f"{source.name}: {declared.name} is not known to hold {', '.join(unknown)}.")
    description.check_xml(headers, wanted.xml)
    return file, declared


def certify_earth_explorer(
    source: Source, block: Source | None, options: AdmissionOptions, findings: Findings
) -> tuple[list[Output], DeclaredType]:
    """Check an Earth Explorer file, and return the files of its product with their type.

    `block` is the .DBL beside a .HDR. A pair is returned with the .DBL first.
    """
    own_name = identity.own_name(source)
    described, has_data = header.read(source, own_name)
    if not has_data and not block:
        raise source.error("is only a header. Deliver it with its .DBL, both in one zip or tar.")
    file, declared = _certify_description(source, described, "earth-explorer", options, findings)
    if block:
        return [
            replace(file, path=block.path, name=f"{file.name}.DBL"),
            replace(file, name=f"{file.name}.HDR"),
        ], declared
    extension = re.search(r"\.(EOF|EEF|XML)\b", own_name, re.IGNORECASE)
    return [replace(file, name=file.name + (extension[0] if extension else ".EOF"))], declared


def plugin_for(opened: OpenedFile, options: AdmissionOptions) -> str | None:
    """Return the format of the plug-in that should read this file, or None if no plug-in should.

    If the file's name or sender gives a type, that type decides. Otherwise it is the first plug-in that
    recognises the content.
    """
    if not (formats := dict.fromkeys(type_.format for type_ in options.types if type_.is_plugged_in)):
        return None
    if declared := identity.claims_for(opened.source, options.claims, options.types, must_be_known=False)[1]:
        return declared.format if declared.is_plugged_in else None
    head = head_of(opened.source.path)
    return next((format_ for format_ in formats if plugins.load(format_).recognises(head)), None)


def certify_with_plugin(
    opened: OpenedFile, format_: str, scratch: Path, options: AdmissionOptions, findings: Findings
) -> Certified:
    """Have a plug-in check and describe the file, and return what is to be stored with its type.

    The type comes from the content, or else from the name or sender, or else is the format's only one.
    """
    source, plugin = opened.source, plugins.load(format_)
    if not plugin.recognises(head_of(source.path)):
        raise source.error(f"its type's format is {format_}, but it is {opened.looks_like}. Fetch it again.")
    described = plugin.describe(source, Path(mkdtemp(dir=scratch)))
    claimed, declared = identity.claims_for(source, options.claims, options.types)
    plugin_types = {candidate.name for candidate in options.types if candidate.format == format_}
    type_ = described.type or claimed.type or (min(plugin_types) if len(plugin_types) == 1 else None)
    if declared:
        claimed = replace(claimed, mission=declared.mission)
    provider_name = identity.provider_name(source, declared) if declared and not described.path else None
    described = replace(described, type=type_, name=described.name or provider_name)
    file, declared = _certify_description(
        source, described, format_, replace(options, claims=claimed), findings
    )
    extension = (
        "" if described.name else identity.extension_of(described.path or PurePath(identity.own_name(source)))
    )
    return replace(file, path=described.path or source.path, name=file.name + extension), declared


def _certify_description(
    source: Source, described: Description, format_: str, options: AdmissionOptions, findings: Findings
) -> Certified:
    """Check what a file says about itself against its sender's claims, and return it with its type."""
    if described.type is None:
        raise source.error("neither its name nor its content gives its type. Give that with --type.")
    if described.name and not identity.is_safe_name(described.name):
        raise source.error(
            f"calls itself {described.name[:70]!r}, which cannot be a file's name. Correct it."
        )
    declared = _find_type(source, described, described.type, format_, options, findings)
    from_content = Claims(
        type=declared.name,
        file_class=described.file_class,
        validity_start=described.validity_start,
        validity_stop=described.validity_stop,
        generated_at=described.generated_at,
    )
    conflicts = list(
        identity.disagreements(options.claims, from_content, "it is said to have", "its content gives")
    )
    if conflicts:
        raise source.error(
            *(f"{conflict}. Leave that out, or send the right file." for conflict in conflicts)
        )
    findings.warnings += (f"{source.name}: {warning}" for warning in described.warnings)
    file = with_defaults(
        source, identity.merge_claims(options.claims, from_content), declared, options, findings
    )
    return replace(file, name=described.name or file.name), declared


def _find_type(
    source: Source,
    described: Description,
    type_: str,
    format_: str,
    options: AdmissionOptions,
    findings: Findings,
) -> DeclaredType:
    """Return the declared type of a file that names its own type, and perhaps its mission.

    A mission that the sender states decides, and it is a mismatch if the file names another. A type that no
    pack has is refused, unless `takes_unknown_types` is set and no mission is stated.
    """
    stated_mission = options.claims.mission
    folded = identity.fold_type(type_)
    same_name = [candidate for candidate in options.types if identity.fold_type(candidate.name) == folded]
    # Types such as MPL_ORBSCT are the same for every satellite, and another's orbit must never pass for ours.
    of_own_mission = [
        candidate
        for candidate in same_name
        if not described.missions or _is_of_mission(candidate, described.missions)
    ]
    found = identity.types_of_mission(same_name, stated_mission) if stated_mission else of_own_mission
    if len(found) > 1:
        owners = " and ".join(candidate.mission for candidate in found)
        raise source.error(f"{type_} is a type of {owners}. Say which with --mission.")
    own_mission = " or ".join(described.missions)
    if not found:
        message = _no_type_message(type_, own_mission, same_name, options)
        if options.takes_unknown_types and not stated_mission:
            findings.warnings.append(f"{source.name}: {message}")
            classes = (described.file_class or options.claims.file_class or "OPER",)
            return DeclaredType(mission=NO_MISSION, name=type_, file_classes=classes, format=format_)
        raise source.error(message)
    if (declared := found[0]) not in of_own_mission:
        findings.mismatches.append(
            f"{source.name}: is of {own_mission}, not of {stated_mission}. If they are one, add that to its"
            " pack's aliases."
        )
    if declared.format not in (format_, *_ACCEPT_ANY_FORMAT):
        raise source.error(
            f"{declared.name} has the format {declared.format}, but this file's is {format_}. Fetch the right"
            " file, or correct the pack."
        )
    return declared


def _is_of_mission(declared: DeclaredType, names: Sequence[str]) -> bool:
    """Return whether one of these names is the type's mission or an alias, ignoring case and punctuation."""

    def fold(name: str) -> str:
        return re.sub(r"[\W_]", "", name).upper()

    return not {*map(fold, names)}.isdisjoint(map(fold, (declared.mission, *declared.aliases)))


def _no_type_message(
    type_: str, own_mission: str, same_name: Sequence[DeclaredType], options: AdmissionOptions
) -> str:
    """Explain why no declared type was found, with the remedy."""
    stated_mission, owners = options.claims.mission, " and ".join(declared.mission for declared in same_name)
    if same_name and stated_mission:
        return f"{type_} is a type of {owners}, not of {stated_mission}. Leave the mission out."
    if same_name:
        return (
            f"is of {own_mission}, and only {owners} has the type {type_}. For the service to take it,"
            " declare its mission in a pack, or add that name to a pack's aliases."
        )
    nearest = get_close_matches(type_, [declared.name for declared in options.types], 1, 0.85)
    hint = f" (the nearest is {nearest[0]})" if nearest else ""
    return f"no mission has the type {type_}{hint}. For the service to take it, declare it in a pack."
