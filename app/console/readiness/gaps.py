"""Give the status page and the timeline each processor's stretches as claims, and list their gaps.

A *gap* is a stretch in which a processor is degraded or blocked.
"""

from collections.abc import Iterable
from functools import cache
from itertools import chain
from typing import NamedTuple

from auxstage.catalog.database import Transaction
from auxstage.console.readiness.claims import Claim, Question
from auxstage.deployment.deployment import Deployment
from auxstage.missions.mission import Mission
from auxstage.reports.coverage import Hole, TypeCoverage, coverage
from auxstage.reports.readiness import Stretch, Survey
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
        """Return the state of the coverage's blanks that explain a stretch, or None if they do not.

        They do if each type that it lacks has a blank there and no gap, or if one is blank throughout.
        """
        blanks, has_gap = list[list[Hole]](), False
        for lack in stretch.lacks:
            rows = self._coverage_of(rules, lack.type)
            blanks.append([hole for row in rows for hole in row.blanks if _overlap(hole, stretch)])
            has_gap |= any(row.truncated or any(_overlap(it, stretch) for it in row.gaps) for row in rows)
        if blanks and all(blanks) and not has_gap:
            return blanks[0][0].state
        # That a fallback is excused says nothing of the other inputs.
        blocking = chain.from_iterable(blanks) if stretch.status is Readiness.BLOCKED else ()
        return next(
            (it.state for it in blocking if it.start <= stretch.start <= stretch.stop <= it.stop), None
        )

    def _coverage_of(self, rules: RuleSet, input_type: str) -> list[TypeCoverage]:
        """Return the coverage of each type and class that an input may take."""
        return [
            row
            for wanted in rules.inputs
            if wanted.rule and wanted.type == input_type
            for alternative in wanted.rule.alternatives
            for type_ in alternative.types
            for row in self._coverage(type_)
            if row.file_class == (alternative.file_class or self._mission.file_classes[0])
        ]

    def _find_coverage(self, type_: str) -> list[TypeCoverage]:
        start, stop = map(from_micros, self._span)
        owner = self._mission.owner_of(type_)
        return coverage(self._deployment.cache, self._tx, owner, start, stop, type_).types


def _overlap(hole: Hole, stretch: Stretch) -> bool:
    return hole.start < stretch.stop and stretch.start < hole.stop
