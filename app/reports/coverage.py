"""Report what each type covers of a period, where its gaps are, and which deliveries are overdue."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np

from auxstage.catalog.cache.selection_cache import SelectionCache
from auxstage.catalog.database import Transaction
from auxstage.errors import QueryError
from auxstage.forecasts import lost_runs
from auxstage.missions.mission import Mission
from auxstage.reports import timetable
from auxstage.reports.series import Series, merge_spans, series_of
from auxstage.reports.timetable import MissingDelivery
from auxstage.selection.index import Numbers
from auxstage.selection.snapshot import ProductFinder
from auxstage.selection.windows import OPEN_END, duration_to_micros, from_micros, to_micros

DEFAULT_LIMIT = 1000
"""The most items in each list of one type and class, unless the caller asks for more."""

_BEFORE, _AFTER = timedelta(days=7), timedelta(days=2)

HoleState = Literal["missing", "lost", "before_first", "expired", "not_due"]
"""Why a span is not covered. The first two are gaps, and the others are blanks."""


class Hole(NamedTuple):
    """A span that no product covers, in microseconds, with the reason."""

    start: int
    stop: int
    state: HoleState


@dataclass(frozen=True, kw_only=True)
class TypeCoverage:
    """The coverage of one type, in one file class or under the baselines of some modes."""

    type: str
    file_class: str | None = None
    """None for a semi-static type, and for one that never had a product."""
    modes: tuple[str, ...] = ()
    """For a semi-static type: the modes whose baselines give this coverage."""
    fraction: float
    covered: Sequence[tuple[int, int]]
    gaps: Sequence[Hole]
    """What should be covered, and is not."""
    blanks: Sequence[Hole] = ()
    """What is not covered, and need not be."""
    missing: Sequence[MissingDelivery] = ()
    truncated: bool = False


@dataclass(frozen=True)
class Coverage:
    """The coverage of a mission's types over one period."""

    start: datetime
    stop: datetime
    types: list[TypeCoverage]


def coverage(
    cache: SelectionCache,
    tx: Transaction,
    mission: Mission,
    start: datetime | None = None,
    stop: datetime | None = None,
    type_: str | None = None,
    file_class: str | None = None,
    most: int = DEFAULT_LIMIT,
) -> Coverage:
    """Return what each type covers of a period, with its gaps and missing deliveries.

    By default the period runs from a week ago until two days ahead, and every type that ever had a product
    is reported. Each list of a dynamic type keeps its last `most` items.
    """
    start = start or from_micros(to_micros(min(stop or tx.at, tx.at)) - duration_to_micros(_BEFORE))
    stop = stop or from_micros(to_micros(max(start, tx.at)) + duration_to_micros(_AFTER))
    if stop <= start:
        raise QueryError("stop is not after start. Give a period of some length.")
    lo, hi, now = to_micros(start), to_micros(stop), to_micros(tx.at)
    names = list(mission.types) if type_ is None else [mission.type_named(type_)]
    file_class = None if file_class is None else mission.class_named(file_class)
    finder, lost = _finder(cache, tx, mission), _lost_runs(tx, mission)
    found = [
        _of_series(series, lo, hi, now, lost, most)
        for name in names
        if not mission.types[name].semi_static
        for series in series_of(finder, mission, name, now)
        if file_class in (None, series.file_class)
    ]
    tables = [name for name in names if mission.types[name].semi_static]
    if file_class is None or type_ is not None:
        found += _of_baselines(cache, tx, mission, tables, lo, hi)
    if type_ is not None and not found:
        blanks = [Hole(lo, hi, "before_first")]
        found = [TypeCoverage(type=names[0], fraction=0, covered=(), gaps=(), blanks=blanks)]
    return Coverage(start, stop, found)


def scheduled_series(cache: SelectionCache, tx: Transaction, mission: Mission) -> list[Series]:
    """Return the series that have a delivery schedule and ever had a product."""
    finder, types = _finder(cache, tx, mission), dict.fromkeys(type_ for type_, _ in mission.schedules)
    found = (series for type_ in types for series in series_of(finder, mission, type_, to_micros(tx.at)))
    return [series for series in found if series.schedule]


def overdue(tx: Transaction, mission: Mission, scheduled: Sequence[Series]) -> list[MissingDelivery]:
    """Return the deliveries that are overdue and still worth an alarm.

    A delivery that never came drops out after its schedule's `alarm_for`.
    """
    now, lost = to_micros(tx.at), _lost_runs(tx, mission)
    return [
        delivery
        for series in scheduled
        if series.schedule
        for delivery in timetable.missing(
            series, now - duration_to_micros(series.schedule.alarm_for), OPEN_END, now, lost, DEFAULT_LIMIT
        )
        if delivery.state == "overdue"
    ]


def _finder(cache: SelectionCache, tx: Transaction, mission: Mission) -> ProductFinder:
    return cache.snapshot(tx, mission, mission.modes[0], mission.file_classes).finder


