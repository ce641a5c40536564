"""Screen the values of a NetCDF file against the limits of its type, in the pass that verifies it."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from auxstage.converters import netcdf
from auxstage.converters.admission.terms import DeclaredType
from auxstage.converters.interface import InputError, Progress, Source
from auxstage.converters.netcdf import verification
from auxstage.converters.netcdf.arrays import open_arrays
from auxstage.converters.netcdf.blocks import Shape
from auxstage.converters.netcdf.header import NetCdfHeader, format_tuple
from auxstage.converters.netcdf.layout import Layout
from auxstage.converters.netcdf.tallies import VariableTally, is_numeric
from auxstage.converters.nise.codes import COPY_FILLS, CopyCensus
from auxstage.converters.screening import Limits, Verdict, judge
from auxstage.converters.screening.statistics import as_details
from auxstage.converters.screening.tally import Tally

MAX_ROWS = 200
"""The statistics of at most so many variables are kept with a file."""
MAX_LINES = 50

_ANY_NUMBER = Limits()
_SPELLINGS = {
    "hPa": ("mbar", "mb", "millibar"),
    "K": ("kelvin",),
    "m": ("meter", "metre"),
    "nm": ("nanometer", "nanometre"),
    "degree": ("deg", "degree_north", "degrees_north", "degree_east", "degrees_east"),
    "": ("1", "-", "none", "mol mol-1", "mole mole-1", "mol/mol"),
}
_UNITS = {other: usual.lower() for usual, others in _SPELLINGS.items() for other in others}


class Screened(NamedTuple):
    """The verdict on a file's values, as sentences without its name, and the details to keep with it."""

    verdict: Verdict
    details: dict[str, Any]


def screen(
    source: Source,
    header: NetCdfHeader,
    declared: DeclaredType,
    types: Sequence[DeclaredType],
    warnings: list[str],
    progress: Progress,
) -> Screened:
    """Read all of a file's data once, and judge its values. Raise `InputError` if any is damaged.

    A variable is judged if the layout requires it or the pack has limits for it. A regridded copy has the
    limits of its original, which is among `types`. Warnings on how the file is stored go into `warnings`.
    """
    layout = declared.layout and declared.layout.for_groups_of(header.variables)
    original = next(
        (
            type_
            for type_ in types
            if (type_.mission, type_.regridded_as) == (declared.mission, declared.name)
        ),
        declared,
    )
    declared_limits = {**original.limits, **declared.limits}
    census = CopyCensus(header) if original.format == "nise" else None
    limits: dict[str, Limits | None] = {}
    tallies = {}
    for path, variable in header.variables.items():
        if not is_numeric(variable):
            continue
        own = limits[path] = _limits_for(path, declared_limits)
        if census and path in census.watchers:
            tallies[path] = VariableTally(variable, fills=[COPY_FILLS[path]], watch=census.watchers[path])
            continue
        # Only where no point may be missing is NaN a fault of its own. Elsewhere writers use it as fill.
        fills = [] if own and not own.missing else [math.nan]
        tallies[path] = VariableTally(
            variable, (own or _ANY_NUMBER).possible, by_field=bool(own), fills=fills
        )
    warnings += verification.measure(source, header, tallies, progress, layout)

    labels = _Labels(source, header)
    verdicts = [census.verdict()] if census else []
    for path, tally in tallies.items():
        if limits[path] or (layout and layout.requires(path)):
            verdicts.append(_judge_variable(path, tally, limits[path] or _ANY_NUMBER, declared, labels))
        elif not layout and not (census and path in census.watchers):
            # Without a layout, nothing says that the variable is needed.
            verdicts.append(Verdict((), _judge_variable(path, tally, _ANY_NUMBER, declared, labels).faults))
    faults, doubts = ([line for verdict in verdicts for line in verdict[kind]] for kind in (0, 1))
    return Screened(Verdict(_first_of(faults), _first_of(doubts)), _details(tallies, declared.layout, layout))


def _limits_for(path: str, limits: Mapping[str, Limits]) -> Limits | None:
    """Return the limits under a variable's own path, or else under the last pattern with `*` that it fits."""
    patterns = (own for key, own in reversed(list(limits.items())) if "*" in key and fnmatchcase(path, key))
    return limits.get(path) or next(patterns, None)


