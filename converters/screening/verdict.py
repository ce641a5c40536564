"""Judge one field by its measurement and its limits."""

from typing import NamedTuple

from auxstage.converters.screening.limits import UNBOUNDED, Limits, Range, format_share, is_within
from auxstage.converters.screening.statistics import Measurement

REMEDY = "Deliver a corrected file, or if it is right, have an operator force it."

# A bound such as 1.001 is another number in float32, and packing moves values by more than that.
_ROUNDING = 1e-4
# What eccodes puts at missing points unless it is told otherwise.
_GRIB_MISSING = 9999


class Verdict(NamedTuple):
    """What is wrong with a field. Each entry goes on from the field's name, as in `is all missing`."""

    faults: tuple[str, ...] = ()
    """Why it cannot be what it claims."""
    warnings: tuple[str, ...] = ()

    def about(self, name: str) -> "Verdict":
        """Turn entries that are sentences into whole lines, with a file's name and each fault's remedy."""
        return Verdict(
            tuple(f"{name}: {fault} {REMEDY}" for fault in self.faults),
            tuple(f"{name}: {warning}" for warning in self.warnings),
        )


def judge(measured: Measurement, limits: Limits) -> Verdict:
    """Return the verdict on a field: its gravest fault, or else its warnings."""
    least, greatest, mean, missing = measured.statistics
    not_finite = f"is NaN or infinite at {format_share(measured.not_finite)} of its points; expected numbers"
    if measured.not_finite > limits.rare or (measured.not_finite and mean is None):
        return Verdict((not_finite,))
    if least is None or greatest is None or mean is None:
        return Verdict((f"is all missing; expected {_expected(limits)}",))
    found = f"is {limits.span((least, greatest))}{' everywhere' if least == greatest else ''}"
    cause = likely_cause((least, greatest), limits)
    if measured.impossible > limits.rare:
        share = format_share(measured.impossible)
        return Verdict(
            (f"{found}, out of range at {share} of its points; expected {_expected(limits)}{cause}",)
        )
    if not is_within((mean, mean), limits.mean):
        expected = f"expected a mean of {limits.span(limits.mean)}"
        return Verdict((f"{found}, with a mean of {limits.quantity(mean)}; {expected}{cause}",))
    if least < greatest < limits.peak:
        return Verdict((f"{found}; expected values above {limits.quantity(limits.peak)} too{cause}",))
    warnings = [not_finite] if measured.not_finite else []
    if measured.impossible or not is_within((least, greatest), _widened(limits.usual)):
        warnings.append(f"{found}; expected {_expected(limits)}")
    if missing - measured.not_finite > limits.missing + 1e-12:
        allowed = f"at most {format_share(limits.missing)}" if limits.missing else "none"
        warnings.append(f"is missing at {format_share(missing)} of its points; expected {allowed}")
    return Verdict((), tuple(warnings))


def likely_cause(found: Range, limits: Limits) -> str:
    """Return `; it looks like °C` for the first known mistake that gives such values, or an empty text."""
    if found[0] < found[1] and abs(found[1] - _GRIB_MISSING) < 0.5:
        return f"; it looks like {_GRIB_MISSING} for missing points, which nothing marks as missing"
    fitting = (mistake for mistake, values in limits.looks_like.items() if is_within(found, values))
    return next((f"; it looks like {mistake}" for mistake in fitting if found != (0, 0)), "")


def _expected(limits: Limits) -> str:
    bounds = limits.possible if limits.usual == UNBOUNDED else limits.usual
    return "values" if bounds == UNBOUNDED else limits.span(bounds)


def _widened(bounds: Range) -> Range:
    low, high = bounds
    slack = _ROUNDING * max((abs(bound) for bound in bounds if abs(bound) < UNBOUNDED[1]), default=0)
    return low - slack, high + slack
