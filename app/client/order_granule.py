"""Tell which granule a job order is for from its files, where its sensing time does not say."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path, PurePosixPath
from xml.dom.minidom import Element

from auxstage.client.xml_tree import children, find, text_of
from auxstage.errors import QueryError
from auxstage.selection.times import open_end, parse_time

Period = tuple[datetime, datetime]

_RADIANCE = "L1B_RA"
_PERIOD_IN_NAME = re.compile(r"_(\d{8}T\d{6})_(\d{8}T\d{6})_", re.ASCII | re.IGNORECASE)


def granule_of(tasks: Sequence[Element], own_inputs: Mapping[str, Sequence[Path]]) -> Period | None:
    """Return the period of the tasks' radiances, or if none has a period, that of their outputs.

    `own_inputs` replace the inputs of their types. Return None if nothing gives a period, or if the bands or
    outputs are of different granules.
    """
    inputs = {text_of(entry, "File_Type").upper(): _periods(entry) for entry in entries_of(tasks, "Input")}
    inputs |= {type_.upper(): _in_names(map(str, paths)) for type_, paths in own_inputs.items()}
    found = [periods for type_, periods in inputs.items() if type_.startswith(_RADIANCE) and periods]
    found = found or [periods for entry in entries_of(tasks, "Output") if (periods := _periods(entry))]
    if not found:
        return None
    starts = [min(start for start, _ in periods) for periods in found]
    stops = [max(stop for _, stop in periods) for periods in found]
    # Bands may differ by a few scan lines, but neighbouring granules overlap by a little too.
    start, stop = min(starts), max(stops)
    return (start, stop) if 2 * (min(stops) - max(starts)) >= stop - start else None


def entries_of(tasks: Sequence[Element], kind: str) -> list[Element]:
    """Return each `Input` or `Output` of these tasks."""
    return [entry for task in tasks for entry in children(find(task, f"List_of_{kind}s"), kind)]


def _periods(entry: Element) -> list[Period]:
    """Return the periods of an entry's files: its time intervals, or else those in their names."""
    intervals = children(find(entry, "List_of_Time_Intervals"), "Time_Interval")
    names = [*children(entry, "File_Name"), *children(find(entry, "List_of_File_Names"), "File_Name")]
    stated = _parsed((text_of(interval, "Start"), text_of(interval, "Stop")) for interval in intervals)
    return stated or _in_names(map(text_of, names))


def _in_names(paths: Iterable[str]) -> list[Period]:
    matches = (_PERIOD_IN_NAME.search(PurePosixPath(path).name) for path in paths)
    return _parsed((match[1], match[2]) for match in matches if match)


def _parsed(pairs: Iterable[tuple[str, str]]) -> list[Period]:
    """Return those of the pairs that are two real times in order."""
    periods = []
    for start, stop in pairs:
        with suppress(QueryError):
            if not (open_end(start) or open_end(stop)) and parse_time(start) <= parse_time(stop):
                periods.append((parse_time(start), parse_time(stop)))
    return periods
