"""Choose among the origins of the forecasts in the input, and say which were met and taken."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime

from auxstage.converters.forecasts import origin
from auxstage.converters.grib.headers import FieldHeader
from auxstage.converters.interface import InputError, Options


def choose_origins(
    headers: Sequence[FieldHeader], options: Options, warnings: list[str]
) -> list[tuple[str, FieldHeader]]:
    """Return the fields to write, each with the origin under which it is written.

    Of the origins with a forecast for one analysis time, the preferred one is taken. With `options.parts`
    all are, since the service keeps them apart. A field that lacks MARS keys goes with one that agrees.
    """
    spec = options.forecast
    met = sorted({header.origin for header in headers})
    by_run: dict[datetime, set[str]] = defaultdict(set)
    for header in headers:
        if origin.agree(header.origin, options.origin or origin.UNKNOWN):
            by_run[header.analysis].add(header.origin)
    names = ", ".join(list(dict.fromkeys(header.message.source.name for header in headers))[:3])
    if headers and not by_run:
        raise InputError(
            f"{names}: nothing to write: no field has the origin {options.origin}, only {_listed(met)}."
            " Give one of those to --origin."
        )
    taken_as: dict[tuple[datetime, str], str] = {}
    for analysis, left in by_run.items():
        while left:
            best = origin.preferred(left, spec.operational)
            alike = {
                each
                for each in left
                if origin.agree(each, best) and spec.is_operational(each) == spec.is_operational(best)
            }
            taken_as |= {(analysis, each): best for each in alike}
            left = left - alike if options.parts else set()
    taken = sorted(set(taken_as.values()))
    left_out = {header.origin for header in headers if (header.analysis, header.origin) not in taken_as}
    if left_out or len(taken) > 1:
        note = f"{names}: has the origins {_listed(met)} (centre/class/stream/expver)."
        if left_out:
            note += f" Took {_listed(taken)}, and left out fields of {_listed(left_out)}; --origin chooses."
        warnings.append(note if left_out else f"{note} Each has files of its own.")
    warnings += (f"{names}: {spec.describe_other(each)}" for each in taken if not spec.is_operational(each))
    return [
        (taken_as[key], header) for header in headers if (key := (header.analysis, header.origin)) in taken_as
    ]


def _listed(origins: Iterable[str]) -> str:
    return " and ".join(sorted(origins))
