"""Declare a forecast run lost, so that offline processing stops waiting for it, and take that back."""

from datetime import datetime, timedelta

from auxstage.catalog import audit, lost_runs, products
from auxstage.catalog.database import Transaction
from auxstage.catalog.lost_runs import Declaration
from auxstage.catalog.named_files import FileChange, NamedFile
from auxstage.errors import ConflictError, NotFoundError, QueryError
from auxstage.forecasts.stand_ins import stand_ins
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
    missing_by_type = _missing_times(tx, mission, analysis)
    if not missing_by_type:
        raise ConflictError(
            f"{mission.forecast.offline_class} files hold every step of the run of {label}, so nothing is"
            " lost. Check the time, or withdraw the file that is bad first."
        )
    lost_runs.add(tx, mission.name, analysis, actor, reason)
    named, warnings = standing_in(tx, mission, analysis, FileChange.STAND_IN)
    details = {"mission": mission.name, "types": list(missing_by_type)}
    audit.record(tx, actor, "run.lost", label, reason, details, files=named)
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
    named, _ = standing_in(tx, mission, analysis, FileChange.REMOVED)
    audit.record(tx, actor, "run.found", label, reason, {"mission": mission.name}, files=named)
    return declared._replace(known_until=tx.at)


def standing_in(
    tx: Transaction, mission: Mission, analysis: datetime, change: FileChange
) -> tuple[list[NamedFile], list[str]]:
    """Name the files that stand in while a run is lost, and warn of each type that lacks some."""
    named, warnings = list[NamedFile](), list[str]()
    for type_, missing in _missing_times(tx, mission, analysis).items():
        found = stand_ins(tx, mission, type_, missing)
        named += dict.fromkeys(NamedFile.of(change, it.file, it.product.id) for it in found.values())
        if uncovered := [format_time(time) for time in missing if time not in found]:
            warnings.append(f"No forecast of {type_} can stand in for {', '.join(uncovered)}.")
    return named, warnings


def _missing_times(tx: Transaction, mission: Mission, analysis: datetime) -> dict[str, list[datetime]]:
    """Return, by type, those of a run's offline times that no offline file holds."""
    if not (forecast := mission.forecast):
        return {}
    times = [analysis + timedelta(hours=step) for step in forecast.offline_steps]
    return {
        type_: missing
        for type_, declared in mission.types.items()
        if declared.period == "steps"
        and (missing := uncovered_times(tx, mission, type_, forecast.offline_class, times))
    }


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
        raise QueryError(
            f"{label} is not the analysis time of a past run. Give one, as in 2017-11-28T12:00.",
            field="analysis",
        )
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
                f"The schedule has no run at {label}. Times are UTC; the run before is {earlier}.",
                field="analysis",
            )
