"""Warn where a forecast jumps against an earlier run's forecast for the same time."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import timedelta
from typing import TYPE_CHECKING

from auxstage.converters.screening.limits import Limits

if TYPE_CHECKING:
    from auxstage.converters.met.content import Content


def jumps(earlier: "Content", later: "Content", limits: Mapping[str, Limits]) -> list[str]:
    """Return a warning for each variable whose mean differs by more than its `jump` between two files.

    Fields are compared if they have one valid time and level. A variable's warning gives its largest jump.
    Files on different grids or model levels are not compared, as their means differ for that reason alone.
    """
    from auxstage.converters.met.content import Z, run_label, step_label

    if (earlier.grid, earlier.pv) != (later.grid, later.pv):
        return []
    lead = (later.analysis - earlier.analysis) // timedelta(seconds=1)
    found = defaultdict(list)
    for field, now in later.statistics.items():
        before = earlier.statistics.get(field if field == Z else field._replace(step=field.step + lead))
        if field.variable not in limits or not before or before.mean is None or now.mean is None:
            continue
        if (change := abs(now.mean - before.mean)) > limits[field.variable].jump:
            found[field.variable].append((change, field, before.mean, now.mean))
    warnings = []
    for variable, changes in sorted(found.items()):
        (_, field, old, new), quantity = max(changes), limits[variable].quantity
        level = f" on level {field.level}" if field.level else ""
        others = f" So do {len(changes) - 1} more of its fields." if len(changes) > 1 else ""
        warnings.append(
            f"{variable}{level} at {step_label(field.step)} of {run_label(later.analysis)} jumps: its mean is"
            f" {quantity(new)}, but {quantity(old)} in {run_label(earlier.analysis)} for the same time."
            f"{others} Check both runs."
        )
    return warnings
