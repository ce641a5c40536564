"""Find the periods whose inputs differ between states of the catalog: the list of what to reprocess."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

from auxstage.reports.impact import files, processors, statuses
from auxstage.reports.impact.files import FileRole, Use
from auxstage.reports.impact.groups import Group
from auxstage.reports.impact.limits import MAX_FILES, MAX_STEPS, Budget, too_many_differences
from auxstage.reports.impact.spans import Span, merged, overlapping
from auxstage.reports.impact.states import Scenario, TwoStates, in_force
from auxstage.reports.impact.statuses import Statuses, Subject, worst_of
from auxstage.reports.impact.tracks import Rules, Search, Track, selection_key, split
from auxstage.selection.resolution import Readiness
from auxstage.selection.rules import RuleSet
from auxstage.selection.times import OPEN_START, OPEN_STOP
from auxstage.selection.windows import OPEN_END, Window, duration_to_micros, from_micros


@dataclass(frozen=True, kw_only=True, slots=True)
class FileInForce:
    """A file that some granules got in some of the states, and not in others."""

    type: str
    """The input's."""
    name: str
    sha256: str | None
    url: str | None
    """Where it is kept, if it is registered."""
    product: str
    """The name that its product had when it last listed the file."""
    product_id: str
    role: FileRole
    in_force_from: datetime | None
    """None if it was in force from the beginning, or in the report of a single change."""
    in_force_until: datetime | None
    """None if it is in force at the end, or in the report of a single change."""
    start: datetime | None
    stop: datetime | None
    """With `start`, the first and the last sensing time for which it came or went."""


@dataclass(frozen=True, kw_only=True)
class Period:
    """A period in which a processor's inputs differ. A granule that meets it needs reprocessing."""

    processor: str
    mode: str
    start: datetime | None
    stop: datetime | None
    types: list[str]
    before: Readiness
    after: Readiness
    """The status throughout the period after the change, as `before` is before it."""
    worst: Readiness | None = None
    """The worst status before, after or in between."""
    files: list[FileInForce] = field(default_factory=list)


class Impact(NamedTuple):
    """The periods of a report, and their files, each named once for all processors and modes."""

    periods: list[Period]
    files: list[FileInForce]


def periods(scenario: Scenario, start: datetime = OPEN_START, stop: datetime = OPEN_STOP) -> list[Period]:
    """Return the periods between `start` and `stop` whose inputs differ, by processor and mode."""
    return impact_of(scenario, start, stop).periods


def impact_of(scenario: Scenario, start: datetime = OPEN_START, stop: datetime = OPEN_STOP) -> Impact:
    """Return the periods between `start` and `stop` whose inputs differ, with their files."""
    return _Report(scenario, Window.around(start, stop)).impact()


class _Part(NamedTuple):
    """A span with one set of statuses, and the inputs that make a status worse although no file changes."""

    span: Span
    statuses: Statuses
    types: frozenset[str]


