"""Read the entries of a registration: what each says, and what its name says, of a product kept elsewhere."""

import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial
from pathlib import Path
from typing import Any

from auxstage.converters import InputError, Source
from auxstage.converters.admission.identity import claims_from_provider_name
from auxstage.converters.admission.terms import Claims, DeclaredType
from auxstage.converters.names import Name, read_name, read_nise_name
from auxstage.deployment.declared_types import name_patterns
from auxstage.errors import QueryError, unknown
from auxstage.missions.packs import Mission, Missions
from auxstage.selection.products import File, Kind
from auxstage.selection.times import OPEN_START, OPEN_STOP, format_time, parse_time

MAX_ENTRIES = 10_000
_MOST_FAULTS = 10
_LONGEST_NAME, _LONGEST_URL = 255, 2048

_TEXT = {"type": ["string", "null"]}
_END = _TEXT | {"description": "A time, or null for an open end."}
_KEYS = {
    "name": {"type": "string", "maxLength": _LONGEST_NAME},
    "url": {"type": "string", "maxLength": _LONGEST_URL},
    "type": _TEXT,
    "file_class": _TEXT,
    "validity_start": _END,
    "validity_stop": _END,
    "generated_at": _TEXT,
    "size": {"type": ["integer", "null"], "minimum": 0},
    "sha256": _TEXT,
}
SCHEMA = {
    "type": "array",
    "maxItems": MAX_ENTRIES,
    "items": {
        "type": "object",
        "properties": _KEYS,
        "required": ["name", "url"],
        "additionalProperties": False,
    },
}

_EXAMPLE = '{"name": "x.nc", "url": "file:///archive/x.nc"}'
# A scheme of one letter is a Windows drive.
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:/+[^/].*")
_FILE_ON_HOST = re.compile(r"file://(?!/|localhost/)", re.IGNORECASE)
_SHA256 = re.compile(r"[0-9a-f]{64}")
_OPEN_ENDS = {"00000000T000000": OPEN_START, "99999999T999999": OPEN_STOP}


@dataclass(frozen=True)
class RegistrationEntry:
    position: int
    """In its list, from 1."""
    mission: str
    type: str
    file_class: str
    kind: Kind
    generated_at: datetime | None
    """None for a NISE file that gives none: its name does not tell its issues apart."""
    file: File

    @property
    def label(self) -> str:
        return _label(self.position, self.file.name)


_Classify = Callable[[str | None, str, str | None], tuple[str, str, str, Kind]]


def read_entries(body: bytes, missions: Missions, mission: str | None) -> list[RegistrationEntry]:
    """Raises `QueryError` with the first faults."""
    classify = cache(partial(_classify, missions, missions.named(mission) if mission else None))
    entries, faults = [], []
    types = _with_own_names([missions.named(mission)] if mission else missions.by_name.values())
    for position, given in enumerate(_listed(body), 1):
        try:
            entries.append(_entry(position, given, missions, types, classify))
        except QueryError as error:
            name = given.get("name") if isinstance(given, dict) else None
            faults.append(f"{_label(position, name)}: {error}")
            if len(faults) == _MOST_FAULTS:
                faults.append("Later entries are not checked.")
                break
    if faults:
        raise QueryError(" ".join(faults))
    return entries


def _label(position: int, name: object) -> str:
    return f"Entry {position} ({name[:_LONGEST_NAME]!r})" if isinstance(name, str) else f"Entry {position}"


def _listed(body: bytes) -> list[object]:
    try:
        listed = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise QueryError(f"The body is not JSON ({error}). Send a list such as [{_EXAMPLE}].") from None
    if not isinstance(listed, list):
        raise QueryError(f"The body is not a list. Send one such as [{_EXAMPLE}], also for one product.")
    if len(listed) > MAX_ENTRIES:
        raise QueryError(
            f"The list has {len(listed):,} entries, and a call takes {MAX_ENTRIES:,}."
            " Split it, as `auxstage register` does."
        )
    return listed


def _entry(
    position: int, given: object, missions: Missions, types: Sequence[DeclaredType], classify: _Classify
) -> RegistrationEntry:
    if not isinstance(given, dict):
        raise QueryError(f"It is not an object. Write it as {_EXAMPLE}.")
    if strange := given.keys() - _KEYS.keys():
        raise unknown("key", min(strange)[:_LONGEST_NAME], _KEYS)
    name, url, type_ = _name(given), _url(given), _text(given, "type")
    named, day = _read(name, given, types)
    if named and named.validity_start:
        start, stop = _validity(given, (named.validity_start, named.validity_stop or OPEN_STOP))
    else:
        start, stop = _validity(given, day)
    generated_at = _time(given, "generated_at") or (named.generated_at if named else None)
    if generated_at in (OPEN_START, OPEN_STOP) or not (generated_at or day):
        raise QueryError("Its name gives no generation time. Give generated_at.")
    if not (type_ := type_ or (named.type if named else _nise_type(missions) if day else None)):
        raise QueryError("Its name gives no type. Give type.")
    of_mission, of_class = (named.mission, named.file_class) if named else _prefix(name, missions)
    slot = classify(of_mission, type_, _text(given, "file_class") or of_class)
    return RegistrationEntry(
        position, *slot, generated_at, File(name, _size(given), _sha256(given), start, stop, url)
    )


def _with_own_names(missions: Iterable[Mission]) -> list[DeclaredType]:
    """The types whose files may have names of their provider's convention."""
    return [
        DeclaredType(
            mission=m.name, name=name, file_classes=(), format=it.format, names=name_patterns(m, name)
        )
        for m in missions
        for name, it in m.types.items()
        if it.names or name.endswith("_AX")
    ]


