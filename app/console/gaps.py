"""Give the status page and the timeline each processor's stretches as claims, and list their gaps.

A *gap* is a stretch in which a processor is degraded or blocked.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

from auxstage.catalog.database import Transaction
from auxstage.console.claims import Claim, Question
from auxstage.deployment.deployment import Deployment
from auxstage.missions.mission import Mission
from auxstage.reports.coverage import Hole, TypeCoverage, coverage
from auxstage.reports.readiness import Lack, Stretch, Survey
from auxstage.selection.resolution import Readiness
from auxstage.selection.rules import RuleSet
from auxstage.selection.windows import from_micros


class Period(NamedTuple):
    """A stretch of one processor, with the claim that shows it."""

    stretch: Stretch
    claim: Claim


class Gap(NamedTuple):
    """A stretch that is not ready, with all the processors and modes that have it."""

    stretch: Stretch
    claims: list[Claim]
    excuse: str | None
    """Why no delivery would be expected to fill it: `before_first`, `expired` or `not_due`."""


class Readings:
    """What the resolver says of a mission's processors in one read. `lo` to `hi` holds all that is asked."""

    def __init__(self, deployment: Deployment, tx: Transaction, mission: Mission, lo: int, hi: int) -> None:
        self._deployment, self._tx, self._mission, self._span = deployment, tx, mission, (lo, hi)
        self.survey = Survey(deployment, tx, mission)
        self._coverage = cache(self._find_coverage)

    def period(self, rules: RuleSet, stretch: Stretch, at: int | None = None) -> Period:
        """Return a stretch with its claim, for a granule at its start or at another of its times."""
        granule, scheduled = self.survey.example(rules, stretch, at)
        question = Question(
            self._mission.name, rules.processor, rules.mode, granule, self._tx.at, scheduled=scheduled
        )
        return Period(stretch, Claim(stretch.status, question))

    def gaps(self, periods: Iterable[tuple[RuleSet, Period]]) -> list[Gap]:
        """Return the periods that are not ready, newest first. Those that are alike become one."""
        found: dict[object, Gap] = {}
        for rules, (stretch, claim) in periods:
            if stretch.status is not Readiness.READY:
                excuse = self._excuse(rules, stretch)
                key = stretch.start, stretch.stop, stretch.status, stretch.is_seam, excuse
                gap = found.setdefault(key, Gap(stretch, [], excuse))
                lacks = tuple(dict.fromkeys(gap.stretch.lacks + stretch.lacks))
                found[key] = Gap(gap.stretch._replace(lacks=lacks), [*gap.claims, claim], excuse)
        return sorted(found.values(), key=lambda gap: (-gap.stretch.start, gap.stretch.status))

    def _excuse(self, rules: RuleSet, stretch: Stretch) -> str | None:
        """Return the state of the blanks that a stretch lies in, if all that it lacks has one there."""
        excuses = [self._excuse_for(rules, stretch, lack) for lack in stretch.lacks]
        return excuses[0] if excuses and all(excuses) else None

    def _excuse_for(self, rules: RuleSet, stretch: Stretch, lack: Lack) -> str | None:
        inputs = (wanted for wanted in rules.inputs if wanted.type == lack.type)
        rows = [
            row
            for wanted in inputs
            for alternative in (wanted.rule.alternatives if wanted.rule else ())
            for type_ in alternative.types
            for row in self._coverage(type_)
            if row.file_class == (alternative.file_class or self._mission.file_classes[0])
        ]

        def within(holes: Sequence[Hole]) -> list[Hole]:
            return [hole for hole in holes if hole.start < stretch.stop and stretch.start < hole.stop]

        if any(within(row.gaps) or row.truncated for row in rows):
            return None
        return next((blank.state for row in rows for blank in within(row.blanks)), None)

    def _find_coverage(self, type_: str) -> list[TypeCoverage]:
        start, stop = map(from_micros, self._span)
        owner = self._mission.owner_of(type_)
        return coverage(self._deployment.cache, self._tx, owner, start, stop, type_).types
