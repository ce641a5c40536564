"""Lay out the timeline: a track for each type and class, with its products, gaps and missing deliveries."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from auxstage.console.axis import Axis
from auxstage.missions.mission import Mission
from auxstage.reports.coverage import TypeCoverage
from auxstage.reports.timetable import MissingDelivery
from auxstage.selection.products import Product
from auxstage.selection.snapshot import ProductFinder
from auxstage.selection.windows import OPEN_END, from_micros, to_micros

# Beyond these a track shows only what is covered, so that its cost is bounded.
_MAX_BARS, _MAX_ROWS = 48, 7
_MAX_PERIODS = 200
"""A track draws so many of its latest covered periods, and as many gaps and missing deliveries."""


class Bar(NamedTuple):
    """A rectangle on a track: a product, a covered period, a gap or a missing delivery."""

    start: int
    stop: int
    look: str
    """Its CSS classes."""
    label: str
    title: str
    product_id: str | None = None
    run: int | None = None


@dataclass(frozen=True)
class Track:
    """The bars of one type and class, in rows, with its gaps."""

    coverage: TypeCoverage
    rows: list[list[Bar]]
    gaps: list[Bar]
    left_out: Sequence[int] = ()
    """The stops of the periods that are not drawn, because there are too many."""


@dataclass
class Absence:
    """A gap or a missing delivery, with all the types and classes that lack it."""

    state: str
    start: int
    stop: int
    run: int | None = None
    due: int | None = None
    types: dict[str, None] = field(default_factory=dict)
    classes: dict[str, None] = field(default_factory=dict)
    offline_class: str | None = None
    """The class of a run's offline file, if the mission has forecast runs."""

    @property
    def can_be_declared_lost(self) -> bool:
        """Return whether it is an overdue run with offline steps: only those are waited for."""
        return self.state == "overdue" and self.run is not None and self.offline_class in self.classes


def tracks(finder: ProductFinder, mission: Mission, found: Iterable[TypeCoverage], axis: Axis) -> list[Track]:
    """Return a track for each type and class. A semi-static type gets one only if it has a gap."""
    return [
        _track(finder, mission, coverage, axis) for coverage in found if coverage.file_class or coverage.gaps
    ]


def missing_deliveries(mission: Mission, missing: Iterable[MissingDelivery]) -> list[Absence]:
    """Group the deliveries that are missing together, newest first.

    A forecast run counts once, unless its classes lack different types.
    """
    joined: dict[tuple[object, ...], Absence] = {}
    missing = list(missing)
    lacking: dict[tuple[object, ...], set[str]] = {}
    for delivery in missing:
        lacking.setdefault((delivery.state, delivery.time, delivery.file_class), set()).add(delivery.type)
    for delivery in missing:
        run = delivery.time if mission.types[delivery.type].period == "steps" else None
        types = frozenset(lacking[delivery.state, delivery.time, delivery.file_class])
        key = (
            (delivery.state, run, types)
            if run is not None
            else (delivery.state, delivery.start, delivery.stop)
        )
        absence = joined.setdefault(
            key, Absence(delivery.state, delivery.start, delivery.stop, run, delivery.due)
        )
        absence.offline_class = mission.forecast.offline_class if mission.forecast else None
        absence.stop = max(absence.stop, delivery.stop)
        absence.types[delivery.type] = absence.classes[delivery.file_class] = None
    return sorted(joined.values(), key=lambda absence: -absence.start)


def gaps(found: Iterable[TypeCoverage]) -> list[Absence]:
    """Group the periods in which types have no product, newest first. No processor need be blocked."""
    joined: dict[tuple[object, ...], Absence] = {}
    for coverage in found:
        for gap in coverage.gaps:
            absence = joined.setdefault((gap.start, gap.stop), Absence("no product", gap.start, gap.stop))
            absence.types[coverage.type] = None
            absence.classes |= dict.fromkeys([coverage.file_class] if coverage.file_class else coverage.modes)
    return sorted(joined.values(), key=lambda absence: -absence.start)


