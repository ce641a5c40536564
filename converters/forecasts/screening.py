"""Screen the fields of a forecast together, whether they came as GRIB or as a MET file."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime

from auxstage.converters.met.content import Field, Z, levels_of, run_label, step_label, steps_of
from auxstage.converters.screening import Limits, Measurement, Verdict, judge, orientation
from auxstage.converters.screening.limits import format_share
from auxstage.converters.screening.verdict import REMEDY, likely_cause

_LISTED = 6


def screen(
    name: str | Mapping[Field, str],
    measured: Mapping[Field, Measurement],
    limits: Mapping[str, Limits],
    analysis: datetime | None = None,
    landmarks: Mapping[Field, Sequence[float]] | None = None,
) -> Verdict:
    """Return the faults and warnings of one run's fields, as whole lines that start with a file's name.

    `name` is that of the file, or of each field's file. `landmarks` has some fields' values at
    `orientation.POINTS`. The fields of one variable that are wrong in one way share a line.
    """
    screened = {field: measured[field] for field in sorted(measured) if field.variable in limits}
    faults, warnings = dict[Field, Sequence[str]](), dict[Field, Sequence[str]]()
    for field, measurement in screened.items():
        verdict = _judge(measurement, limits[field.variable], (landmarks or {}).get(field))
        (faults if verdict.faults else warnings)[field] = verdict.faults or verdict.warnings
    sound = {field: measurement for field, measurement in screened.items() if field not in faults}
    for field, fault in _odd_levels(sound, limits):
        faults[field] = [fault]
        del warnings[field]
    names = dict.fromkeys(screened, name) if isinstance(name, str) else name
    return Verdict(
        tuple(f"{line} {REMEDY}" for line in _lines(faults, names, analysis)),
        tuple(_lines(warnings, names, analysis)),
    )


def _judge(measured: Measurement, limits: Limits, landmarks: Sequence[float] | None) -> Verdict:
    if share := measured.not_finite:
        # However few they are, no model writes them, and no processor expects them.
        return Verdict(
            (f"is not finite (NaN or infinite) at {format_share(share)} of its points; expected numbers",)
        )
    verdict = judge(measured, limits)
    if not verdict.faults and landmarks is not None and (fault := orientation.fault(landmarks, limits)):
        return Verdict((fault,))
    return verdict


def _odd_levels(
    measured: Mapping[Field, Measurement], limits: Mapping[str, Limits]
) -> Iterator[tuple[Field, str]]:
    """Yield each level whose mean is `level_ratio` times the greatest value of the two levels below it."""
    profiles = defaultdict(list)
    for field, measurement in measured.items():
        if field.level:
            profiles[field.step, field.variable].append((field, measurement.statistics))
    for (_, variable), profile in profiles.items():
        of_variable = limits[variable]
        for index, (field, (least, greatest, mean, _)) in enumerate(profile[:-1]):
            below = max(statistics.maximum or 0 for _, statistics in profile[index + 1 : index + 3])
            if least is None or greatest is None or not 0 < below * of_variable.level_ratio < (mean or 0):
                continue
            yield (
                field,
                f"is {of_variable.span((least, greatest))}, but at most {of_variable.quantity(below)} on the"
                f" levels below it; expected no such leap{likely_cause((least, greatest), of_variable)}",
            )


def _lines(
    texts: Mapping[Field, Sequence[str]], names: Mapping[Field, str], analysis: datetime | None
) -> Iterator[str]:
    """Yield a line for each file, variable and way of being wrong, with the first field's own text."""
    alike = defaultdict(list)
    for field in sorted(texts):
        for text in texts[field]:
            # The last clause is the likely cause or what was expected, which has no number of the field's.
            alike[names[field], field.variable, text.rpartition("; ")[2]].append((field, text))
    for (name, variable, _), ((first, text), *others) in alike.items():
        level = f" on level {first.level}" if first.level else ""
        time = "" if first == Z else f" at {step_label(first.step)}"
        run = f" of {run_label(analysis)}" if analysis else ""
        yield f"{name}: {variable}{level}{time}{run} {text}.{_others([field for field, _ in others])}"


def _others(fields: Sequence[Field]) -> str:
    """Say which further fields are wrong in the same way."""
    if not fields:
        return ""
    levels = levels_of(fields)
    where = f"on level{'s' * (len(levels) > 1)} {_some([str(level) for level in levels])} " if levels else ""
    steps = _some([step_label(step) for step in steps_of(fields)])
    return f" The same goes for {len(fields)} more of its fields, {where}at {steps}."


def _some(items: Sequence[str]) -> str:
    return ", ".join(items) if len(items) <= _LISTED else f"{items[0]} to {items[-1]}"
