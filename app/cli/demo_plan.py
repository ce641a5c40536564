"""Planning what the demo delivers around a given moment. Nothing here does any I/O."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from auxstage.converters.names import OPEN_START, OPEN_STOP, conventional_name
from auxstage.converters.samples import Configuration, Forecast, NetCdf, Sample, Snow, Tar
from auxstage.missions.packs import Mission

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
LEVELS = (60, 105, 137)
DAYS_BACK = 3
CANDIDATE_TYPE = "LUT_NO2AMF"

# Each run's hours before the newest, first step and last step. Steps take most of the demo's time, so old
# runs have only those that offline processing needs, including those that stand in for the lost run.
_RUNS = ((60, 3, 12), (48, 3, 24), (24, 3, 48), (12, 3, 48), (0, 0, 18))
_IRRADIANCE = {"variables": {"irradiance": "float(pixel, spectral_channel)"}}
_BASELINES = {
    ("AUX", "REF"): ("reference_data", "Reference data for the start of operations"),
    ("LUT",): ("lookup_tables", "Look-up tables for the start of operations"),
    ("CFG",): ("configuration", "Configuration of the processors"),
}


@dataclass(frozen=True)
class PlannedDelivery:
    """A sample file for the demo to deliver, and how it is sent."""

    sample: Sample
    activation_reason: str | None = None
    truncated: bool = False
    """Whether it is sent without its end, so that it is rejected."""


@dataclass(frozen=True)
class DemoPlan:
    """The demo's deliveries, the run that it declares lost, and the table that it leaves a candidate."""

    rounds: Sequence[Sequence[PlannedDelivery]]
    """The deliveries of one round may arrive in any order."""
    lost_run: datetime
    candidate: str


def plan_demo(mission: Mission, now: datetime) -> DemoPlan:
    """Return a few days of deliveries up to `now`, with a lost run, a held-back step and a broken file."""
    # Runs are due 9 h after their analysis, so the newest is always late, and the next is not.
    due = now - 9 * HOUR
    newest = due.replace(hour=due.hour // 12 * 12, minute=0, second=0, microsecond=0)
    today = now.replace(hour=0, minute=0, second=0, microsecond=0)
    lost = newest - 36 * HOUR
    runs = [_run(newest - age * HOUR, first, last) for age, first, last in _RUNS]
    incomplete, broken = replace(_run(newest, 21, 21), levels=LEVELS[:-1]), _run(newest, 24, 24)
    candidate = replace(_netcdf(mission, CANDIDATE_TYPE, OPEN_START, OPEN_STOP, now - 2 * HOUR), revision=1)
    dynamic = [*runs, *_daily(mission, today, now), *_model_output(mission, today, now)]
    return DemoPlan(
        [
            [*_baselines(mission, today - 30 * DAY), *map(PlannedDelivery, dynamic)],
            [
                PlannedDelivery(candidate),
                PlannedDelivery(incomplete),
                PlannedDelivery(broken, truncated=True),
            ],
        ],
        lost,
        candidate.name,
    )


def _run(analysis: datetime, first: int, last: int) -> Forecast:
    steps = f"step_{first}" if first == last else f"steps_{first}_to_{last}"
    name = f"synthetic_forecast_{analysis:%Y%m%dT%H}_{steps}.grib"
    return Forecast(name, analysis, range(first, last + 1, 3), LEVELS)


def _netcdf(
    mission: Mission,
    type_: str,
    start: datetime,
    stop: datetime,
    generated: datetime,
    times: Sequence[datetime] = (),
    file_class: str = "OPER",
) -> NetCdf:
    name = conventional_name(mission.name, file_class, type_, start, stop, generated)
    return NetCdf(name, type_, mission.types[type_].layout or _IRRADIANCE, times)


def _baselines(mission: Mission, generated: datetime) -> Iterator[PlannedDelivery]:
    """Yield the archives of semi-static files. Each is activated as a whole, and so makes one baseline."""
    rule_sets = (rules for processor in mission.processors.values() for rules in processor.rule_sets.values())
    taken = {input_.type for rule_set in rule_sets for input_ in rule_set.inputs}
    tables: dict[str, Sample] = {}
    for type_ in sorted(name for name in taken if mission.types[name].semi_static):
        if (syntax := mission.types[type_].format) == "netcdf":
            tables[type_] = _netcdf(mission, type_, OPEN_START, OPEN_STOP, generated)
        else:
            name = conventional_name(mission.name, "OPER", type_, OPEN_START, OPEN_STOP, generated, ".cfg")
            tables[type_] = Configuration(name, syntax)
    for prefixes, (name, reason) in _BASELINES.items():
        members = [table for type_, table in tables.items() if type_.startswith(prefixes)]
        yield PlannedDelivery(Tar(f"synthetic_{name}.tar", members), reason)


def _daily(mission: Mission, today: datetime, now: datetime) -> Iterator[Sample]:
    """Yield an ozone profile table, and the last days' snow and ice, irradiances and backgrounds."""
    yield _netcdf(mission, "AUX_O3PPWL", OPEN_START, OPEN_STOP, today - 2 * DAY)
    irradiances = []
    for day in (today - back * DAY for back in range(DAYS_BACK, 0, -1)):
        yield Snow(f"NISE_SYNTHETIC_{day:%Y%m%d}.HDFEOS", day, min(day + 26 * HOUR, now))
        orbit = day + 18 * HOUR, day + 18 * HOUR + timedelta(minutes=102)
        irradiances += [
            _netcdf(mission, type_, *orbit, day + 23 * HOUR, file_class="OFFL")
            for type_ in ("L1B_IR_UVN", "L1B_IR_SIR")
        ]
    yield Tar("synthetic_irradiances.tar", irradiances)
    end = today - (DAYS_BACK + 1) * DAY
    backgrounds = [
        _netcdf(mission, type_, end - 4 * DAY, end, end + DAY, file_class=mode)
        for type_ in mission.types
        if type_.startswith("AUX_BG")
        for mode in mission.modes
    ]
    yield Tar("synthetic_backgrounds.tar", backgrounds)


def _model_output(mission: Mission, today: datetime, now: datetime) -> Iterator[Sample]:
    """Yield the TM5 analyses and forecasts, and the CH4 and CO fields."""

    def days(type_: str, start: datetime, count: int, generated: datetime) -> Tar:
        members = [
            _netcdf(mission, type_, day, day + DAY, generated, [day, day + 12 * HOUR])
            for day in (start + n * DAY for n in range(count))
        ]
        return Tar(f"synthetic_{type_}_{start:%Y%m%d}.tar", members)

    # The pack's schedule wants CH4 and CO a month ahead.
    first, end = today - (DAYS_BACK + 1) * DAY, today + 35 * DAY
    yield days("AUX_CTMANA", first, DAYS_BACK, today - DAY + 4 * HOUR)
    for start in (first, today):
        yield days("AUX_CTMFCT", start, 5, min(start + 4 * HOUR, now))
    noons = [first + n * DAY + 12 * HOUR for n in range((end - first).days)]
    yield _netcdf(mission, "AUX_CTMCH4", first, end, first - DAY, noons)
    for year in sorted({first.year, end.year}):
        start, stop = datetime(year, 1, 1, tzinfo=UTC), datetime(year + 1, 1, 1, tzinfo=UTC)
        months = [start.replace(month=month, day=15) for month in range(1, 13)]
        yield _netcdf(mission, "AUX_CTM_CO", start, stop, start - 60 * DAY, months)
