"""Record in the audit trail what happens as time passes, so that webhooks send it like any other event."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from auxstage.catalog import audit, webhooks
from auxstage.catalog.database import Transaction
from auxstage.deployment.deployment import Deployment
from auxstage.missions.mission import Mission
from auxstage.reports import coverage
from auxstage.reports.in_use import missions_in_use, working_outlooks
from auxstage.selection import phrases
from auxstage.selection.resolution import Readiness

ACTOR = "service"
# The key of its saved state among the webhooks' cursors. No webhook can have this name.
_KEY = "(watch)"


class _Alarm(NamedTuple):
    """A subject's present state, as the audit entry that would report it."""

    subject: str
    action: str
    reason: str
    details: dict[str, Any]
    is_reported_at_first: bool
    """Whether it is recorded when its subject is first seen, and not only when that changes."""


def record_alarms(deployment: Deployment) -> None:
    """Record each delivery that has become overdue, and each processor whose status has changed.

    The states are saved in the same transaction as the entries, so a restart repeats and skips nothing.
    """
    with deployment.catalog.read() as tx:
        seen = cursor.state if (cursor := webhooks.cursor(tx, _KEY)) else {}
        in_use = missions_in_use(deployment, tx)
        alarms = [
            alarm
            for mission in in_use
            for alarm in (*_overdue(deployment, tx, mission), *_processors(deployment, tx, mission))
        ]
        # The processors of a mission without data count as blocked, so that their first improvement is news.
        present = {
            f"{mission.name} {processor.name} {mode}": "processor.blocked"
            for mission in deployment.packs.at(tx).by_name.values()
            if mission not in in_use
            for processor in mission.processors.values()
            for mode in processor.modes
        }
    present |= {alarm.subject: alarm.action for alarm in alarms}
    if present == seen:
        return
    with deployment.catalog.write() as tx:
        for subject, action, reason, details, is_reported_at_first in alarms:
            is_news = seen[subject] != action if subject in seen else is_reported_at_first
            if is_news:
                audit.record(tx, ACTOR, action, subject, reason, details)
        webhooks.save(tx, _KEY, 0, present)


def _overdue(deployment: Deployment, tx: Transaction, mission: Mission) -> Iterator[_Alarm]:
    for late in coverage.overdue(tx, mission, coverage.scheduled_series(deployment.cache, tx, mission)):
        time, due = phrases.time(late.time), phrases.time(late.due)
        yield _Alarm(
            f"{mission.name} {late.type} {late.file_class} {time}",
            "delivery.overdue",
            f"{late.type} of class {late.file_class} for {time} was due at {due}.",
            {
                "mission": mission.name,
                "type": late.type,
                "file_class": late.file_class,
                "time": time,
                "due": due,
            },
            is_reported_at_first=True,
        )


def _processors(deployment: Deployment, tx: Transaction, mission: Mission) -> Iterator[_Alarm]:
    for _, outlook in working_outlooks(deployment, tx, mission):
        yield _Alarm(
            f"{mission.name} {outlook.processor} {outlook.mode}",
            f"processor.{'recovered' if outlook.status is Readiness.READY else outlook.status}",
            outlook.summary,
            {
                "mission": mission.name,
                "processor": outlook.processor,
                "mode": outlook.mode,
                "status": outlook.status,
            },
            # A mission starts out blocked, and a processor that the site does not run stays so.
            is_reported_at_first=False,
        )