def _lost_runs(tx: Transaction, mission: Mission) -> set[int]:
    return set(map(to_micros, lost_runs.current_declarations(tx, mission)))


def _of_series(series: Series, lo: int, hi: int, now: int, lost: Collection[int], most: int) -> TypeCoverage:
    """Return the coverage of one series from `lo` to `hi`. A hole's state depends on where it lies.

    | the hole lies                             | state               | listed as |
    |-------------------------------------------|---------------------|-----------|
    | before the first product                  | `before_first`      | blank     |
    | where retention may have removed data     | `expired`           | blank     |
    | in what is due, or before a later product | `missing` or `lost` | gap       |
    | after that                                | `not_due`           | blank     |
    """
    covered, holes = _split(series.stretches(lo, hi), lo, hi)
    missing = timetable.missing(series, lo, hi, now, lost, most + 1)
    kept = max(series.first, timetable.kept_from(series, now))
    # A hole before a later product is a gap at once: the provider has passed it by.
    due = max(kept, timetable.due_until(series, now), series.last())
    ranges: list[tuple[int, int, HoleState]] = [
        (-OPEN_END, series.first, "before_first"),
        (series.first, kept, "expired"),
        (kept, due, "missing"),
        (due, OPEN_END, "not_due"),
    ]
    gaps, blanks = list[Hole](), list[Hole]()
    for begin, end, state in ranges:
        inside = holes.clip(begin, end)
        for start, stop in inside[inside[:, 0] < inside[:, 1]][-most - 1 :].tolist():
            if state == "missing":
                gaps.append(Hole(start, stop, "lost" if _is_lost(series, start, stop, lost) else state))
            else:
                blanks.append(Hole(start, stop, state))
    return TypeCoverage(
        type=series.type,
        file_class=series.file_class,
        fraction=_fraction(covered, lo, hi),
        covered=[(start, stop) for start, stop in covered[-most:].tolist()],
        gaps=gaps[-most:],
        blanks=blanks[-most:],
        missing=missing[-most:],
        truncated=max(len(covered), len(gaps), len(blanks), len(missing)) > most,
    )


def _is_lost(series: Series, start: int, stop: int, lost: Collection[int]) -> bool:
    """Return whether every run that would have reached into a gap is declared lost."""
    if not series.is_forecast or not (cadence := timetable.cadence_of(series.schedule)):
        return False
    first = cadence.at_or_after(start - cadence.stop - series.bridge + 1)
    runs = range(first, stop - cadence.start + series.bridge, cadence.every)
    # At the edge of the period, the runs on either side of the gap are among these.
    inner = [run for run in runs if run + cadence.stop > start and run + cadence.start < stop]
    return any(run in lost for run in runs) and all(run in lost for run in inner)


def _of_baselines(
    cache: SelectionCache, tx: Transaction, mission: Mission, types: Sequence[str], lo: int, hi: int
) -> Iterator[TypeCoverage]:
    """Yield the coverage of semi-static types, once for each group of modes with the same validities."""
    tables_by_mode = {
        mode: cache.snapshot(tx, mission, mode, mission.file_classes).baseline_products
        for mode in mission.modes
    }
    needed = {
        (mode, wanted.type)
        for processor in mission.processors.values()
        for mode, rule_set in processor.rule_sets.items()
        for wanted in rule_set.inputs
    }
    for type_ in types:
        if not any(type_ in tables for tables in tables_by_mode.values()):
            continue
        modes_by_spans: dict[frozenset[tuple[int, int]], list[str]] = {}
        for mode, tables in tables_by_mode.items():
            if type_ in tables or (mode, type_) in needed:
                spans = frozenset(table.span for table in tables.get(type_, ()))
                modes_by_spans.setdefault(spans, []).append(mode)
        for spans, modes in modes_by_spans.items():
            covered, holes = _split(merge_spans(np.array(list(spans), np.int64).reshape(-1, 2), 0), lo, hi)
            yield TypeCoverage(
                type=type_,
                modes=tuple(modes),
                fraction=_fraction(covered, lo, hi),
                covered=[(start, stop) for start, stop in covered.tolist()],
                gaps=[Hole(start, stop, "missing") for start, stop in holes.tolist()],
            )


def _split(stretches: Numbers, lo: int, hi: int) -> tuple[Numbers, Numbers]:
    """Return the parts of a period that the stretches cover, and the holes that they leave."""
    covered = stretches[(stretches[:, 1] >= lo) & (stretches[:, 0] <= hi)].clip(lo, hi)
    holes = np.concatenate(([lo], covered.ravel(), [hi])).reshape(-1, 2)
    return covered, holes[holes[:, 0] < holes[:, 1]]


def _fraction(covered: Numbers, lo: int, hi: int) -> float:
    return int((covered[:, 1] - covered[:, 0]).sum()) / (hi - lo)