def _judge_variable(
    path: str, tally: VariableTally, limits: Limits, declared: DeclaredType, labels: "_Labels"
) -> Verdict:
    """Return at most one fault and one warning for a variable, however many of its fields have them."""
    whole = tally.whole().measurement
    if whole.statistics.mean is None and not whole.not_finite:
        return Verdict(() if limits.may_be_empty else (f"variable {path} {_why_empty(tally)}.",))
    fields = tally.fields()
    verdicts = {index: judge(measured, limits) for index, measured in fields.items()}

    def summary(found: Mapping[Shape, tuple[str, ...]]) -> tuple[str, ...]:
        if not (wrong := [index for index, lines in found.items() if lines]):
            return ()
        which = labels.of(tally, wrong[0]) if len(fields) > 1 else ""
        others = f" That goes for {len(wrong):,} of its {len(fields):,} fields." if len(wrong) > 1 else ""
        return (f"variable {path}{which} {', and '.join(found[wrong[0]])}.{others}",)

    faults = summary({index: verdict.faults for index, verdict in verdicts.items()})
    warnings = summary({index: verdict.warnings for index, verdict in verdicts.items()})
    stated = tally.header.attributes.get("units", tally.header.attributes.get("unit", "")).strip()
    if faults and stated and _usual_spelling(stated) != _usual_spelling(limits.units):
        faults = (f"{faults[0]} Its own units are {stated!r:.40}, which {declared.name} does not use.",)
        # A table changes with its processor's version, and waits for an operator anyway.
        if declared.semi_static and not judge(whole._replace(impossible=0), _ANY_NUMBER).faults:
            return Verdict((), faults + warnings)
    return Verdict(faults, warnings)


def _why_empty(tally: VariableTally) -> str:
    if not math.prod(shape := tally.header.shape):
        return f"has no elements, as its shape is {format_tuple(shape)}; expected values"
    if not tally.is_written:
        return "is all missing; expected values; it was never written"
    return "is all missing, as it holds only fill values or NaN; expected values; it looks like a failed run"


def _usual_spelling(units: str) -> str:
    units = units.lower()
    return _UNITS.get(units, _UNITS.get(units.removesuffix("s"), units.removesuffix("s")))


class _Labels:
    """Names a field by its time and level. The coordinates are read only if a field needs a name."""

    def __init__(self, source: Source, header: NetCdfHeader) -> None:
        self._source, self._header = source, header

    def of(self, tally: VariableTally, index: Shape) -> str:
        return "".join(map(self._along, tally.header.dimensions, index))

    def _along(self, dimension: str, position: int) -> str:
        with suppress(InputError, IndexError):
            if dimension == "time":
                return f" at {netcdf.read_times(self._source)[position]:%Y-%m-%dT%H:%MZ}"
            if dimension == "lev" and (lev := self._header.variables.get("lev")) and is_numeric(lev):
                with open_arrays(self._source) as open_array:
                    return (
                        f" on level {open_array('lev', lev).read((slice(position, position + 1),)).flat[0]:g}"
                    )
        return f" at index {position} of {dimension}"


def _first_of(lines: list[str]) -> tuple[str, ...]:
    more = [f"so it is with {len(lines) - MAX_LINES:,} more variables."] if len(lines) > MAX_LINES else []
    return (*lines[:MAX_LINES], *more)


def _details(
    tallies: Mapping[str, VariableTally], declared: Layout | None, layout: Layout | None
) -> dict[str, Any]:
    """Return the statistics of the variables, or of the largest `MAX_ROWS`, with the layout's first.

    The like groups that a layout declares with `*/` are measured together.
    """
    joined: dict[str, Tally] = {}
    ours = set()
    for path, tally in tallies.items():
        like = f"*/{path.partition('/')[2]}"
        name = like if declared and like in declared.variables and path not in declared.variables else path
        joined.setdefault(name, Tally()).merge(tally.whole())
        if layout and path in layout.variables:
            ours.add(name)
    kept = sorted(joined, key=lambda name: (name not in ours, -joined[name].points))[:MAX_ROWS]
    details = as_details({name: joined[name].measurement.statistics for name in sorted(kept)})
    return details | ({"statistics_left_out": len(joined) - len(kept)} if len(joined) > len(kept) else {})
