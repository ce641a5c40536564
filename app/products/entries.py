"""Read the entries of a registration, each of which describes a product that is kept elsewhere.

`_Fields` checks each key of an entry by itself. The file's name then supplies what the entry leaves out.
"""

import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    ValidationError,
    WithJsonSchema,
)

from auxstage.converters import InputError, Source
from auxstage.converters.admission.identity import read_file_name, read_name_prefix
from auxstage.converters.admission.terms import Claims, DeclaredType
from auxstage.converters.names import read_nise_name
from auxstage.deployment.declared_types import name_patterns
from auxstage.errors import QueryError, unknown
from auxstage.missions.names import folded
from auxstage.missions.packs import Mission, Missions
from auxstage.selection.products import File, Kind
from auxstage.selection.times import OPEN_START, OPEN_STOP, format_time, parse_end

MAX_ENTRIES = 10_000
_MAX_FAULTS = 10
_MAX_NAME_SIZE, _MAX_URL_SIZE = 255, 2048

_EXAMPLE = '{"name": "x.nc", "url": "file:///archive/x.nc"}'
# A scheme of one letter is a Windows drive.
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:/+[^/].*")
_FILE_ON_HOST = re.compile(r"file://(?!/|localhost/)", re.IGNORECASE)
_SHA256 = re.compile(r"[0-9a-f]{64}")
_MISSING = {
    "name": "It has no name. Give the file's own.",
    "url": "It has no url. Say where the file is kept, as in file:///archive/x.nc.",
}
# The path of a `Source` whose name alone is read.
_NO_PATH = Path()

_Validity = tuple[datetime, datetime]
_Classify = Callable[[str | None, str, str | None], tuple[str, str, str, Kind]]


# The message of each validator is worded to follow "Its <key>".
def _clean_text(value: str, max_size: int = _MAX_NAME_SIZE) -> str:
    if not (text := value.strip()):
        raise ValueError("is empty. Fill it in, or leave it out.")
    if not text.isprintable():
        raise ValueError("holds a character that cannot be printed. Remove that.")
    if len(text.encode()) > max_size:
        raise ValueError(f"is longer than {max_size:,} bytes. Shorten it.")
    return text


def _clean_name(value: str) -> str:
    name = _clean_text(value)
    # It becomes the name of a link in a processor's work folder.
    if "/" in name or "\\" in name or name in (".", ".."):
        raise ValueError("is a path. Give the file's own name, and its place as url.")
    return name


def _clean_url(value: str) -> str:
    url = _clean_text(value, _MAX_URL_SIZE)
    if not _URL.fullmatch(url):
        raise ValueError(
            f"{url!r} lacks a scheme or a place. Write it as file:///archive/x.nc or https://host/x.nc."
        )
    if _FILE_ON_HOST.match(url):
        raise ValueError(f"{url!r} names a host. Write a path with three slashes: file:///archive/x.nc.")
    return url


def _clean_sha256(value: str) -> str:
    if not _SHA256.fullmatch(sha256 := _clean_text(value).lower()):
        raise ValueError("is not 64 hexadecimal digits. Give what sha256sum prints, or leave it out.")
    return sha256


def _parse_time(value: str) -> datetime:
    return parse_end(_clean_text(value))


def _to_integer(value: object) -> object:
    """Convert 7.0 and "7" to 7. pydantic's own lax mode would also take `true` and "7.0"."""
    if isinstance(value, str) or (isinstance(value, float) and value.is_integer()):
        with suppress(ValueError):
            return int(value)
    return value


_Text = Annotated[str, AfterValidator(_clean_text)]
# It is sent as text, in more forms than pydantic's own datetime takes.
_Time = Annotated[datetime, GetPydanticSchema(lambda _, handler: handler(str)), AfterValidator(_parse_time)]
_Size = Annotated[
    int,
    Field(ge=0, lt=1 << 63),
    BeforeValidator(_to_integer),
    WithJsonSchema({"type": "integer", "minimum": 0}),
]
_End = Annotated[_Time | None, Field(description="A time, or null for an open end.")]


def _trim_schema(schema: dict[str, Any]) -> None:
    """Put pydantic's schema into the published form, with lists of types, and no titles or defaults.

    A default of null would mislead: an end that is left out comes from the name, and null is an open end.
    """
    del schema["title"], schema["description"]
    for field in schema["properties"].values():
        field.pop("title", None)
        field.pop("default", None)
        if "anyOf" in field:
            value, null = field.pop("anyOf")
            field.update(value, type=[value["type"], null["type"]])


