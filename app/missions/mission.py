"""Missions as the service sees them, once their packs are joined."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

from auxstage.errors import QueryError, unknown
from auxstage.missions.names import NameLookup
from auxstage.missions.reading import Files, TomlLocation
from auxstage.missions.tables import Forecast, Origins, ProductType, ReferenceOrbit, Schedule
from auxstage.missions.versions import VersionRange, parse_version
from auxstage.selection.rules import REVISION, Alternative, Conventions, ForecastTerms, Rule, RuleSet

_LONGEST_VERSION = 64


@dataclass(frozen=True)
class Task:
    """One task of a processor, as a job order names it."""

    name: str
    version: str


@dataclass(frozen=True)
class JobOrder:
    """What a job order says of the processor."""

    processor_name: str
    version: str
    tasks: tuple[Task, ...]

    def of_version(self, version: str) -> "JobOrder":
        """Return it for another version of the processor. A task with a version of its own keeps that."""
        tasks = (Task(task.name, version) if task.version == self.version else task for task in self.tasks)
        return JobOrder(self.processor_name, version, tuple(tasks))


@dataclass(frozen=True, kw_only=True)
class Processor:
    """A processor of a mission, with the inputs that it takes in each mode."""

    name: str
    description: str
    job_order: JobOrder
    rule_sets: dict[str, RuleSet]
    """By mode, that of the newest version."""
    refusals: dict[str, str]
    """By mode, why it has no rule set although the processor runs in it."""
    versions: dict[str, dict[VersionRange, RuleSet]] = field(default_factory=dict)
    """By mode, the rule set of each range of versions, the oldest first. Empty if it declares no versions."""
    in_use_with: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """By mode, the types whose products show that a site runs it. Every site runs it in the other modes."""

    @property
    def modes(self) -> tuple[str, ...]:
        """Return the modes in which it can be resolved."""
        return tuple(self.rule_sets)

    @property
    def all_rule_sets(self) -> list[RuleSet]:
        """Return the rule sets of all its modes and versions."""
        of_versions = [rules for by_range in self.versions.values() for rules in by_range.values()]
        return of_versions or list(self.rule_sets.values())

    def version_named(self, given: str, mode: str | None = None) -> str:
        """Return a version in the form 01.03.02, or raise `QueryError` if it has no such in the mode.

        A processor that declares no versions has the same inputs in all, so any text names one.
        """
        if not self.versions:
            if not 0 < len(given.strip()) <= _LONGEST_VERSION or not given.isprintable():
                raise QueryError(
                    f"{given[:_LONGEST_VERSION]!r} is no version. Give 1 to {_LONGEST_VERSION} printable"
                    " characters, or leave it out."
                )
            return given.strip()
        modes = [mode] if mode else self.versions
        ranges = dict.fromkeys(each for name in modes for each in self.versions[name])
        version = parse_version(given)
        if version is not None and any(each.holds(version) for each in ranges):
            return str(version)
        if version is None:
            cause = f"{given[:_LONGEST_VERSION]!r} is no version, such as 01.03.02 or 1.3.2."
        else:
            cause = f"{self.name} has no version {version}{f' in {mode}' if mode else ''}."
        known = ", ".join(map(str, sorted(ranges, key=lambda each: each.since)))
        remedy = "Give one of them, or none for the newest."
        raise QueryError(f"{cause} Its versions are {known}. {remedy}", field="version")


@dataclass(frozen=True, kw_only=True, eq=False)
class Mission:
    """A mission as its packs declare it: its types, classes, modes, schedules and processors.

    Each `..._named` property is a `NameLookup`: call it with a name as typed, to get the declared spelling or
    `QueryError`.
    """

    name: str
    title: str
    aliases: tuple[str, ...] = ()
    ended: datetime | None = None
    neighbours: Mapping[str, "Mission"] = field(default_factory=dict, repr=False)
    """All missions that are loaded with it, to tell who has a name that it lacks."""
    file_classes: tuple[str, ...]
    """The first is the default."""
    modes: tuple[str, ...]
    pin_modes: tuple[str, ...]
    types: dict[str, ProductType]
    type_locations: dict[str, TomlLocation]
    """Where each type is declared."""
    lenders: dict[str, "Mission"] = field(default_factory=dict)
    """By type, the missions whose products its rules take too."""
    forecast: Forecast | None
    origins: Origins = field(default_factory=Origins)
    limits: tuple[tuple[TomlLocation, dict[str, Any]], ...] = ()
    """The `limits` table of each pack that has one, ours first."""
    granules: dict[str, timedelta] = field(default_factory=dict)
    orbit: ReferenceOrbit | None = None
    lags: dict[str, timedelta] = field(default_factory=dict)
    schedules: dict[tuple[str, str], Schedule] = field(default_factory=dict)
    """By type and file class."""
    processors: dict[str, Processor] = field(default_factory=dict)
    list_all: frozenset[str] = frozenset()
    """The semi-static types of which all valid tables are listed."""
    revision: int = REVISION
    """That of the resolver that ran with these packs."""

    def is_other_class(self, file_class: str) -> bool:
        """Return whether this is the class of its forecasts whose origin is not operational."""
        return self.forecast is not None and file_class == self.forecast.other_class

    @cached_property
    def conventions(self) -> Conventions:
        """Return what its packs say about selection, besides its rules. A lender sets a forecast's terms."""
        forecasts = {
            type_: ForecastTerms(
                forecast.spacing, forecast.other_class, forecast.offline_class, forecast.offline_steps
            )
            for type_, declared in self.selectable.items()
            if declared.period == "steps" and (forecast := self.owner_of(type_).forecast)
        }
        return Conventions(
            revision=self.revision,
            list_all=self.list_all,
            forecasts=forecasts,
            stand_ins=self.origins.stand_ins,
            member_types=(
                frozenset((name, declared.semi_static) for name, declared in self.types.items())
                if self.revision > 2
                else None
            ),
        )

    @cached_property
    def type_named(self) -> NameLookup:
        """Return the look-up of its own types."""
        return NameLookup(
            "type", self.types, lambda name: [n for n, m in self.neighbours.items() if name in m.type_named]
        )

    @cached_property
    def selectable(self) -> dict[str, ProductType]:
        """Return its own types and those that it borrows, by name."""
        return self.types | {type_: lender.types[type_] for type_, lender in self.lenders.items()}

    @cached_property
    def selectable_named(self) -> NameLookup:
        """Return the look-up of its own and its borrowed types."""
        return NameLookup(
            "type",
            self.selectable,
            lambda name: [n for n, m in self.neighbours.items() if name in m.type_named],
        )

    @cached_property
    def selectable_classes(self) -> tuple[str, ...]:
        """Return its own file classes, then those of the missions that it borrows from."""
        return tuple(
            dict.fromkeys(c for mission in (self, *self.lenders.values()) for c in mission.file_classes)
        )

    @cached_property
    def selectable_class_named(self) -> NameLookup:
        """Return the look-up of its own and its lenders' file classes."""
        return NameLookup("file class", self.selectable_classes)

    @cached_property
    def forecaster(self) -> "Mission":
        """Return the mission whose forecast runs it takes: itself, unless only a lender has any."""
        return next((mission for mission in (self, *self.lenders.values()) if mission.forecast), self)

    def owner_of(self, type_: str) -> "Mission":
        """Return the mission that has the products of a type: the lender, if it is borrowed."""
        return self.lenders.get(type_, self)

    @cached_property
    def class_named(self) -> NameLookup:
        """Return the look-up of its own file classes."""
        return NameLookup("file class", self.file_classes)

    @cached_property
    def mode_named(self) -> NameLookup:
        """Return the look-up of its modes."""
        return NameLookup("mode", self.modes)

    @cached_property
    def processor_named(self) -> NameLookup:
        """Return the look-up of its processors."""
        return NameLookup(
            "processor",
            self.processors,
            lambda name: [n for n, m in self.neighbours.items() if name in m.processor_named],
        )

    def rule_set(self, processor: str, mode: str, version: str | None = None) -> RuleSet:
        """Return the inputs of a processor in a mode and version, all as typed, or raise `QueryError`.

        Without a version, the newest holds.
        """
        found, mode = self.processors[self.processor_named(processor)], self.mode_named(mode)
        if mode not in found.rule_sets:
            modes = " or ".join([*found.modes, *found.refusals])
            refusal = found.refusals.get(mode, f"{found.name} does not run in {mode}. Use {modes}.")
            raise QueryError(refusal, field="mode")
        if version is not None and (number := parse_version(found.version_named(version, mode))):
            for versions, rules in found.versions.get(mode, {}).items():
                if versions.holds(number):
                    return rules
        return found.rule_sets[mode]

    def version_named(self, processor: str, version: str) -> str:
        """Return a processor's version in the form 01.03.02, or raise `QueryError` if it has no such."""
        return self.processors[self.processor_named(processor)].version_named(version)

    def canonical_rule(self, rule: Rule) -> Rule:
        """Return the rule with its types and classes in their declared spelling, or raise `QueryError`."""
        return replace(rule, alternatives=tuple(map(self._canonical_alternative, rule.alternatives)))

    def _canonical_alternative(self, alternative: Alternative) -> Alternative:
        if alternative.other_filters:
            raise unknown("filter", alternative.other_filters[0][0], ["fileClass"])
        return replace(
            alternative,
            types=tuple(dict.fromkeys(map(self.selectable_named, alternative.types))),
            file_class=alternative.file_class and self.selectable_class_named(alternative.file_class),
        )

    def is_served_by(self, file_class: str) -> bool:
        """Return whether products of the class, its own or borrowed, are meant for processing."""
        return any(mission.modes_served(file_class) for mission in (self, *self.lenders.values()))

    def modes_served(self, file_class: str) -> tuple[str, ...]:
        """Return the modes that a file class serves: all for the default class, or else the one so named."""
        return tuple(mode for mode in self.modes if file_class in (mode, self.file_classes[0]))


