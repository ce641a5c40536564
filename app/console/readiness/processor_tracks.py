"""Lay out the timeline's tracks of the processors: where they are ready, degraded or blocked."""

from typing import NamedTuple

from auxstage.catalog.database import Transaction
from auxstage.console.axis import Axis
from auxstage.console.readiness.gaps import Gap, Period, Readings
from auxstage.deployment.deployment import Deployment
from auxstage.missions.mission import Mission


class ProcessorTrack(NamedTuple):
    """The processors that have the same status throughout in one mode, with the periods of the first."""

    mode: str
    processors: list[str]
    periods: list[Period]


class ProcessorTracks(NamedTuple):
    """The tracks of all processors that are in use, and their gaps."""

    tracks: list[ProcessorTrack]
    gaps: list[Gap]
    checked_from: int
    """After the axis's start, if the whole of it would be too much work."""


def processor_tracks(
    deployment: Deployment, tx: Transaction, mission: Mission, axis: Axis
) -> ProcessorTracks:
    """Return the tracks in the order of the mission's modes."""
    readings = Readings(deployment, tx, mission, *axis)
    lo = readings.survey.affordable_start(*axis)
    tracks, of_all = dict[object, ProcessorTrack](), []
    for rules in sorted(readings.survey.rule_sets, key=lambda rules: mission.modes.index(rules.mode)):
        stretches = readings.survey.stretches(rules, lo, axis.hi)
        periods = [readings.period(rules, stretch) for stretch in stretches]
        key = rules.mode, *((it.start, it.status, it.is_seam) for it in stretches)
        tracks.setdefault(key, ProcessorTrack(rules.mode, [], periods)).processors.append(rules.processor)
        of_all += [(rules, period) for period in periods]
    return ProcessorTracks(list(tracks.values()), readings.gaps(of_all), lo)