class _Fields(BaseModel):
    """The keys of one entry, as its sender gave them."""

    model_config = ConfigDict(strict=True, extra="forbid", json_schema_extra=_trim_schema)

    name: Annotated[str, AfterValidator(_clean_name), Field(json_schema_extra={"maxLength": _MAX_NAME_SIZE})]
    url: Annotated[str, AfterValidator(_clean_url), Field(json_schema_extra={"maxLength": _MAX_URL_SIZE})]
    type: _Text | None = None
    file_class: _Text | None = None
    validity_start: _End = None
    validity_stop: _End = None
    generated_at: _Time | None = None
    size: _Size | None = None
    sha256: Annotated[str, AfterValidator(_clean_sha256)] | None = None


SCHEMA = {"type": "array", "maxItems": MAX_ENTRIES, "items": _Fields.model_json_schema()}
"""The JSON schema of a registration's body, for OpenAPI."""


@dataclass(frozen=True)
class RegistrationEntry:
    """One product to register: a checked entry, completed from its name and the mission packs."""

    position: int
    """Its position in the list, from 1."""
    mission: str
    type: str
    file_class: str
    kind: Kind
    generated_at: datetime | None
    """None for a NISE file that gives none: its name does not tell its issues apart."""
    file: File
    named_as: tuple[str | None, str | None] = (None, None)
    """The mission and the type that its name gives, whatever its sender says."""

    @property
    def label(self) -> str:
        """Return what messages call this entry: its position and its name."""
        return _label(self.position, self.file.name)


def read_entries(body: bytes, missions: Missions, mission: str | None) -> list[RegistrationEntry]:
    """Parse and check the JSON body of a registration, and return its entries.

    `mission`, if given, is that of every entry, whatever its name says. Raise `QueryError` with one fault
    for each of the first ten bad entries.
    """
    asked = missions.named(mission) if mission else None
    classify = cache(partial(_classify, missions, asked))
    types = _types_with_provider_names([asked] if asked else missions.by_name.values())
    entries, faults = [], []
    for position, given in enumerate(_parse_list(body), 1):
        try:
            entries.append(_read_entry(position, given, missions, types, classify))
        except QueryError as error:
            name = given.get("name") if isinstance(given, dict) else None
            faults.append(f"{_label(position, name)}: {error}")
            if len(faults) == _MAX_FAULTS:
                faults.append("Later entries are not checked.")
                break
    if faults:
        raise QueryError(" ".join(faults))
    return entries


def _label(position: int, name: object) -> str:
    return f"Entry {position} ({name[:_MAX_NAME_SIZE]!r})" if isinstance(name, str) else f"Entry {position}"


def _parse_list(body: bytes) -> list[object]:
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


def _read_entry(
    position: int, given: object, missions: Missions, types: Sequence[DeclaredType], classify: _Classify
) -> RegistrationEntry:
    """Complete one entry from its name, or raise `QueryError` with its first fault.

    Faults count in this order: name, url, type, validity, generation time, class, size, checksum.
    """
    fields, faults = _validate(given)
    from_name, nise_day = _read_name(fields, missions, types)
    if from_name.validity_start:
        start, stop = _validity(
            fields, faults, (from_name.validity_start, from_name.validity_stop or OPEN_STOP)
        )
    else:
        start, stop = _validity(fields, faults, nise_day)
    _raise_first(faults, "generated_at")
    generated_at = fields.generated_at or from_name.generated_at
    if generated_at in (OPEN_START, OPEN_STOP) or not (generated_at or nise_day):
        raise QueryError("Its name gives no generation time. Give generated_at.")
    type_ = fields.type or (_nise_type(missions) if nise_day else from_name.type)
    if not type_:
        raise QueryError("Its name gives no type. Give type.")
    _raise_first(faults, "file_class")
    slot = classify(from_name.mission, type_, fields.file_class or from_name.file_class)
    _raise_first(faults, "size", "sha256")
    file = File(fields.name, fields.size, fields.sha256, start, stop, fields.url)
    named_as = from_name.mission, _nise_type(missions) if nise_day else from_name.type
    return RegistrationEntry(position, *slot, generated_at, file, named_as)


def _validate(given: object) -> tuple[_Fields, dict[str, str]]:
    """Return an entry's sound fields, and a message for each faulty one by key.

    A fault in the keys, the name, the url or the type raises `QueryError` at once. The others are returned,
    because a fault that only reading the name can show may come before them.
    """
    if not isinstance(given, dict):
        raise QueryError(f"It is not an object. Write it as {_EXAMPLE}.")
    try:
        return _Fields.model_validate(given), {}
    except ValidationError as error:
        if unknown_keys := given.keys() - _Fields.model_fields.keys():
            raise unknown("key", min(unknown_keys)[:_MAX_NAME_SIZE], _Fields.model_fields) from None
        faults = {str(detail["loc"][0]): _fault_message(detail) for detail in error.errors()}
    _raise_first(faults, "name", "url", "type")
    return _Fields.model_validate(given | dict.fromkeys(faults)), faults


