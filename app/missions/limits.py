"""Read the packs' limits on values. Needs no pydantic, so that `auxstage convert` starts fast.

A table `[limits.SUBJECT.VARIABLE]` has the limits of one variable. The subject is a type, or `forecast` for
the fields of all forecast types. Either may be a list, such as `"no2, so2"`.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cache
from itertools import product
from math import inf, isnan
from pathlib import Path
from typing import Any

from auxstage.errors import unknown
from auxstage.missions.reading import TomlLocation, read_toml

FORECAST = "forecast"
STOCK_FORECAST_LIMITS = Path(__file__).with_name("s5p-limits.toml")

LimitTables = dict[str, dict[str, dict[str, Any]]]
"""By subject and variable, the keyword arguments of `converters.screening.Limits`."""


def join_limits(tables: Iterable[tuple[TomlLocation, Any]], types: Collection[str]) -> LimitTables:
    """Check the `limits` tables of a mission's packs and join them, or raise `PackError`.

    A later pack overrides an earlier one key by key.
    """
    joined: LimitTables = {}
    for location, table in tables:
        for subject, variable, given, place in each_limit(table, location):
            if subject != FORECAST and subject not in types:
                raise place.error(str(unknown("type", subject, [FORECAST, *types])))
            joined.setdefault(subject, {}).setdefault(variable, {}).update(_read(given, place))
    return joined


def each_limit(table: Any, location: TomlLocation) -> Iterator[tuple[str, str, Any, TomlLocation]]:
    """Yield each subject and variable of a pack's `limits` table, with what is given for it, and where."""
    for subjects, variables in _table(table, location).items():
        for names, given in _table(variables, location.at(subjects)).items():
            for subject, variable in product(subjects.split(","), names.split(",")):
                yield subject.strip(), variable.strip(), given, location.at(subjects, names)


@cache
def stock_forecast_limits() -> dict[str, dict[str, Any]]:
    """Return our own limits on forecast fields, by variable, without loading any other pack."""
    table = read_toml(STOCK_FORECAST_LIMITS, "utf-8-sig")["limits"]
    return join_limits([(TomlLocation(STOCK_FORECAST_LIMITS, ("limits",)), table)], ())[FORECAST]


def _read(given: Any, location: TomlLocation) -> dict[str, Any]:
    """Check the limits of one variable."""
    for key in _table(given, location):
        if key not in _READERS:
            raise location.error(str(unknown("key", key, _READERS)))
    return {key: _READERS[key](value, location.at(key)) for key, value in given.items()}


def _table(value: Any, location: TomlLocation) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise location.error(f"must be a table, not {value!r:.40}.")
    return value


def _text(value: Any, location: TomlLocation) -> str:
    if not isinstance(value, str):
        raise location.error(f"must be text in quotes, not {value!r:.40}.")
    return value


def _relief(value: Any, location: TomlLocation) -> str:
    if (text := _text(value, location)) not in (known := ("pressure", "height")):
        raise location.error(str(unknown("value", text, known)))
    return text


def _flag(value: Any, location: TomlLocation) -> bool:
    if not isinstance(value, bool):
        raise location.error(f"must be true or false, not {value!r:.40}.")
    return value


def _number(value: Any, location: TomlLocation, least: float = -inf, greatest: float = inf) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or isnan(number := float(str(value))):
        raise location.error(f"must be a number, not {value!r:.40}.")
    if not least <= number <= greatest:
        raise location.error(f"must be from {least:g} to {greatest:g}, not {number:g}.")
    return number


def _share(value: Any, location: TomlLocation) -> float:
    return _number(value, location, 0, 1)


def _range(value: Any, location: TomlLocation) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise location.error(f"must be two numbers, as in [140, 400] or [0, inf], not {value!r:.40}.")
    least, greatest = (_number(bound, location.at(number)) for number, bound in enumerate(value))
    if least > greatest:
        raise location.error("ends before it starts. Swap its two numbers.")
    return least, greatest


def _ranges(value: Any, location: TomlLocation) -> dict[str, tuple[float, float]]:
    return {name: _range(bounds, location.at(name)) for name, bounds in _table(value, location).items()}


_READERS: dict[str, Callable[[Any, TomlLocation], Any]] = {
    "units": _text,
    "usual": _range,
    "possible": _range,
    "rare": _share,
    "mean": _range,
    "peak": _number,
    "missing": _share,
    "may_be_empty": _flag,
    "level_ratio": lambda value, location: _number(value, location, 1),
    "relief": _relief,
    "jump": lambda value, location: _number(value, location, 0),
    "looks_like": _ranges,
}
