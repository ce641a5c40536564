"""Work out what a file is said to be, from its name and its sender, and compare such claims."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import datetime
from difflib import get_close_matches
from pathlib import Path, PurePath
from typing import Any, Literal, NamedTuple

from auxstage.converters import nise
from auxstage.converters.admission.terms import Claims, DeclaredType
from auxstage.converters.iers import read_bulletin_name
from auxstage.converters.interface import InputError, Source
from auxstage.converters.names import Name, compact_time, read_envisat_name, read_name

_FIELD_LABELS = {
    "mission": "mission",
    "type": "type",
    "file_class": "class",
    "validity_start": "validity start",
    "validity_stop": "validity stop",
    "generated_at": "generation time",
}
_NO_SUCH_TIME = "its name holds a date or time that does not exist. Rename it."


class NameReading(NamedTuple):
    """What a file's name says, and the convention by which it says so."""

    convention: Literal["conventional", "provider", "bulletin"] | None
    claims: Claims
    rest: str = ""
    """What follows the mission and the class, in a name of no convention that starts with those."""


def own_name(source: Source) -> str:
    """Return the file's name without folders, and without the suffix of a gzip that has been unpacked."""
    name = source.name.replace("\\", "/").rpartition("/")[2]
    return name[:-3] if name.lower().endswith(".gz") else name


def read_conventional_name(source: Source) -> Name | None:
    """Return the parts of the file's conventional name, or None if it has another name.

    A time that does not exist raises `InputError`.
    """
    try:
        return read_name(own_name(source))
    except ValueError:
        raise source.error(_NO_SUCH_TIME) from None


def has_informative_name(name: str, types: Sequence[DeclaredType] = ()) -> bool:
    """Return whether a file's name follows a convention, even if with a mistake."""
    source = Source(Path(), name)
    try:
        return nise.is_conventional(name) or bool(
            read_conventional_name(source)
            or claims_from_provider_name(source, types)
            or read_bulletin_name(own_name(source))
        )
    except InputError:
        return True


def is_safe_name(name: str) -> bool:
    """Return whether this can be the name of a stored file, and of a link in a work folder."""
    return re.fullmatch(r"\w[\w.+=@,-]{0,179}", name, re.ASCII) is not None


def provider_name(source: Source, declared: DeclaredType) -> str | None:
    """Return the file's own name if that follows its provider's convention, or else None.

    Such a name is kept, since processors may rely on it.
    """
    name = own_name(source)
    if not read_conventional_name(source) and any(pattern.fits(name) for pattern in declared.names):
        return name if is_safe_name(name) else None
    if (bulletin := read_bulletin_name(name)) and bulletin.type == declared.name:
        return name
    with suppress(ValueError):
        if (envisat := read_envisat_name(name)) and envisat.type == declared.name:
            return envisat.name
    return None


def extension_of(name: PurePath) -> str:
    """Return the name's extension with its dot, or "" unless that is 1 to 10 letters and digits."""
    return name.suffix if re.fullmatch(r"\.[A-Za-z0-9]{1,10}", name.suffix) else ""


def claims_for(
    source: Source, claims: Claims, types: Sequence[DeclaredType], must_be_known: bool = True
) -> tuple[Claims, DeclaredType | None]:
    """Return what the file's name and its sender's `claims` say together, and the type if they give one.

    Raise `InputError` if the two disagree, the validity stops before it starts, or several missions have the
    type. A type that no pack has raises it too, or without `must_be_known` is returned as None.
    """
    from_name = _claims_from_name(source, claims, types)
    if conflicts := list(disagreements(claims, from_name, "it was delivered with", "its name has")):
        raise source.error(*(f"{conflict}. Rename it, or leave that out." for conflict in conflicts))
    claimed = merge_claims(claims, from_name)
    if claimed.validity_start and claimed.validity_stop and claimed.validity_stop < claimed.validity_start:
        raise source.error("its validity stops before it starts. Correct its name or the times given.")
    if claimed.type is None:
        return claimed, None
    types = types_of_mission(types, claimed.mission)
    if len(found := [type_ for type_ in types if type_.name == claimed.type]) > 1:
        owners = " and ".join(type_.mission for type_ in found)
        raise source.error(f"{claimed.type} is a type of {owners}. Say which with --mission.")
    if not found and must_be_known:
        nearest = get_close_matches(claimed.type, [type_.name for type_ in types], 1)
        advice = f"Did you mean {nearest[0]}?" if nearest else "Check its name."
        cause = f"{claimed.mission} has no type" if claimed.mission else "no mission has the type"
        raise source.error(f"{cause} {claimed.type}. {advice}")
    return claimed, found[0] if found else None


