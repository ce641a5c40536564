"""Missions as the service sees them, once their packs are joined."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import TYPE_CHECKING

from auxstage.errors import QueryError, unknown
from auxstage.missions.names import NameLookup
from auxstage.missions.reading import Files, TomlLocation
from auxstage.missions.tables import Forecast, ProductType, Schedule

if TYPE_CHECKING:
    from auxstage.selection.rules import Alternative, Rule, RuleSet


@dataclass(frozen=True)
class Task:
    name: str
    version: str


@dataclass(frozen=True)
class JobOrder:
    """What a job order says of the processor."""

    processor_name: str
    version: str
    tasks: tuple[Task, ...]


@dataclass(frozen=True, kw_only=True)
class Processor:
    name: str
    description: str
    job_order: JobOrder
    rule_sets: dict[str, "RuleSet"]
    """By mode."""
    refusals: dict[str, str]
    """By mode, why it has no rule set although the processor runs in it."""

    @property
    def modes(self) -> tuple[str, ...]:
        return tuple(self.rule_sets)


@dataclass(frozen=True, kw_only=True, eq=False)
class Mission:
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
    granules: dict[str, timedelta] = field(default_factory=dict)
    lags: dict[str, timedelta] = field(default_factory=dict)
    schedules: dict[tuple[str, str], Schedule] = field(default_factory=dict)
    """By type and file class."""
    processors: dict[str, Processor] = field(default_factory=dict)

    @cached_property
    def type_named(self) -> NameLookup:
        return NameLookup(
            "type", self.types, lambda name: [n for n, m in self.neighbours.items() if name in m.type_named]
        )

    @cached_property
    def selectable(self) -> dict[str, ProductType]:
        """Its own types, and those that it borrows."""
        return self.types | {type_: lender.types[type_] for type_, lender in self.lenders.items()}

    @cached_property
    def selectable_named(self) -> NameLookup:
        return NameLookup(
            "type",
            self.selectable,
            lambda name: [n for n, m in self.neighbours.items() if name in m.type_named],
        )

    @cached_property
    def selectable_classes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(c for it in (self, *self.lenders.values()) for c in it.file_classes))

    @cached_property
    def selectable_class_named(self) -> NameLookup:
        return NameLookup("file class", self.selectable_classes)

    @cached_property
    def forecaster(self) -> "Mission":
        """Whose forecast runs it takes."""
        return next((it for it in (self, *self.lenders.values()) if it.forecast), self)

    def owner_of(self, type_: str) -> "Mission":
        return self.lenders.get(type_, self)

    @cached_property
    def class_named(self) -> NameLookup:
        return NameLookup("file class", self.file_classes)

    @cached_property
    def mode_named(self) -> NameLookup:
        return NameLookup("mode", self.modes)

    @cached_property
    def processor_named(self) -> NameLookup:
        return NameLookup(
            "processor",
            self.processors,
            lambda name: [n for n, m in self.neighbours.items() if name in m.processor_named],
        )

    def rule_set(self, processor: str, mode: str) -> "RuleSet":
        found, mode = self.processors[self.processor_named(processor)], self.mode_named(mode)
        if mode in found.rule_sets:
            return found.rule_sets[mode]
        modes = " or ".join([*found.modes, *found.refusals])
        raise QueryError(found.refusals.get(mode, f"{found.name} does not run in {mode}. Use {modes}."))

    def canonical_rule(self, rule: "Rule") -> "Rule":
        """With its types and classes in their true spelling, or `QueryError`."""
        return replace(rule, alternatives=tuple(map(self._spelled_step, rule.alternatives)))

    def _spelled_step(self, step: "Alternative") -> "Alternative":
        if step.other_filters:
            raise unknown("filter", step.other_filters[0][0], ["fileClass"])
        return replace(
            step,
            types=tuple(dict.fromkeys(map(self.selectable_named, step.types))),
            file_class=step.file_class and self.selectable_class_named(step.file_class),
        )

    def is_served_by(self, file_class: str) -> bool:
        """Whether products of the class, its own or borrowed, are meant for processing."""
        return any(it.modes_served(file_class) for it in (self, *self.lenders.values()))

    def modes_served(self, file_class: str) -> tuple[str, ...]:
        return tuple(mode for mode in self.modes if file_class in (mode, self.file_classes[0]))


@dataclass(frozen=True)
class Missions:
    by_name: dict[str, Mission]
    """The default is first."""
    files: Files = field(repr=False)
    """What they were joined from."""

    @cached_property
    def _mission_named(self) -> NameLookup:
        return NameLookup("mission", self.by_name)

    def named(self, name: str | None) -> Mission:
        return next(iter(self.by_name.values())) if name is None else self.by_name[self._mission_named(name)]

    def type_named(self, name: str) -> str:
        """For where a type must tell its mission, so one that several missions have is refused."""
        owners = [mission for mission in self.by_name.values() if name in mission.type_named]
        if not owners:
            raise unknown("type", name, (type_ for m in self.by_name.values() for type_ in m.types))
        if len(owners) > 1:
            raise QueryError(
                f"{name} is a type of {' and '.join(mission.name for mission in owners)}. Give the mission."
            )
        return owners[0].type_named(name)

    def class_named(self, name: str) -> str:
        return NameLookup("file class", (c for m in self.by_name.values() for c in m.file_classes))(name)
