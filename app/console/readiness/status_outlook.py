"""Work out what the status page says of each processor: its status now, since when, and what comes."""

from collections.abc import Sequence
from datetime import datetime
from functools import cache
from typing import NamedTuple

from auxstage.catalog.database import Transaction
from auxstage.console.readiness.gaps import Gap, Period, Readings
from auxstage.deployment.deployment import Deployment
from auxstage.missions.mission import Mission
from auxstage.reports.outlook import HORIZON, Cause, Outlook, outlooks
from auxstage.reports.readiness import Stretch
from auxstage.selection.resolution import Readiness
from auxstage.selection.rules import RuleSet
from auxstage.selection.windows import DAY, HOUR, duration_to_micros, to_micros

_LOOK_BACK, _USUAL_LAG = 7 * DAY, 2 * DAY


class Row(NamedTuple):
    """What the status page says of one processor and mode."""

    processor: str
    mode: str
    now: Period
    since: Period | None
    """The present stretch from its start, unless that is beyond the horizon."""
    coming: list[Period]
    last_ready: Period | None
    """The present or latest ready stretch, with a claim at its end, if that end is recent or foreseen."""
    causes: dict[int, list[Cause]]
    """Why the status changes, by the time at which it does."""

    @property
    def next_block(self) -> Period | None:
        """Return the first coming period that is blocked."""
        return next((it for it in self.coming if it.stretch.status is Readiness.BLOCKED), None)


class Overview(NamedTuple):
    """The rows of the first mode, which works on what is sensed now, and of the modes that run later."""

    prompt: list[Row]
    later: list[Row]
    gaps: list[Gap]
    """Of the later modes, from `checked_from` on: those behind what is ready, and that have no excuse."""
    checked_from: int


def overview(
    deployment: Deployment, tx: Transaction, mission: Mission, at: datetime, back_to: int | None = None
) -> Overview:
    """Return the rows for the sensing time `at`. Gaps are looked for a week back, or as far as `back_to`."""
    now, horizon = to_micros(at), duration_to_micros(HORIZON)
    readings, hi = Readings(deployment, tx, mission, now - horizon, now + horizon), now + horizon
    earliest = min(readings.survey.affordable_start(now - horizon, now), now - 1)
    lo = max(earliest, min(now - _LOOK_BACK, now if back_to is None else back_to))

    @cache
    def outlooks_of(mode: str) -> dict[str, Outlook]:
        return {it.processor: it for it in outlooks(deployment, tx, mission, at, modes=[mode])}

    prompt, later, behind = list[Row](), list[Row](), list[tuple[RuleSet, Period]]()
    for rules in readings.survey.rule_sets:
        is_prompt = rules.mode == mission.modes[0]
        stretches = readings.survey.stretches(rules, now if is_prompt else lo, hi)
        # The outlook finds a distant start more quickly, so the survey goes back only as far as that.
        is_long_bad = stretches[0].stop > now and stretches[0].status is not Readiness.READY
        if is_long_bad and (since := outlooks_of(rules.mode)[rules.processor].since):
            start = max(earliest, min(stretches[0].start, to_micros(since) - HOUR))
            stretches = readings.survey.stretches(rules, start, hi)
        row = _row(readings, rules, stretches, now)
        if is_prompt:
            prompt.append(row._replace(causes=_causes(outlooks_of(rules.mode)[rules.processor], stretches)))
        else:
            later.append(row)
            ready = (it for it in stretches if it.status is Readiness.READY and it.start <= now)
            reached = max((it.start for it in ready), default=earliest)
            bad = (it for it in stretches if it.start < reached and it.status is not Readiness.READY)
            behind += [(rules, readings.period(rules, it)) for it in bad]
    return Overview(prompt, later, [gap for gap in readings.gaps(behind) if not gap.excuse], lo)


def _causes(outlook: Outlook, stretches: Sequence[Stretch]) -> dict[int, list[Cause]]:
    """Return the outlook's reasons for each stretch that it has too, by the stretch's start."""
    starts = {(stretch.start, stretch.status) for stretch in stretches}
    changes = ((to_micros(change.at), change) for change in outlook.changes)
    return {at: change.causes for at, change in changes if (at, change.status) in starts}


def _row(readings: Readings, rules: RuleSet, stretches: Sequence[Stretch], now: int) -> Row:
    place = next(place for place, it in enumerate(stretches) if it.stop > now)
    present = stretches[place]
    as_now = present._replace(lacks=readings.survey.lacks_at(rules, present, now))
    ready = next((it for it in reversed(stretches[: place + 1]) if it.status is Readiness.READY), None)
    is_news = ready and ready is not stretches[-1] and ready.stop > now - _USUAL_LAG
    return Row(
        rules.processor,
        rules.mode,
        now=readings.period(rules, as_now, now),
        since=readings.period(rules, present) if place else None,
        coming=[readings.period(rules, it) for it in stretches[place + 1 :]],
        last_ready=readings.period(rules, ready, ready.stop) if ready and is_news else None,
        causes={},
    )
