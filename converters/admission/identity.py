"""Settle what a file is said to be, from its name and its sender, and hold that against its content."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from datetime import datetime
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from auxstage.converters import nise
from auxstage.converters.admission.terms import Claims, DeclaredType
from auxstage.converters.interface import InputError, Source
from auxstage.converters.names import Name, compact_time, read_name

_LABELS = {
    "type": "type",
    "file_class": "class",
    "validity_start": "validity start",
    "validity_stop": "validity stop",
    "generated_at": "generation time",
}


def own_name(source: Source) -> str:
    """Without folders, and without the suffix of a gzip that has been unpacked."""
    name = source.name.replace("\\", "/").rpartition("/")[2]
    return name[:-3] if name.lower().endswith(".gz") else name


def conventional(source: Source) -> Name | None:
    try:
        return read_name(own_name(source))
    except ValueError:
        raise source.error("its name holds a date or time that does not exist. Rename it.") from None


def is_named(name: str) -> bool:
    """Whether a file's name says anything of it."""
    source = Source(Path(), name)
    try:
        return nise.is_conventional(name) or conventional(source) is not None
    except InputError:
        return True


def said_of(
    source: Source, claims: Claims, types: Sequence[DeclaredType]
) -> tuple[Claims, DeclaredType | None]:
    """What the name and the sender say together, and the type if they give one."""
    name = conventional(source)
    if name:
        named = Claims(**{key: getattr(name, key) for key in _LABELS})
        types = [t for t in types if t.mission == name.mission]
        # A name pads its type to 10 characters, and a pack need not.
        spellings = {t.name.upper().rstrip("_"): t.name for t in types}
        named = replace(named, type=spellings.get(name.type.rstrip("_"), name.type))
    elif nise.is_conventional(source.name):
        types = [t for t in types if t.format == "nise"]
        named = Claims(type=types[0].name if types else None)
    else:
        named = _of_prefix(own_name(source).upper(), types)
        if named.file_class:
            types = [t for t in types if t.mission == own_name(source).upper().partition("_")[0]]
    if conflicts := list(disagreements(claims, named, "it was delivered with", "its name has")):
        raise source.error(*(f"{conflict}. Rename it, or leave that out." for conflict in conflicts))
    said = overlaid(claims, named)
    if said.validity_start and said.validity_stop and said.validity_stop < said.validity_start:
        raise source.error("its validity stops before it starts. Correct its name or the times given.")
    if said.type is None:
        return said, None
    if len(owners := [t.mission for t in types if t.name == said.type]) > 1:
        raise source.error(
            f"{said.type} is a type of {' and '.join(owners)}. Give it a name that starts with its mission."
        )
    of_mission = {t.name: t for t in types}
    if said.type not in of_mission:
        nearest = get_close_matches(said.type, of_mission, 1)
        advice = f"Did you mean {nearest[0]}?" if nearest else "Check its name."
        raise source.error(f"{name.mission if name else 'no mission'} has no type {said.type}. {advice}")
    return said, of_mission[said.type]


def _of_prefix(name: str, types: Sequence[DeclaredType]) -> Claims:
    """A name that only starts as a conventional one still gives its class, and perhaps its type."""
    mission, file_class, rest = [*name.split("_", 2), "", ""][:3]
    of_mission = [t.name for t in types if t.mission == mission and file_class in t.file_classes]
    start = re.sub(r"\W", "_", rest).ljust(10, "_")
    type_ = max((known for known in of_mission if start.startswith(known)), key=len, default=None)
    return Claims(type=type_, file_class=file_class if of_mission else None)


def overlaid(claims: Claims, over: Claims) -> Claims:
    return replace(claims, **{key: value for key, value in asdict(over).items() if value is not None})


def disagreements(one: Claims, other: Claims, one_says: str, other_says: str) -> Iterator[str]:
    for key, label in _LABELS.items():
        first, second = getattr(one, key), getattr(other, key)
        if None not in (first, second) and first != second:
            yield f"{one_says} the {label} {_written(first)}, but {other_says} {_written(second)}"


def _written(value: Any) -> str:
    return compact_time(value) if isinstance(value, datetime) else str(value)