class _Report:
    """The making of one report. Processors and modes share most of their rules, and so their tracks."""

    def __init__(self, scenario: Scenario, asked: Window) -> None:
        self._scenario, self._asked = scenario, asked
        self._history = scenario.history or TwoStates(scenario)
        # An instant is probed as the middle of a span.
        bounds = (
            (asked.start, asked.stop) if asked.stop - asked.start > 1 else (asked.start - 1, asked.stop + 1)
        )
        self._search = Search(self._history, bounds, scenario.with_holes, Budget(), {})
        self._tracks: dict[object, Track] = {}
        self._groups: dict[tuple[Track, Track], Group] = {}
        self._in_baselines: dict[str, set[str]] = {}
        self._described: dict[Use, FileInForce] = {}

    def impact(self) -> Impact:
        subjects = list(self._subjects())
        if sum(len(track.steps) for track in self._tracks.values()) > MAX_STEPS:
            raise too_many_differences(self._describe_excess())
        found, all_uses, count = [], set[Use](), 0
        for subject, groups in subjects:
            parts = self._parts(subject, groups)
            for part, uses in zip(parts, _uses_by_part(groups, parts), strict=True):
                if (count := count + len(uses)) > MAX_FILES:
                    raise too_many_differences(f"The report would list more than {MAX_FILES:,} files")
                found.append(self._period(subject, part, uses))
                all_uses.update(uses)
        return Impact(found, list(map(self._describe, files.joined(all_uses))))

    def _describe_excess(self) -> str:
        """Say which inputs have too many changes, and which tables one may ask for instead."""
        tracks, declared = self._tracks.values(), self._scenario.mission.selectable
        busiest = max(tracks, key=lambda track: len(track.steps))
        decided = {type_ for track in tracks if track.decisions for type_ in track.types}
        tables = [name for name, type_ in declared.items() if type_.semi_static and name in decided]
        return (
            f"There are more than {MAX_STEPS:,} changes to go through, above all of"
            f" {', '.join(sorted(busiest.types))} in {busiest.mode}"
        ) + (f". For the tables that changed, ask for the type {', '.join(tables)}" if tables else "")

    def _subjects(self) -> Iterator[tuple[Subject, list[Group]]]:
        scenario, history = self._scenario, self._history
        asked = scenario.processors
        if asked is None:
            asked = {
                (name, mode): None for name in scenario.mission.processors for mode in scenario.snapshots
            }
        for (processor, mode), version in asked.items():
            length = duration_to_micros(scenario.mission.granules.get(mode, timedelta(0)))
            for rules, last in processors.lifetimes(history, processor, mode, version):
                held, groups = set[str](), []
                for group in split(rules, {state: history.snapshot(mode, state) for state in rules}):
                    inputs = [wanted for each in group.values() for wanted in each.inputs]
                    if scenario.types and not any(
                        name in scenario.types for it in inputs for name in it.types
                    ):
                        held.update(wanted.type for wanted in inputs)
                        groups.append(self._group({last: in_force(group, last)}, mode, last, length))
                    else:
                        groups.append(self._group(group, mode, last, length))
                yield Subject(history, rules, last, held), groups

    def _group(self, rules: Rules, mode: str, last: int, length: int) -> Group:
        """Return the group of these inputs, which is another processor's or mode's if that has the same."""
        history = self._history
        if mode not in self._in_baselines:
            states = (*history.missions, *history.decisions(mode))
            self._in_baselines[mode] = {
                name for it in states for name in history.snapshot(mode, it).baseline_products
            }
        types = {name for each in rules.values() for wanted in each.inputs for name in wanted.types}
        keys = ((state, selection_key(each, history.snapshot(mode, state))) for state, each in rules.items())
        key = last, *keys, None if types.isdisjoint(self._in_baselines[mode]) else mode
        instants, granules = (
            self._tracks.setdefault((key, each), Track(self._search, rules, last, each))
            for each in (0, length)
        )
        return self._groups.setdefault((instants, granules), Group(instants, granules, self._search.bounds))

    def _parts(self, subject: Subject, groups: Sequence[Group]) -> list[_Part]:
        """Return the spans in which files differ or the status gets worse, split by their statuses."""
        granular = [each for group in groups for each in group.only_of_granules]
        changed = merged([*(it for group in groups for it in group.of_instants), *(it[0] for it in granular)])
        causes = self._causes_without_files(subject, groups)
        spans = merged([*changed, *(span for of_type in causes.values() for span in of_type)])
        if not spans:
            return []
        cuts = (end for span in (*changed, *(it[0] for it in granular)) for end in span)
        found = dict(statuses.of_instants(subject, [it.instants for it in groups], spans, cuts))
        ordered = list(found)
        for span, granule, state in granular:
            self._search.budget.spend(4 * len(groups))
            own = statuses.of_granule(subject, granule, (min(subject.rules), state, subject.last))
            for part in (ordered[at] for at in overlapping(ordered, *span)):
                found[part] = Statuses(*map(worst_of, zip(found[part], own, strict=True)))
        parts: list[_Part] = []
        for span, each in found.items():
            if self._scenario.is_backward:
                each = Statuses(each.after, each.before, each.worst)
            if overlapping(changed, *span):
                types = frozenset[str]()
            elif each.worst is not each.before:
                types = frozenset(name for name, where in causes.items() if overlapping(where, *span))
            else:
                continue
            if parts and parts[-1].span[1] == span[0] and parts[-1].statuses == each:
                span, types = (parts[-1].span[0], span[1]), types | parts.pop().types
            parts.append(_Part(span, each, types))
        return parts

    def _causes_without_files(self, subject: Subject, groups: Sequence[Group]) -> dict[str, list[Span]]:
        """Return, by type, where an input may change the status although it lists the same files."""
        found: dict[str, list[Span]] = {}
        for track in (group.instants for group in groups):
            spans = [it.span for it in track.differences if it.old.files == it.new.files]
            found |= dict.fromkeys(track.types if spans else (), merged(spans))
        first, *later = map(_weights, subject.rules.values())
        reweighted = {name for each in later for name, *_ in each ^ first}.difference(subject.held)
        return found | {name: [self._search.bounds] for name in reweighted}

    def _period(self, subject: Subject, part: _Part, uses: Sequence[Use]) -> Period:
        rules = next(iter(subject.rules.values()))
        start, stop = self._times(part.span)
        return Period(
            processor=rules.processor,
            mode=rules.mode,
            start=start,
            stop=stop,
            types=sorted(part.types.union(use.file.type for use in uses)),
            **part.statuses._asdict(),
            files=list(map(self._describe, uses)),
        )

    def _describe(self, use: Use) -> FileInForce:
        if use not in self._described:
            product, role = self._search.products[use.file], use.role
            file = next(each for each in product.files if each.name == use.file.name)
            since, until = (None if abs(it) == OPEN_END else self._history.moment(it) for it in use.states)
            if self._scenario.is_backward:
                role = {FileRole.OLD: FileRole.NEW, FileRole.NEW: FileRole.OLD}.get(role, role)
            start, stop = self._times(use.span)
            self._described[use] = FileInForce(
                type=use.file.type,
                name=file.name,
                sha256=file.sha256,
                url=file.url,
                product=product.name,
                product_id=product.id,
                role=role,
                in_force_from=since,
                in_force_until=until,
                start=start,
                stop=stop,
            )
        return self._described[use]

    def _times(self, span: Span) -> tuple[datetime | None, datetime | None]:
        """Return the start and stop of a span within what was asked for. An open end is None."""
        start, stop = (
            from_micros(max(span[0], self._asked.start)),
            from_micros(min(span[1], self._asked.stop)),
        )
        return None if start == OPEN_START else start, None if stop == OPEN_STOP else stop


def _weights(rules: RuleSet) -> set[tuple[str, bool, bool, str | None, tuple[tuple[str, ...], ...]]]:
    """Return each input's type, with all that decides how its presence bears on the status."""
    return {
        (it.type, it.mandatory, it.counts, it.backup_for, tuple(g for g in rules.one_of if it.type in g))
        for it in rules.inputs
    }


def _uses_by_part(groups: Sequence[Group], parts: Sequence[_Part]) -> Iterable[list[Use]]:
    """Return the uses within each part."""
    spans, found = [part.span for part in parts], [list[Use]() for _ in parts]
    for use in (use for group in groups for use in group.uses):
        for at in overlapping(spans, *use.span):
            span = max(use.span[0], spans[at][0]), min(use.span[1], spans[at][1])
            found[at].append(Use(use.file, use.states, span))
    return map(files.joined, found)
