"""Hold the values of a field against physical limits. Importing this package loads no C library."""

from auxstage.converters.screening.between_runs import jumps
from auxstage.converters.screening.limits import Limits, Range
from auxstage.converters.screening.statistics import Measurement, Statistics
from auxstage.converters.screening.verdict import Verdict, judge

__all__ = ["Limits", "Measurement", "Range", "Statistics", "Verdict", "judge", "jumps"]
