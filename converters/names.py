"""Read and write the conventional names of files and grids."""

import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

OPEN_START = datetime.min.replace(tzinfo=UTC)
OPEN_STOP = datetime.max.replace(tzinfo=UTC)

CLASSIC_ORDERS = (32, 48, 64, 80, 96, 128, 160, 200, 256, 320, 400, 512, 640, 1024, 1280, 2000)
MAX_OCTAHEDRAL_ORDER = 2560

_OPEN_ENDS = {OPEN_START: "00000000T000000", OPEN_STOP: "99999999T999999"}
_OTHER_OPEN_ENDS = {OPEN_START: "00000101T000000", OPEN_STOP: "99991231T235959"}
_TIME = r"(\d{6,9}T\d{5,7})"
# Before a type of another length, a class such as AX__ is the start of a Sentinel-3 type.
_CLASS = r"([A-Z0-9]{3}\w|[A-Z0-9]\w{3}(?=_\w{10}_\d))"
# Lenient, because a name that is taken as plain loses its class. What follows the times is dropped.
_CONVENTIONAL = re.compile(
    rf"([A-Z0-9]{{3,12}})_{_CLASS}_(\w{{1,12}}?)_+{_TIME}_{_TIME}_(?:(\d+_\w\w_\d+)_)?{_TIME}(.*)",
    re.ASCII,
)
_COMPACT_TIME = re.compile(r"\d{8}T\d{6}", re.ASCII)
# What a download adds may follow, but not an archive's extension.
_ENVISAT = (
    r"(([A-Z0-9_]{7}_AX)[A-Z][A-Z0-9_-]{3}(\d{8}_\d{6})_(\d{8}_\d{6})_(\d{8}_\d{6}))( \(\d+\))?(\.TXT)?"
)
_NISE = re.compile(r"NISE_[A-Z0-9]{1,32}_(\d{8})(?:\.HDFEOS)?(?:\.GZ)?", re.ASCII)


class Name(NamedTuple):
    """The parts of a conventional name: `<mission>_<class>_<type>_<start>_<stop>_<generated>`."""

    mission: str
    file_class: str
    type: str
    validity_start: datetime
    validity_stop: datetime
    generated_at: datetime
    ending: str
    """What follows the generation time, in lower case: usually the extension."""
    orbit_part: str = ""
    """`<orbit>_<collection>_<version>`, which only Level 1B and 2 products have."""


class EnvisatName(NamedTuple):
    """The parts of an Envisat auxiliary file's name. `name` is without what a download added."""

    name: str
    type: str
    generated_at: datetime
    validity_start: datetime
    validity_stop: datetime


def compact_time(time: datetime) -> str:
    """Format a time as in `20171128T150000`, and an open end as all zeros or all nines."""
    return _OPEN_ENDS.get(time) or f"{time.year:04}{time:%m%dT%H%M%S}"


def read_open_end(text: str) -> datetime | None:
    """Return the open end that a time spells, or None if it spells none.

    That is all zeros or all nines, with any count of digits and any separators. It is also the first day of
    the year 0 and the last of 9999, as in `00000101T000000` and `99991231T235959`.
    """
    if not text.startswith(("0", "9")):
        return None
    if not re.fullmatch(r"0+|9+|(00000101|99991231)\d*", re.sub(r"[-:.T_Z ]", "", text), re.ASCII):
        return None
    return OPEN_START if text.startswith("0") else OPEN_STOP


def read_compact_time(text: str) -> datetime:
    """Parse a time as `compact_time` writes it, or any other open end, or raise `ValueError`."""
    if open_end := read_open_end(text):
        return open_end
    if not _COMPACT_TIME.fullmatch(text):
        raise ValueError(f"{text} is not a time")
    return datetime.fromisoformat(f"{text}Z")


def conventional_name(
    mission: str,
    file_class: str,
    type_: str,
    start: datetime,
    stop: datetime,
    generated: datetime,
    extension: str = ".nc",
    orbit_part: str = "",
) -> str:
    """Return the conventional file name with these parts."""
    parts = mission, file_class, type_, *map(compact_time, (start, stop)), orbit_part, compact_time(generated)
    return "_".join(filter(None, parts)) + extension


def with_open_ends_of(original: str, name: str) -> str:
    """Return a conventional name with its open ends in their other spelling, where `original` has that.

    Real tables have such names, and job orders and products refer to them so.
    """
    for end, other in _OTHER_OPEN_ENDS.items():
        if f"_{other}_" in original.upper():
            name = name.replace(f"_{_OPEN_ENDS[end]}_", f"_{other}_", 1)
    return name


def read_name(name: str) -> Name | None:
    """Return the parts of a conventional name, or None for any other name.

    Raise `ValueError` if the name is conventional, but one of its times does not exist.
    """
    if not (match := _CONVENTIONAL.fullmatch(name.upper())):
        return None
    start, stop, generated = map(read_compact_time, match.group(4, 5, 7))
    type_ = match[3].ljust(10, "_")
    return Name(match[1], match[2], type_, start, stop, generated, match[8].lower(), match[6] or "")


def read_envisat_name(name: str) -> EnvisatName | None:
    """Return the parts of an Envisat auxiliary file's name, or None for any other name.

    Raise `ValueError` if one of its times does not exist.
    """
    if not (match := re.fullmatch(_ENVISAT, name.upper(), re.ASCII)):
        return None
    generated, start, stop = (read_compact_time(text.replace("_", "T")) for text in match.group(3, 4, 5))
    return EnvisatName(match[1], match[2], generated, start, stop)


def read_nise_name(name: str) -> tuple[datetime, datetime] | None:
    """Return the start and stop of the day in a NISE file's name, or None for any other name.

    Raise `ValueError` if there is no such day.
    """
    if not (match := _NISE.fullmatch(name.upper())):
        return None
    start = datetime.fromisoformat(f"{match[1]}T00Z")
    if not 1900 < start.year < 9999:
        raise ValueError(f"{match[1]} is not a day of NISE")
    return start, start + timedelta(days=1)


def grid_name(text: str) -> str:
    """Return a grid's name as ECMWF spells it, or raise `ValueError` if there is no such grid."""
    match = re.fullmatch(r"([NO])([1-9]\d{0,4})", text.strip().upper())
    if match and int(match[2]) in (CLASSIC_ORDERS if match[1] == "N" else range(MAX_OCTAHEDRAL_ORDER + 1)):
        return match[0]
    classic = ", ".join(f"N{order}" for order in CLASSIC_ORDERS)
    raise ValueError(f"{text!r} is not a grid. Use O1 to O{MAX_OCTAHEDRAL_ORDER}, or {classic}")
