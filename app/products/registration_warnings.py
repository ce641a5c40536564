"""Warn of entries that a registration accepts although they are probably mistakes."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from functools import cache, partial

from auxstage.missions.packs import Missions
from auxstage.products.entries import RegistrationEntry
from auxstage.selection.products import Kind
from auxstage.selection.times import OPEN_START, OPEN_STOP, impossible_future

EntryWarning = tuple[RegistrationEntry, str]
"""An entry, and a text that continues its label to a sentence."""

_FETCHABLE = re.compile(r"file:|https?://[^/]", re.IGNORECASE)
_CLOCK_ERROR = timedelta(minutes=5)


def warnings_about(
    entries: Iterable[RegistrationEntry], missions: Missions, now: datetime
) -> Iterator[EntryWarning]:
    """Yield a warning for each entry that no processor could select or fetch, or that would hide others."""
    selected = cache(partial(_selected_classes, missions))
    for entry in entries:
        file, classes = entry.file, selected(entry.mission, entry.type)
        if entry.kind is Kind.DYNAMIC and classes and entry.file_class not in classes:
            rule = f"processors take {entry.type} only of class {' or '.join(classes)}"
            yield entry, f"is of class {entry.file_class}, but {rule}. Check its file_class."
        if not _FETCHABLE.match(file.url or ""):
            yield entry, "has a url that `stage` cannot fetch. Give one with file:///, http:// or https://."
        # Its own words differ with each date, and `summarise` needs them alike.
        if impossible_future(now, file.validity_start, now, is_table=entry.kind is Kind.SEMI_STATIC):
            when = f"is valid from the year {file.validity_start.year}, too far in the future to be right."
            yield entry, f"{when} Check its name and validity_start, and withdraw it if they are wrong."
        if entry.generated_at and entry.generated_at - now > _CLOCK_ERROR:
            yield entry, "is generated in the future, so it outranks later products. Check its generated_at."
        is_open = file.validity_start == OPEN_START or file.validity_stop == OPEN_STOP
        if is_open and missions.by_name[entry.mission].types[entry.type].period == "steps":
            yield (
                entry,
                "is a forecast with an open end, which hides real gaps. Give its first and last step.",
            )


def summarise(warnings: Iterable[EntryWarning]) -> list[str]:
    """Return one sentence for all entries with the same warning, as mistakes come by the thousand."""
    alike: dict[str, list[RegistrationEntry]] = defaultdict(list)
    for entry, text in warnings:
        alike[text].append(entry)
    return [
        f"{first.label} {text}" + (f" The same goes for {len(rest):,} more." if rest else "")
        for text, (first, *rest) in alike.items()
    ]


def _selected_classes(missions: Missions, name: str, type_: str) -> list[str]:
    """Return the file classes in which the mission's rules take a type. It is empty if no rule takes it."""
    mission = missions.by_name[name]
    rule_sets = (rules for processor in mission.processors.values() for rules in processor.all_rule_sets)
    alternatives = (
        alternative
        for rules in rule_sets
        for input_ in rules.inputs
        if input_.rule
        for alternative in input_.rule.alternatives
    )
    return sorted(
        {
            alternative.file_class or mission.file_classes[0]
            for alternative in alternatives
            if type_ in alternative.types
        }
    )