@dataclass(frozen=True)
class Missions:
    """The missions that one set of packs declares."""

    by_name: dict[str, Mission]
    """The default is first."""
    files: Files = field(repr=False)
    """What they were joined from."""

    @cached_property
    def _mission_named(self) -> NameLookup:
        return NameLookup("mission", self.by_name)

    def named(self, name: str | None) -> Mission:
        """Return the mission with this name, or the default one for None. Raise `QueryError` if unknown."""
        return next(iter(self.by_name.values())) if name is None else self.by_name[self._mission_named(name)]

    def mission_of(self, name: str) -> Mission:
        """Return the mission under whose name the catalog has something.

        If the packs no longer declare it, it has no types, classes or modes.
        """
        return self.by_name.get(name) or Mission(
            name=name,
            title=name,
            file_classes=(),
            modes=(),
            pin_modes=(),
            types={},
            type_locations={},
            forecast=None,
        )

    def declares(self, mission: str, type_: str, file_class: str) -> bool:
        """Return whether a product of this mission, type and class, all as stored, can be selected."""
        found = self.by_name.get(mission)
        return found is not None and type_ in found.types and file_class in found.file_classes

    def type_named(self, name: str) -> str:
        """Return the declared spelling of a type of any mission, or raise `QueryError`.

        It is for where a type must tell its mission, so one that several missions have is refused.
        """
        owners = [mission for mission in self.by_name.values() if name in mission.type_named]
        if not owners:
            raise unknown("type", name, (type_ for m in self.by_name.values() for type_ in m.types))
        if len(owners) > 1:
            raise QueryError(
                f"{name} is a type of {' and '.join(mission.name for mission in owners)}. Give the mission."
            )
        return owners[0].type_named(name)

    def class_named(self, name: str) -> str:
        """Return the declared spelling of a file class of any mission, or raise `QueryError`."""
        return NameLookup("file class", (c for m in self.by_name.values() for c in m.file_classes))(name)