def _track(finder: ProductFinder, mission: Mission, found: TypeCoverage, axis: Axis) -> Track:
    """Lay out a bar for each product, or if there are too many, only the periods that they cover."""
    is_forecast = mission.types[found.type].period == "steps"
    missing = [it for it in found.missing if it.stop > axis.lo and it.start < axis.hi]
    absent = [_missing_bar(delivery, is_forecast) for delivery in missing[-_MAX_PERIODS:]]
    rows: list[list[Bar]] = []
    if found.file_class:
        numbers = finder.touching(found.type, (found.file_class,), axis.lo + 1, axis.hi - 1)[:, 0]
        if len(numbers) + len(absent) <= _MAX_BARS:
            present = [_product_bar(product, is_forecast) for product in finder.by_number(numbers.tolist())]
            rows = _pack_rows(present + absent)
    if not 0 < len(rows) <= _MAX_ROWS:
        latest = found.covered[-_MAX_PERIODS:]
        rows = [[Bar(*span, "bar other", "", f"Covered {_format_period(*span)}") for span in latest] + absent]
    holes = [
        Bar(gap.start, gap.stop, "gap", "", f"No product {_format_period(gap.start, gap.stop)}")
        for gap in found.gaps[-_MAX_PERIODS:]
    ]
    left_out = [it.stop for listed in (found.gaps, missing) for it in listed[:-_MAX_PERIODS]]
    return Track(found, rows, holes, left_out + [stop for _, stop in found.covered[:-_MAX_PERIODS]])


def _product_bar(product: Product, is_forecast: bool) -> Bar:
    run = to_micros(product.generated_at) if is_forecast else None
    return Bar(*product.span, "bar", "" if run is None else _run_label(run), product.name, product.id, run)


def _missing_bar(missing: MissingDelivery, is_forecast: bool) -> Bar:
    subject = f"The run of {_format_time(missing.time)}" if is_forecast else "A delivery"
    title = f"{subject} is {missing.state}: {missing.type} {_format_period(missing.start, missing.stop)}"
    label = f"{missing.state} {_run_label(missing.time)}" if is_forecast else missing.state
    return Bar(
        missing.start,
        missing.stop,
        missing.state,
        label,
        title,
        None,
        missing.time if is_forecast else None,
    )


def _pack_rows(bars: Sequence[Bar]) -> list[list[Bar]]:
    """Put bars that overlap on different rows, so that successive runs make a staircase."""
    groups: dict[int | Bar, list[Bar]] = {}
    for bar in sorted(bars, key=lambda bar: (bar.start, bar.stop, bar.title)):
        groups.setdefault(bar if bar.run is None else bar.run, []).append(bar)
    rows: dict[int, list[Bar]] = {}
    for group in map(_trim_missing, groups.values()):
        free = next(row for row in count() if all(bar.stop <= group[0].start for bar in rows.get(row, ())))
        rows.setdefault(free, []).extend(group)
    return list(rows.values())


def _trim_missing(run: list[Bar]) -> list[Bar]:
    """Shorten the missing bars of a run that has come in part, so that they show only the rest."""
    came = [bar for bar in run if bar.product_id]
    run_stop = max(bar.stop for bar in run)
    reached = max((bar.stop for bar in came if bar.stop < run_stop), default=-OPEN_END)
    return came + [bar._replace(start=max(bar.start, reached)) for bar in run if not bar.product_id]


def _run_label(analysis: int) -> str:
    return f"{from_micros(analysis):%d/%H}Z"


def _format_time(time: int) -> str:
    return "an open end" if abs(time) >= OPEN_END else f"{from_micros(time):%Y-%m-%d %H:%M}"


def _format_period(start: int, stop: int) -> str:
    return f"from {_format_time(start)} to {_format_time(stop)}"
