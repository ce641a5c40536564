"""Lay out the timeline: a track for each type and class, with its products, gaps and missing deliveries."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from auxstage.console.axis import Axis
from auxstage.forecasts.run_record import OFFLINE
from auxstage.missions.mission import Mission
from auxstage.reports.coverage import TypeCoverage
from auxstage.reports.timetable import MissingDelivery
from auxstage.selection.products import Product
from auxstage.selection.snapshot import ProductFinder
from auxstage.selection.windows import OPEN_END, from_micros, to_micros

# Beyond these a track shows only what is covered, so that its cost is bounded.
_MOST_BARS, _MOST_ROWS = 48, 7


class Bar(NamedTuple):
    start: int
    stop: int
    look: str
    label: str
    title: str
    product_id: str | None = None
    run: int | None = None


@dataclass(frozen=True)
class Track:
    coverage: TypeCoverage
    rows: list[list[Bar]]
    gaps: list[Bar]


@dataclass
class Absence:
    """Something that is not there, with all the types that lack it."""

    state: str
    start: int
    stop: int
    run: int | None = None
    due: int | None = None
    types: dict[str, None] = field(default_factory=dict)
    classes: dict[str, None] = field(default_factory=dict)

    @property
    def can_be_declared_lost(self) -> bool:
        """Only offline processing waits for a run."""
        return self.state == "overdue" and self.run is not None and OFFLINE in self.classes


def tracks(
    shelves: ProductFinder, mission: Mission, found: Iterable[TypeCoverage], axis: Axis
) -> list[Track]:
    """A table's validity is worth a track only where it has a gap."""
    return [_track(shelves, mission, it, axis) for it in found if it.file_class or it.gaps]


def missing_deliveries(mission: Mission, missing: Iterable[MissingDelivery]) -> list[Absence]:
    """The newest first. A forecast run counts once, unless its classes lack different types."""
    joined: dict[tuple[object, ...], Absence] = {}
    missing = list(missing)
    lacking: dict[tuple[object, ...], set[str]] = {}
    for it in missing:
        lacking.setdefault((it.state, it.time, it.file_class), set()).add(it.type)
    for it in missing:
        run = it.time if mission.types[it.type].period == "steps" else None
        types = frozenset(lacking[it.state, it.time, it.file_class])
        key = (it.state, run, types) if run is not None else (it.state, it.start, it.stop)
        finding = joined.setdefault(key, Absence(it.state, it.start, it.stop, run, it.due))
        finding.stop = max(finding.stop, it.stop)
        finding.types[it.type] = finding.classes[it.file_class] = None
    return sorted(joined.values(), key=lambda finding: -finding.start)


def gaps(found: Iterable[TypeCoverage]) -> list[Absence]:
    joined: dict[tuple[object, ...], Absence] = {}
    for it in found:
        for gap in it.gaps:
            finding = joined.setdefault((gap.start, gap.stop), Absence("gap", gap.start, gap.stop))
            finding.types[it.type] = None
            finding.classes |= dict.fromkeys([it.file_class] if it.file_class else it.modes)
    return sorted(joined.values(), key=lambda finding: -finding.start)


def _track(shelves: ProductFinder, mission: Mission, found: TypeCoverage, axis: Axis) -> Track:
    is_forecast = mission.types[found.type].period == "steps"
    absent = [_absent(it, is_forecast) for it in found.missing if it.stop > axis.lo and it.start < axis.hi]
    rows: list[list[Bar]] = []
    if found.file_class:
        numbers = shelves.touching(found.type, (found.file_class,), axis.lo + 1, axis.hi - 1)[:, 0]
        if len(numbers) + len(absent) <= _MOST_BARS:
            rows = _packed(
                [*(_present(p, is_forecast) for p in shelves.by_number(numbers.tolist())), *absent]
            )
    if not 0 < len(rows) <= _MOST_ROWS:
        covered = [Bar(*it, "bar other", "", f"Covered {_period(*it)}") for it in found.covered]
        rows = [covered + absent[-_MOST_BARS:]]
    holes = [Bar(it.start, it.stop, "gap", "", f"Gap {_period(it.start, it.stop)}") for it in found.gaps]
    return Track(found, rows, holes)


def _present(product: Product, is_forecast: bool) -> Bar:
    run = to_micros(product.generated_at) if is_forecast else None
    return Bar(*product.span, "bar", "" if run is None else _run(run), product.name, product.id, run)


def _absent(missing: MissingDelivery, is_forecast: bool) -> Bar:
    subject = f"The run of {_time(missing.time)}" if is_forecast else "A delivery"
    title = f"{subject} is {missing.state}: {missing.type} {_period(missing.start, missing.stop)}"
    label = f"{missing.state} {_run(missing.time)}" if is_forecast else missing.state
    return Bar(
        missing.start,
        missing.stop,
        missing.state,
        label,
        title,
        None,
        missing.time if is_forecast else None,
    )


def _packed(bars: Sequence[Bar]) -> list[list[Bar]]:
    """Those that overlap go on different rows, so successive runs make a staircase."""
    groups: dict[int | Bar, list[Bar]] = {}
    for bar in sorted(bars, key=lambda bar: (bar.start, bar.stop, bar.title)):
        groups.setdefault(bar if bar.run is None else bar.run, []).append(bar)
    rows: dict[int, list[Bar]] = {}
    for group in map(_without_what_came, groups.values()):
        free = next(n for n in count() if all(it.stop <= group[0].start for it in rows.get(n, ())))
        rows.setdefault(free, []).extend(group)
    return list(rows.values())


def _without_what_came(run: list[Bar]) -> list[Bar]:
    """Of a run that has come in part, only the rest is drawn as missing."""
    came = [bar for bar in run if bar.product_id]
    reached = max((bar.stop for bar in came if bar.stop < max(it.stop for it in run)), default=-OPEN_END)
    return came + [bar._replace(start=max(bar.start, reached)) for bar in run if not bar.product_id]


def _run(analysis: int) -> str:
    return f"{from_micros(analysis):%d/%H}Z"


def _time(time: int) -> str:
    return "an open end" if abs(time) >= OPEN_END else f"{from_micros(time):%Y-%m-%d %H:%M}"


def _period(start: int, stop: int) -> str:
    return f"from {_time(start)} to {_time(stop)}"
