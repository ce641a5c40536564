"""Settle what a file is said to be, from its name and its sender, and hold that against its content."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import datetime
from difflib import get_close_matches
from pathlib import Path, PurePath
from typing import Any

from auxstage.converters import nise
from auxstage.converters.admission.terms import Claims, DeclaredType
from auxstage.converters.interface import InputError, Source
from auxstage.converters.names import Name, compact_time, read_envisat_name, read_name

_LABELS = {
    "mission": "mission",
    "type": "type",
    "file_class": "class",
    "validity_start": "validity start",
    "validity_stop": "validity stop",
    "generated_at": "generation time",
}
_NO_SUCH_TIME = "its name holds a date or time that does not exist. Rename it."


def own_name(source: Source) -> str:
    """Without folders, and without the suffix of a gzip that has been unpacked."""
    name = source.name.replace("\\", "/").rpartition("/")[2]
    return name[:-3] if name.lower().endswith(".gz") else name


def read_conventional_name(source: Source) -> Name | None:
    try:
        return read_name(own_name(source))
    except ValueError:
        raise source.error(_NO_SUCH_TIME) from None


def has_informative_name(name: str, types: Sequence[DeclaredType] = ()) -> bool:
    """Whether a file's name says anything of it."""
    source = Source(Path(), name)
    try:
        return nise.is_conventional(name) or bool(
            read_conventional_name(source) or claims_from_provider_name(source, types)
        )
    except InputError:
        return True


def is_safe_name(name: str) -> bool:
    """Whether it can be a stored file's name, and a link's in a work folder."""
    return re.fullmatch(r"\w[\w.+=@,-]{0,179}", name, re.ASCII) is not None


def provider_name(source: Source, declared: DeclaredType) -> str | None:
    """Its own, if that follows the provider's convention, since processors may rely on it."""
    name = own_name(source)
    if not read_conventional_name(source) and any(pattern.fits(name) for pattern in declared.names):
        return name if is_safe_name(name) else None
    with suppress(ValueError):
        if (envisat := read_envisat_name(name)) and envisat.type == declared.name:
            return envisat.name
    return None


def extension_of(name: PurePath) -> str:
    return name.suffix if re.fullmatch(r"\.[A-Za-z0-9]{1,10}", name.suffix) else ""


def claims_for(
    source: Source, claims: Claims, types: Sequence[DeclaredType], must_be_known: bool = True
) -> tuple[Claims, DeclaredType | None]:
    """What the name and the sender say together, and the type if they give one."""
    named = _of_name(source, claims, types)
    if conflicts := list(disagreements(claims, named, "it was delivered with", "its name has")):
        raise source.error(*(f"{conflict}. Rename it, or leave that out." for conflict in conflicts))
    said = merge_claims(claims, named)
    if said.validity_start and said.validity_stop and said.validity_stop < said.validity_start:
        raise source.error("its validity stops before it starts. Correct its name or the times given.")
    if said.type is None:
        return said, None
    types = types_of_mission(types, said.mission)
    if len(found := [t for t in types if t.name == said.type]) > 1:
        owners = " and ".join(t.mission for t in found)
        raise source.error(f"{said.type} is a type of {owners}. Say which with --mission.")
    if not found and must_be_known:
        nearest = get_close_matches(said.type, [t.name for t in types], 1)
        advice = f"Did you mean {nearest[0]}?" if nearest else "Check its name."
        lack = f"{said.mission} has no type" if said.mission else "no mission has the type"
        raise source.error(f"{lack} {said.type}. {advice}")
    return said, found[0] if found else None


def types_of_mission(types: Sequence[DeclaredType], mission: str | None) -> Sequence[DeclaredType]:
    return [t for t in types if t.mission == mission] if mission else types


def _of_name(source: Source, claims: Claims, types: Sequence[DeclaredType]) -> Claims:
    stated = [t for t in types_of_mission(types, claims.mission) if t.name == claims.type]
    if name := read_conventional_name(source):
        mission = next((t.mission for t in types if t.mission.upper() == name.mission), name.mission)
        # A name pads its type to 10 characters, and a pack need not.
        spellings = {t.name.upper().rstrip("_"): t.name for t in types_of_mission(types, mission)}
        named = Claims(**{key: getattr(name, key) for key in _LABELS})
        return replace(named, mission=mission, type=spellings.get(name.type.rstrip("_"), name.type))
    for among in (stated, types_of_mission(types, claims.mission), types):
        if own := claims_from_provider_name(source, among):
            return own
    if nise.is_conventional(source.name):
        found = [t for t in types_of_mission(types, claims.mission) if t.format == "nise"]
        return Claims(mission=found[0].mission, type=found[0].name) if found else Claims()
    return _of_prefix(own_name(source).upper(), types)


def claims_from_provider_name(source: Source, types: Sequence[DeclaredType]) -> Claims | None:
    """By a pack's pattern, or as Envisat names its files."""
    name = own_name(source)
    fitting = [(t, found[0]) for t in types if (found := [it for it in t.names if it.fits(name)])]
    if len(fitting) > 1:
        both = " and ".join(f"{t.name} of {t.mission}" for t, _ in fitting)
        raise source.error(f"its name fits {both}. Say which with --mission and --type.")
    try:
        for declared, pattern in fitting:
            times: dict[str, Any] = pattern.times(name)
            return Claims(mission=declared.mission, type=declared.name, **times)
        if (envisat := read_envisat_name(name)) and any(t.name == envisat.type for t in types):
            return Claims(**{key: getattr(envisat, key, None) for key in _LABELS})
    except ValueError:
        raise source.error(_NO_SUCH_TIME) from None
    return None


def _of_prefix(name: str, types: Sequence[DeclaredType]) -> Claims:
    """A name that only starts as a conventional one still gives its class, and perhaps its type."""
    mission, file_class, rest = [*name.split("_", 2), "", ""][:3]
    names = [t.name for t in types if t.mission == mission and file_class in t.file_classes]
    start = re.sub(r"\W", "_", rest).ljust(10, "_")
    type_ = max((known for known in names if start.startswith(known)), key=len, default=None)
    return Claims(mission=mission, type=type_, file_class=file_class) if names else Claims()


def merge_claims(claims: Claims, over: Claims) -> Claims:
    return replace(claims, **{key: value for key, value in asdict(over).items() if value is not None})


def disagreements(one: Claims, other: Claims, one_says: str, other_says: str) -> Iterator[str]:
    for key, label in _LABELS.items():
        first, second = getattr(one, key), getattr(other, key)
        if None not in (first, second) and first != second:
            yield f"{one_says} the {label} {_written(first)}, but {other_says} {_written(second)}"


def _written(value: Any) -> str:
    return compact_time(value) if isinstance(value, datetime) else str(value)