def _fault_message(detail: Mapping[str, Any]) -> str:
    """Word one of pydantic's errors for the sender, with the remedy."""
    key = detail["loc"][0]
    if key == "size":
        return "Its size is not a number of bytes. Give a whole number from 0, or leave it out."
    if detail["type"] == "value_error":
        return f"Its {key} {detail['ctx']['error']}"
    if detail["type"] == "missing" or detail["input"] is None:
        return _MISSING[key]
    return f"Its {key} is not text. Write it as one string, in quotes."


def _raise_first(faults: Mapping[str, str], *keys: str) -> None:
    """Raise `QueryError` for the first of these keys that has a fault."""
    for key in keys:
        if key in faults:
            raise QueryError(faults[key])


def _types_with_provider_names(missions: Iterable[Mission]) -> list[DeclaredType]:
    """Return the types whose files may have names of their provider's convention, or of Envisat's."""
    return [
        DeclaredType(
            mission=mission.name,
            name=name,
            file_classes=(),
            format=declared.format,
            names=name_patterns(mission, name),
        )
        for mission in missions
        for name, declared in mission.types.items()
        if declared.names or name.endswith("_AX")
    ]


def _read_name(
    fields: _Fields, missions: Missions, types: Sequence[DeclaredType]
) -> tuple[Claims, _Validity | None]:
    """Return what the entry's name says, and its day if it is a NISE name.

    A name with a mistake is refused, unless the entry gives the type and all times itself. It then counts
    only for the mission and class that it starts with.
    """
    source, has_class = Source(_NO_PATH, fields.name), partial(_has_class, missions)
    try:
        convention, claims, _ = read_file_name(source, [types], has_class, is_unpacked=False)
        return claims, None if convention else read_nise_name(fields.name)
    except (ValueError, InputError) as error:
        if fields.model_fields_set >= {"type", "validity_start", "validity_stop", "generated_at"}:
            return read_name_prefix(fields.name, has_class).claims, None
        if isinstance(error, InputError):
            raise QueryError(str(error)) from None
        raise QueryError(
            "Its name holds a date or time that does not exist. Correct it, or give type, validity_start,"
            " validity_stop and generated_at."
        ) from None


def _has_class(missions: Missions, mission: str, file_class: str) -> bool:
    return mission in missions.by_name and file_class in missions.by_name[mission].file_classes


def _validity(fields: _Fields, faults: Mapping[str, str], from_name: _Validity | None) -> _Validity:
    """Return the validity. An end that the entry gives overrides the name's, and null is an open end."""
    given = fields.model_fields_set
    if not from_name and (
        missing := [key for key in ("validity_start", "validity_stop") if key not in given]
    ):
        raise QueryError(f"Its name gives no validity. Give {' and '.join(missing)}; null is an open end.")
    _raise_first(faults, "validity_start", "validity_stop")
    start, stop = from_name or (OPEN_START, OPEN_STOP)
    if "validity_start" in given:
        start = fields.validity_start or OPEN_START
    if "validity_stop" in given:
        stop = fields.validity_stop or OPEN_STOP
    if stop < start or start == OPEN_STOP or stop == OPEN_START:
        raise QueryError(
            f"Its validity stops ({format_time(stop)}) before it starts ({format_time(start)})."
            " Correct validity_start or validity_stop."
        )
    return start, stop


def _nise_type(missions: Missions) -> str | None:
    """Return the first type of any mission that has the format `nise`."""
    types = (item for mission in missions.by_name.values() for item in mission.types.items())
    return next((name for name, declared in types if declared.format == "nise"), None)


def _classify(
    missions: Missions, asked: Mission | None, named: str | None, type_: str, file_class: str | None
) -> tuple[str, str, str, Kind]:
    """Return an entry's mission, type and class as the packs spell them, and the kind of its type."""
    mission = asked or _mission_of(missions, named, type_)
    type_ = mission.type_named(type_)
    file_class = mission.class_named(file_class) if file_class else mission.file_classes[0]
    kind = Kind.SEMI_STATIC if mission.types[type_].semi_static else Kind.DYNAMIC
    return mission.name, type_, file_class, kind


def _mission_of(missions: Missions, named: str | None, type_: str) -> Mission:
    """Return the mission that the file's name gives, or else the only one that has the type."""
    # Another satellite's file of a like type must not pass for one of ours.
    if named:
        try:
            return missions.named(named)
        except QueryError as error:
            raise QueryError(f"{error} If the name misleads, give the parameter mission.") from None
    type_ = missions.type_named(type_)
    owners = [mission for mission in missions.by_name.values() if folded(type_) in map(folded, mission.types)]
    if len(owners) > 1:
        names = " and ".join(sorted(mission.name for mission in owners))
        raise QueryError(f"{type_} is a type of {names}. Say which with the parameter mission.")
    return owners[0]
