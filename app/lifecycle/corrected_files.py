"""Find the files that retention keeps so that a recent correction, or a withdrawal, can be undone."""

from collections.abc import Sequence
from datetime import datetime
from functools import cache
from itertools import compress

from auxstage.catalog import forecasts, idle_files
from auxstage.catalog.database import Transaction
from auxstage.catalog.forecasts import Run
from auxstage.catalog.idle_files import IdleFile
from auxstage.converters.forecasts import origin
from auxstage.converters.met.content import Content
from auxstage.forecasts.run_plan import are_new


def kept_for_undoing(tx: Transaction, found: Sequence[IdleFile], since: datetime) -> set[int]:
    """Return the numbers of the files that a correction displaced, or a withdrawal took out, after `since`.

    For a forecast, these are its parts and any file made of them, which may hold the only copy of a field.
    """

    @cache
    def changes_to(run: Run) -> tuple[list[Content], list[Content]]:
        """Return a run's recent corrections, and its parts that were withdrawn of late."""
        if not (recent := forecasts.deliveries_changed_since(tx, run, since)):
            return [], []
        parts = forecasts.parts_of(tx, run)
        contents = [Content.from_json(part.details) for part in parts]
        corrections = [
            contents[index]
            for index in compress(range(len(parts)), are_new(contents))
            if parts[index].delivery in recent
            and any(_displaces(contents[index], earlier) for earlier in contents[:index])
        ]
        withdrawn = (part for part in forecasts.parts_of(tx, run, withdrawn=True) if part.delivery in recent)
        return corrections, [Content.from_json(part.details) for part in withdrawn]

    kept = idle_files.displaced_since(tx, [idle.number for idle in found], since)
    for idle in found:
        if {"analysis", "fields"} <= idle.details.keys():
            content = Content.from_json(idle.details)
            others = forecasts.OtherRuns.read(tx, content.mission, content.analysis)
            run = Run(content.mission, content.analysis, others.origin_of(content.origin, idle.file))
            corrections, withdrawn = changes_to(run)
            holds_withdrawn = any(part.fields.items() & content.fields.items() for part in withdrawn)
            if holds_withdrawn or any(_displaces(part, content) for part in corrections):
                kept.add(idle.number)
    return kept


def _displaces(part: Content, other: Content) -> bool:
    """Return whether a part has other values for a field of `other`, or another grid, model or origin."""
    if part.type != other.type:
        return False
    if any(other.fields.get(field, digest) != digest for field, digest in part.fields.items()):
        return True
    is_alike = (part.grid, part.pv) == (other.grid, other.pv) and origin.agree(part.origin, other.origin)
    return not is_alike and not set(part.steps).isdisjoint(other.steps)