def types_of_mission(types: Sequence[DeclaredType], mission: str | None) -> Sequence[DeclaredType]:
    """Return the types of this mission, or all types if no mission is given."""
    return [type_ for type_ in types if type_.mission == mission] if mission else types


def fold_type(name: str) -> str:
    """Return a type's name in upper case and without padding, for comparing.

    A file's name pads its type to 10 characters, and a pack need not.
    """
    return name.upper().rstrip("_")


def read_file_name(
    source: Source,
    candidates: Iterable[Sequence[DeclaredType]],
    has_class: Callable[[str, str], bool],
    *,
    is_unpacked: bool,
) -> NameReading:
    """Return what a file's name says. Admission and registration both read names with this.

    The first of these that fits counts:

    convention     example                                  gives
    conventional   S5P_OPER_AUX_ISRF___<three times>.nc     all claims, in upper case
    provider       a pack's pattern, or an Envisat name     the type, and the times that the name holds
    bulletin       bulletinb-432.txt                        the type, and the times of that number
    None           S5P_TEST_trial.nc                        mission and class, if `has_class(mission, class)`

    `candidates` are the lists of types whose providers' names are tried, one list after the other.
    `is_unpacked` says that a .gz at the end is no longer part of the name.

    Raise `ValueError` for a conventional name with a time that does not exist, and `InputError` for a
    provider's name that has one or fits several types.
    """
    name = own_name(source) if is_unpacked else source.name
    if parts := read_name(name):
        return NameReading("conventional", _as_claims(parts))
    for types in candidates:
        if claims := claims_from_provider_name(source, types):
            return NameReading("provider", claims)
    if bulletin := read_bulletin_name(name):
        start, stop = bulletin.validity
        claims = Claims(type=bulletin.type, validity_start=start, validity_stop=stop)
        return NameReading("bulletin", replace(claims, generated_at=bulletin.issued))
    return read_name_prefix(name, has_class)


def read_name_prefix(name: str, has_class: Callable[[str, str], bool]) -> NameReading:
    """Return the mission and class that a name starts with, if `has_class(mission, class)`.

    So a TEST file stays one, even if the rest of its name is not conventional.
    """
    mission, _, rest = name.upper().partition("_")
    # A class may hold `_`, as PAL_ does, and the separator after that is easily lost.
    for file_class in (rest.partition("_")[0], rest[:4] if "_" in rest[:4] else ""):
        if has_class(mission, file_class):
            rest = rest.removeprefix(file_class).removeprefix("_")
            return NameReading(None, Claims(mission=mission, file_class=file_class), rest)
    return NameReading(None, Claims())