def _read(
    name: str, given: Mapping[str, Any], types: Sequence[DeclaredType]
) -> tuple[Name | Claims | None, tuple[datetime, datetime] | None]:
    """As a conventional name, as a provider's, or as NISE's."""
    try:
        named = read_name(name) or claims_from_provider_name(Source(Path(), name), types)
        return named, None if named else read_nise_name(name)
    except (ValueError, InputError) as error:
        if given.keys() >= {"type", "validity_start", "validity_stop", "generated_at"}:
            return None, None
        if isinstance(error, InputError):
            raise QueryError(str(error)) from None
        raise QueryError(
            "Its name holds a date or time that does not exist. Correct it, or give type, validity_start,"
            " validity_stop and generated_at."
        ) from None


def _prefix(name: str, missions: Missions) -> tuple[str | None, str | None]:
    """A name that only starts as a conventional one still gives its class, so a TEST file stays one."""
    mission, file_class, *_ = [*name.upper().split("_", 2), ""]
    pack = missions.by_name.get(mission)
    return (mission, file_class) if pack and file_class in pack.file_classes else (None, None)


def _nise_type(missions: Missions) -> str | None:
    return next(
        (n for m in missions.by_name.values() for n, t in m.types.items() if t.format == "nise"), None
    )


def _classify(
    missions: Missions, asked: Mission | None, named: str | None, type_: str, file_class: str | None
) -> tuple[str, str, str, Kind]:
    mission = asked or _mission_of(missions, named, type_)
    type_ = mission.type_named(type_)
    file_class = mission.class_named(file_class) if file_class else mission.file_classes[0]
    kind = Kind.SEMI_STATIC if mission.types[type_].semi_static else Kind.DYNAMIC
    return mission.name, type_, file_class, kind


def _mission_of(missions: Missions, named: str | None, type_: str) -> Mission:
    # Another satellite's file of a like type must not pass for one of ours.
    if named:
        try:
            return missions.named(named)
        except QueryError as error:
            raise QueryError(f"{error} If the name misleads, give the parameter mission.") from None
    spelled = missions.type_named(type_)
    bare = spelled.upper().rstrip("_")
    having = [m for m in missions.by_name.values() if any(t.upper().rstrip("_") == bare for t in m.types)]
    if len(having) > 1:
        names = " and ".join(sorted(mission.name for mission in having))
        raise QueryError(f"{spelled} is a type of {names}. Say which with the parameter mission.")
    return having[0]


def _text(given: Mapping[str, Any], key: str, longest: int = _LONGEST_NAME) -> str | None:
    if (value := given.get(key)) is None:
        return None
    if not isinstance(value, str):
        raise QueryError(f"Its {key} is not text. Write it as one string, in quotes.")
    if not (text := value.strip()):
        raise QueryError(f"Its {key} is empty. Fill it in, or leave it out.")
    if not text.isprintable():
        raise QueryError(f"Its {key} holds a character that cannot be printed. Remove that.")
    if len(text.encode()) > longest:
        raise QueryError(f"Its {key} is longer than {longest:,} bytes. Shorten it.")
    return text


def _name(given: Mapping[str, Any]) -> str:
    if not (name := _text(given, "name")):
        raise QueryError("It has no name. Give the file's own.")
    # It becomes the name of a link in a processor's work folder.
    if "/" in name or "\\" in name or name in (".", ".."):
        raise QueryError("Its name is a path. Give the file's own name, and its place as url.")
    return name


def _url(given: Mapping[str, Any]) -> str:
    if not (url := _text(given, "url", _LONGEST_URL)):
        raise QueryError("It has no url. Say where the file is kept, as in file:///archive/x.nc.")
    if not _URL.fullmatch(url):
        raise QueryError(
            f"Its url {url!r} lacks a scheme or a place. Write it as file:///archive/x.nc or https://host/x.nc."
        )
    if _FILE_ON_HOST.match(url):
        raise QueryError(
            f"Its url {url!r} names a host. Write a path with three slashes: file:///archive/x.nc."
        )
    return url


def _size(given: Mapping[str, Any]) -> int | None:
    size = given.get("size")
    if isinstance(size, float) and size.is_integer():
        size = int(size)
    elif isinstance(size, str):
        with suppress(ValueError):
            size = int(size)
    if size is None or (type(size) is int and 0 <= size < 1 << 63):
        return size
    raise QueryError("Its size is not a number of bytes. Give a whole number from 0, or leave it out.")


def _sha256(given: Mapping[str, Any]) -> str | None:
    if (sha256 := _text(given, "sha256")) and not _SHA256.fullmatch(sha256 := sha256.lower()):
        raise QueryError(
            "Its sha256 is not 64 hexadecimal digits. Give what sha256sum prints, or leave it out."
        )
    return sha256


def _time(given: Mapping[str, Any], key: str) -> datetime | None:
    if not (text := _text(given, key)):
        return None
    try:
        return _OPEN_ENDS.get(text) or parse_time(text)
    except QueryError as error:
        raise QueryError(f"Its {key} {error}") from None


def _validity(given: Mapping[str, Any], named: tuple[datetime, datetime] | None) -> tuple[datetime, datetime]:
    if not named and (missing := [key for key in ("validity_start", "validity_stop") if key not in given]):
        raise QueryError(f"Its name gives no validity. Give {' and '.join(missing)}; null is an open end.")
    start, stop = named or (OPEN_START, OPEN_STOP)
    if "validity_start" in given:
        start = _time(given, "validity_start") or OPEN_START
    if "validity_stop" in given:
        stop = _time(given, "validity_stop") or OPEN_STOP
    if stop < start or start == OPEN_STOP or stop == OPEN_START:
        raise QueryError(
            f"Its validity stops ({format_time(stop)}) before it starts ({format_time(start)})."
            " Correct validity_start or validity_stop."
        )
    return start, stop
