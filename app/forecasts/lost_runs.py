"""Declare a forecast run lost, so that offline processing stops waiting for it, and take that back."""

from datetime import datetime, timedelta

from auxstage.catalog import audit, lost_runs, products
from auxstage.catalog.database import Transaction
from auxstage.catalog.lost_runs import Declaration
from auxstage.errors import ConflictError, NotFoundError, QueryError
from auxstage.missions.packs import Mission
from auxstage.selection.times import format_time
from auxstage.selection.windows import duration_to_micros, from_micros, to_micros


def current_declarations(tx: Transaction, mission: Mission) -> dict[datetime, Declaration]:
    """Return the runs that are declared lost at present, by analysis time, the newest first."""
    found = [declared for declared in lost_runs.history(tx, mission.name) if declared.is_in_force_at(tx.at)]
    return {declared.analysis: declared for declared in sorted(found, reverse=True)}


def declare(
    tx: Transaction, mission: Mission, analysis: datetime, actor: str, reason: str
) -> tuple[Declaration, list[str]]:
    """Declare a run lost. Return the declaration, and a warning for each type that has no stand-in."""
    label = format_time(analysis)
    if mission.forecast is None:
        raise QueryError(f"{mission.name} has no forecast runs. Name a mission whose pack has [forecast].")
    _check_analysis_time(mission, analysis, tx.at)
    if known := current_declarations(tx, mission).get(analysis):
        raise ConflictError(f"{known.actor} has declared the run of {label} lost already ({known.reason}).")
    times = [analysis + timedelta(hours=step) for step in mission.forecast.offline_steps]
    near_real_time, offline, _ = mission.forecast.classes
    missing_by_type = {
        type_: missing
        for type_, declared in mission.types.items()
        if declared.period == "steps" and (missing := uncovered_times(tx, mission, type_, offline, times))
    }
    if not missing_by_type:
        raise ConflictError(
            f"{offline} files hold every step of the run of {label}, so nothing is lost. Check the time, or"
            " withdraw the file that is bad first."
        )
    lost_runs.add(tx, mission.name, analysis, actor, reason)
    audit.record(
        tx, actor, "run.lost", label, reason, {"mission": mission.name, "types": list(missing_by_type)}
    )
    warnings = [
        f"No forecast of {type_} can stand in for {', '.join(map(format_time, uncovered))}."
        for type_, missing in missing_by_type.items()
        if (uncovered := uncovered_times(tx, mission, type_, near_real_time, missing))
    ]
    return current_declarations(tx, mission)[analysis], warnings


def take_back(
    tx: Transaction, mission: Mission, analysis: datetime, actor: str, reason: str | None
) -> Declaration:
    """End the declaration that a run is lost, so that offline processing waits for it again."""
    label = format_time(analysis)
    if not (declared := current_declarations(tx, mission).get(analysis)):
        raise NotFoundError(
            f"The run of {label} is not declared lost. `auxstage lost list` shows those that are."
        )
    lost_runs.end(tx, mission.name, analysis)
    audit.record(tx, actor, "run.found", label, reason, {"mission": mission.name})
    return declared._replace(known_until=tx.at)


def uncovered_times(
    tx: Transaction, mission: Mission, type_: str, file_class: str, times: list[datetime]
) -> list[datetime]:
    """Return those of `times` that no current forecast of this type and class holds."""
    found = products.spans_near(tx, mission.name, type_, file_class, min(times), max(times))
    return [time for time in times if not any(start <= time <= stop for start, stop in found)]


def _check_analysis_time(mission: Mission, analysis: datetime, now: datetime) -> None:
    """Refuse a time at which no run can have been, since a mistyped one would change nothing in silence."""
    label = format_time(analysis)
    is_whole_hour = not (analysis.minute or analysis.second or analysis.microsecond)
    if analysis > now or analysis.year < 1900 or not is_whole_hour:
        raise QueryError(f"{label} is not the analysis time of a past run. Give one, as in 2017-11-28T12:00.")
    offline = mission.forecast and mission.forecast.offline_class
    for (type_, file_class), schedule in mission.schedules.items():
        is_of_runs = file_class == offline and mission.types[type_].period == "steps"
        if (
            is_of_runs
            and schedule.every
            and (late := to_micros(analysis) % duration_to_micros(schedule.every))
        ):
            earlier = format_time(from_micros(to_micros(analysis) - late))
            raise QueryError(
                f"The schedule has no run at {label}. Times are UTC; the run before is {earlier}."
            )
