"""Say in words what a change of the baselines has done."""

from collections.abc import Mapping
from datetime import datetime

from auxstage.baselines.effects import Effect
from auxstage.catalog.baselines import Baseline
from auxstage.selection import phrases
from auxstage.selection.standing import Outranked
from auxstage.selection.windows import OPEN_END, to_micros

_DONE = {"activate": "activated in", "pin": "pinned in", "remove": "taken out of"}


def of_change(baseline: Baseline, effect: Effect, now: datetime) -> str:
    """Return a sentence on a baseline that was just made or cancelled."""
    modes = ", ".join(baseline.change) + (f" of campaign {baseline.campaign}" if baseline.campaign else "")
    if baseline.cancelled_at:
        return f"Baseline {baseline.number} is called off, and never takes effect in {modes}."
    if baseline.action == "rollback":
        return f"Rolled back in {modes}, as baseline {baseline.number}."
    named = {old if baseline.action == "remove" else new for old, new in effect.differences()}
    names = [product.name for product in named if product]
    subject = f"{names[0]} is" if len(names) == 1 else f"{len(names)} products are"
    if baseline.effective_from > now:
        return (
            f"{subject} scheduled to be {_DONE[baseline.action]} {modes} at"
            f" {phrases.time(to_micros(baseline.effective_from))}, as baseline {baseline.number}."
        )
    return f"{subject} {_DONE[baseline.action]} {modes}, as baseline {baseline.number}."


def warnings(effect: Effect, outranked: Mapping[Outranked, list[str]]) -> list[str]:
    """Return a warning for each period in which a table that a change brings in is not selected."""
    coming = {(mode, new.id) for (_, new), modes in effect.differences().items() if new for mode in modes}
    return [
        f"In {', '.join(concerned)},{_sensing_times(period)} processors get {period.by.name}"
        f"{' or other tables' if period.others else ''} in place of {period.table.name}."
        for period, modes in outranked.items()
        if (concerned := [mode for mode in modes if (mode, period.table.id) in coming])
    ]


def _sensing_times(period: Outranked) -> str:
    if period.is_whole:
        return ""
    since = "" if period.start == -OPEN_END else f" from {phrases.time(period.start)}"
    until = "" if period.stop == OPEN_END else f" until {phrases.time(period.stop)}"
    return f" for what is sensed{since}{until},"