def _claims_from_name(source: Source, claims: Claims, types: Sequence[DeclaredType]) -> Claims:
    """Return what a delivered file's name says, with its mission and type spelled as the packs do.

    The sender's `claims` only choose among several types that the name could mean.
    """

    def types_with_class(mission: str | None, file_class: str | None) -> list[str]:
        return [
            type_.name for type_ in types if type_.mission == mission and file_class in type_.file_classes
        ]

    mission_types = types_of_mission(types, claims.mission)
    stated_types = [type_ for type_ in mission_types if type_.name == claims.type]
    try:
        convention, from_name, rest = read_file_name(
            source,
            (stated_types, mission_types, types),
            lambda mission, file_class: bool(types_with_class(mission, file_class)),
            is_unpacked=True,
        )
    except ValueError:
        raise source.error(_NO_SUCH_TIME) from None
    if convention == "conventional":
        return _in_pack_spelling(from_name, types)
    if convention == "provider":
        return from_name
    if convention == "bulletin":
        # The name does not state its times, so the sender may know better.
        return merge_claims(from_name, claims) if claims.type in (None, from_name.type) else Claims()
    if nise.is_conventional(source.name):
        # Its day is checked against its content, later.
        found = [type_ for type_ in mission_types if type_.format == "nise"]
        return Claims(mission=found[0].mission, type=found[0].name) if found else Claims()
    # A type may follow the mission and the class.
    start = re.sub(r"\W", "_", rest).ljust(10, "_")
    fitting = filter(start.startswith, types_with_class(from_name.mission, from_name.file_class))
    return replace(from_name, type=max(fitting, key=len, default=None))


def _in_pack_spelling(claims: Claims, types: Sequence[DeclaredType]) -> Claims:
    """Respell the upper-case mission and padded type of a conventional name, if a pack has them."""
    mission = next(
        (type_.mission for type_ in types if type_.mission.upper() == claims.mission), claims.mission
    )
    spellings = {fold_type(type_.name): type_.name for type_ in types_of_mission(types, mission)}
    return replace(
        claims, mission=mission, type=claims.type and spellings.get(fold_type(claims.type), claims.type)
    )


def _as_claims(name: Name) -> Claims:
    return Claims(
        mission=name.mission,
        type=name.type,
        file_class=name.file_class,
        validity_start=name.validity_start,
        validity_stop=name.validity_stop,
        generated_at=name.generated_at,
    )


def claims_from_provider_name(source: Source, types: Sequence[DeclaredType]) -> Claims | None:
    """Return what the name says by a type's pattern or by Envisat's convention, or None if neither fits.

    Raise `InputError` if the patterns of several types fit, or if a time does not exist.
    """
    name = own_name(source)
    fitting = [
        (type_, patterns[0])
        for type_ in types
        if (patterns := [pattern for pattern in type_.names if pattern.fits(name)])
    ]
    if len(fitting) > 1:
        both = " and ".join(f"{type_.name} of {type_.mission}" for type_, _ in fitting)
        raise source.error(f"its name fits {both}. Say which with --mission and --type.")
    try:
        if fitting:
            declared, pattern = fitting[0]
            times: dict[str, Any] = pattern.times(name)
            return Claims(mission=declared.mission, type=declared.name, **times)
        if (envisat := read_envisat_name(name)) and any(type_.name == envisat.type for type_ in types):
            return Claims(**{key: getattr(envisat, key, None) for key in _FIELD_LABELS})
    except ValueError:
        raise source.error(_NO_SUCH_TIME) from None
    return None


def merge_claims(claims: Claims, over: Claims) -> Claims:
    """Return `claims`, with each field that `over` gives taken from `over`."""
    return replace(claims, **{key: value for key, value in asdict(over).items() if value is not None})


def disagreements(one: Claims, other: Claims, one_says: str, other_says: str) -> Iterator[str]:
    """Yield a clause for each field to which the two claims give different values.

    `one_says` and `other_says` introduce the values, as in "its name has".
    """
    for key, label in _FIELD_LABELS.items():
        first, second = getattr(one, key), getattr(other, key)
        if None not in (first, second) and first != second:
            yield f"{one_says} the {label} {_format_value(first)}, but {other_says} {_format_value(second)}"


def _format_value(value: Any) -> str:
    return compact_time(value) if isinstance(value, datetime) else str(value)
