"""Screen the values of a NetCDF file against the limits of its type, in the pass that verifies it."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from fnmatch import fnmatchcase
from typing import Any

from auxstage.converters.admission.coordinates import Coordinates, Landmarks
from auxstage.converters.admission.terms import DeclaredType
from auxstage.converters.forecasts import screening as forecasts
from auxstage.converters.interface import Progress, Source
from auxstage.converters.met.content import Field
from auxstage.converters.netcdf import verification
from auxstage.converters.netcdf.blocks import Shape
from auxstage.converters.netcdf.header import NetCdfHeader, VariableHeader, format_tuple
from auxstage.converters.netcdf.tallies import VariableTally, is_numeric
from auxstage.converters.nise.codes import COPY_FILLS, CopyCensus
from auxstage.converters.screening import Limits, Measurement, Verdict, judge, orientation
from auxstage.converters.screening.statistics import as_details
from auxstage.converters.screening.tally import Tally

MAX_ROWS = 200
"""The statistics of at most so many variables are kept with a file."""
MAX_LINES = 50

_ANY_NUMBER = Limits()
_SPELLINGS = {
    "hpa": ("mbar", "mb", "millibar"),
    "k": ("kelvin",),
    "m": ("meter", "metre"),
    "nm": ("nanometer", "nanometre"),
    "degree": ("deg", "degree_north", "degrees_north", "degree_east", "degrees_east"),
    "": ("1", "-", "none", "mol mol-1", "mole mole-1", "mol/mol"),
}
_UNITS = {other: usual for usual, others in _SPELLINGS.items() for other in others}


class Screening:
    """The screening of one file: first `read`, and then `conclude`.

    A variable is judged if the layout requires it or the pack has limits for it. A regridded copy has the
    limits of its original, which is among `types`.
    """

    def __init__(
        self, source: Source, header: NetCdfHeader, declared: DeclaredType, types: Sequence[DeclaredType]
    ) -> None:
        self._source, self._header, self._declared = source, header, declared
        self._layout = declared.layout and declared.layout.for_groups_of(header.variables)
        self._coordinates = Coordinates(source, header)
        own = declared.mission, declared.name
        original = next((type_ for type_ in types if (type_.mission, type_.regridded_as) == own), declared)
        self._census = CopyCensus(header) if original.format == "nise" else None
        numeric = {path: variable for path, variable in header.variables.items() if is_numeric(variable)}
        limits = {**original.limits, **declared.limits}
        self._limits = {path: found for path in numeric if (found := _limits_for(path, limits))}
        self._landmarks: dict[str, Landmarks] = {}
        self._tallies = {path: self._new_tally(path, variable) for path, variable in numeric.items()}

    def read(self, progress: Progress) -> list[str]:
        """Read all the data once, and return warnings on how they are stored. Damage raises `InputError`."""
        return verification.measure(self._source, self._header, self._tallies, progress, self._layout)

    def conclude(self, generated_at: datetime | None) -> tuple[Verdict, dict[str, Any]]:
        """Return the verdict in whole lines, and the details that hold the file's statistics."""
        measured, landmarks = self._forecast_fields(generated_at)
        of_forecast = {field.variable for field in measured}
        verdicts = [self._judge(path) for path in self._tallies if path not in of_forecast]
        if self._census:
            verdicts.append(self._census.verdict())
        faults, warnings = ([line for verdict in verdicts for line in verdict[kind]] for kind in (0, 1))
        name = self._source.name
        ours = Verdict(_first_of(faults), _first_of(warnings)).about(name)
        theirs = forecasts.screen(name, measured, self._limits, generated_at, landmarks)
        details = self._details(of_forecast)
        rows = [field._asdict() | measured[field].statistics._asdict() for field in sorted(measured)]
        details["statistics"][:0] = rows
        return Verdict(theirs.faults + ours.faults, theirs.warnings + ours.warnings), details

    def _new_tally(self, path: str, variable: VariableHeader) -> VariableTally:
        if self._census and path in self._census.watchers:
            return VariableTally(variable, fills=[COPY_FILLS[path]], watch=self._census.watchers[path])
        limits, watch = self._limits.get(path, _ANY_NUMBER), None
        if limits.relief and (landmarks := self._coordinates.landmarks(variable)):
            self._landmarks[path], watch = landmarks, landmarks.add
        # Only where no point may be missing is NaN a fault of its own. Elsewhere writers use it as fill.
        fills = [math.nan] if limits.missing else []
        return VariableTally(
            variable, limits.possible, by_field=path in self._limits, fills=fills, watch=watch
        )

    def _forecast_fields(
        self, analysis: datetime | None
    ) -> tuple[dict[Field, Measurement], dict[Field, Sequence[float]]]:
        """Return the measurements and landmarks of the fields that a MET file has from its GRIB."""
        measured: dict[Field, Measurement] = {}
        landmarks: dict[Field, Sequence[float]] = {}
        spec = self._declared.forecast
        for path in self._limits if spec and self._declared.name in spec.types.values() else ():
            found, fields = self._tallies[path].fields(), self._coordinates.forecast_fields(path, analysis)
            if found.keys() == fields.keys():
                measured |= {field: found[index] for index, field in fields.items()}
                if path in self._landmarks:
                    landmarks |= {fields[index]: values for index, values in self._landmarks[path].items()}
        return measured, landmarks

    def _judge(self, path: str) -> Verdict:
        if path in self._limits or (self._layout and self._layout.requires(path)):
            return self._judge_variable(path, self._limits.get(path, _ANY_NUMBER))
        if self._layout or (self._census and path in self._census.watchers):
            return Verdict()
        # Without a layout, nothing says that the variable is needed.
        return Verdict((), self._judge_variable(path, _ANY_NUMBER).faults)

    def _judge_variable(self, path: str, limits: Limits) -> Verdict:
        """Return at most one fault and one warning for a variable, however many of its fields have them."""
        tally = self._tallies[path]
        whole = tally.whole().measurement
        if whole.statistics.mean is None and not whole.not_finite:
            return Verdict(() if limits.may_be_empty else (f"variable {path} {_why_empty(tally)}.",))
        verdicts = {index: judge(measured, limits) for index, measured in tally.fields().items()}
        in_range = {index: verdict.faults for index, verdict in verdicts.items()}
        faults = self._summary(path, in_range) or self._summary(path, self._misplaced(path, limits))
        warnings = self._summary(path, {index: verdict.warnings for index, verdict in verdicts.items()})
        attributes = tally.header.attributes
        stated = attributes.get("units", attributes.get("unit", "")).strip()
        is_out_of_range = faults and not judge(whole._replace(impossible=0), _ANY_NUMBER).faults
        if is_out_of_range and stated and _usual_spelling(stated) != _usual_spelling(limits.units):
            faults = (f"{faults[0]} It states the units {stated[:40]!r}, unlike {self._declared.name}.",)
            # A table changes with its processor's version, and waits for an operator anyway.
            if self._declared.semi_static:
                return Verdict((), faults + warnings)
        return Verdict(faults, warnings)

    def _misplaced(self, path: str, limits: Limits) -> dict[Shape, tuple[str, ...]]:
        """Return for each field how it misplaces the Earth, if it does."""
        if path not in self._landmarks:
            return {}
        found = (
            (index, orientation.fault(values, limits)) for index, values in self._landmarks[path].items()
        )
        return {index: (fault,) if fault else () for index, fault in found}

    def _summary(self, path: str, found: Mapping[Shape, tuple[str, ...]]) -> tuple[str, ...]:
        """Say what is wrong with the first of a variable's fields, and how many are wrong."""
        if not (wrong := [index for index, texts in found.items() if texts]):
            return ()
        which = self._coordinates.label(self._header.variables[path], wrong[0]) if len(found) > 1 else ""
        others = f" In all, {len(wrong):,} of its {len(found):,} fields are amiss." if len(wrong) > 1 else ""
        return (f"variable {path}{which} {', and '.join(found[wrong[0]])}.{others}",)

    def _details(self, left_out: set[str]) -> dict[str, Any]:
        """Return the statistics of whole variables: at most `MAX_ROWS`, the layout's and the largest first.

        The like groups that a layout declares with `*/` are measured together.
        """
        declared = self._declared.layout.variables if self._declared.layout else {}
        joined: dict[str, Tally] = {}
        for path, tally in self._tallies.items():
            if path not in left_out:
                like = f"*/{path.partition('/')[2]}"
                name = like if like in declared and path not in declared else path
                joined.setdefault(name, Tally()).merge(tally.whole())
        kept = sorted(joined, key=lambda name: (name not in declared, -joined[name].points))[:MAX_ROWS]
        details = as_details({name: joined[name].measurement.statistics for name in sorted(kept)})
        return details | ({"statistics_left_out": len(joined) - len(kept)} if len(joined) > len(kept) else {})


def _limits_for(path: str, limits: Mapping[str, Limits]) -> Limits | None:
    """Return the limits under a variable's own path, or else under the last pattern with `*` that it fits."""
    patterns = (own for key, own in reversed(list(limits.items())) if "*" in key and fnmatchcase(path, key))
    return limits.get(path) or next(patterns, None)


def _why_empty(tally: VariableTally) -> str:
    if not math.prod(shape := tally.header.shape):
        return f"has no elements, as its shape is {format_tuple(shape)}; expected values"
    if not tally.is_written:
        return "is all missing; expected values; it was never written"
    return "is all missing, as it holds only fill values or NaN; expected values; it looks like a failed run"


def _usual_spelling(units: str) -> str:
    singular = units.lower().removesuffix("s")
    return _UNITS.get(singular, singular)


def _first_of(lines: list[str]) -> tuple[str, ...]:
    more = [f"{len(lines) - MAX_LINES:,} more variables are amiss."] if len(lines) > MAX_LINES else []
    return (*lines[:MAX_LINES], *more)
