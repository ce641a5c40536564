"""Which day a file holds, and what it is called."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from auxstage.converters.interface import Source

_CONVENTIONAL = r"(?ai)NISE_(?P<sensor>[A-Z0-9]{1,32})_(?P<day>\d{8})(?:\.HDFEOS)?(?:\.gz)?"
_RENAME = "Rename it to the form NISE_SSMISF18_20171128.HDFEOS, with its own sensor and day."


@dataclass(frozen=True)
class Day:
    """The identity of a NISE file: its conventional name and its times, with any doubts about them."""

    name: str
    validity_start: datetime
    validity_stop: datetime
    generated_at: datetime
    warnings: tuple[str, ...]


def is_conventional(name: str) -> bool:
    """Return whether a name has the form `NISE_SSMISF18_20171128.HDFEOS`.

    Letter case, a folder before it, `.gz` after it and a missing extension do not matter.
    """
    return _parts(name) is not None


def identify(source: Source, core_metadata: str) -> Day:
    """Return a file's day, name and production time, from its CoreMetadata and its own name.

    | what | is taken from the first of |
    |---|---|
    | day | `RANGEBEGINNINGDATE`, `LOCALGRANULEID`, the file's name (with a warning) |
    | sensor | the file's name, `LOCALGRANULEID`, `UNKNOWN` (with a warning) |
    | production time | `PRODUCTIONDATETIME`, the start of the day (with a warning) |

    `InputError` is raised if nothing gives the day, or the name gives another day or an impossible one.
    """
    named, granule = _parts(source.name), _parts(_value(core_metadata, "LOCALGRANULEID"))
    named_day, granule_day = (_time(parts["day"]) if parts else None for parts in (named, granule))
    stated_day = _time(_value(core_metadata, "RANGEBEGINNINGDATE")) or granule_day
    if named and not named_day:
        raise source.error(f"its name gives the day {named['day']}, which does not exist. {_RENAME}")
    if not (day := stated_day or named_day):
        raise source.error(f"neither its metadata nor its name gives its day. {_RENAME}")
    start = day.replace(hour=0, minute=0, second=0)
    if named_day and named_day != start:
        raise source.error(
            f"its name says {named_day:%Y-%m-%d}, but its metadata says {start:%Y-%m-%d}. "
            "Fetch the right day, or give the file its own name back."
        )

    warnings = []
    parts = named or granule
    name = f"NISE_{parts['sensor'].upper() if parts else 'UNKNOWN'}_{start:%Y%m%d}.HDFEOS"
    if not parts:
        warnings.append(f"neither its metadata nor its name gives its sensor, so it is called {name}.")
    if not stated_day:
        warnings.append("its metadata gives no day, so the day in its name is taken on trust.")
    if not (produced := _time(_value(core_metadata, "PRODUCTIONDATETIME"))):
        warnings.append("its metadata gives no production time, so the start of its day stands in.")
    with_source = tuple(f"{source.name}: {warning}" for warning in warnings)
    return Day(name, start, start + timedelta(days=1), produced or start, with_source)


def _parts(name: str) -> re.Match[str] | None:
    return re.fullmatch(_CONVENTIONAL, name.replace("\\", "/").rpartition("/")[2])


def _value(metadata: str, name: str) -> str:
    """Return the value of an object in ODL metadata, in upper case, or empty text if it is absent."""
    inside = False
    for line in metadata.splitlines():
        key, _, value = (part.strip().strip('"') for part in line.upper().partition("="))
        if key in ("OBJECT", "END_OBJECT"):
            inside = (key, value) == ("OBJECT", name)
        elif inside and key == "VALUE":
            return value
    return ""


def _time(text: str) -> datetime | None:
    """Return an ISO time in UTC and in whole seconds, as a conventional name has it, or None."""
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        return None
    if not 1900 < time.year < 9999:
        return None
    return time.replace(tzinfo=time.tzinfo or UTC, microsecond=0).astimezone(UTC)
