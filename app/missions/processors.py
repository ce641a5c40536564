"""Turn the `rules` and `processors` of a mission's packs into rule sets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, PlainValidator, model_validator

from auxstage.errors import QueryError
from auxstage.missions.mission import JobOrder, Mission, Processor, Task
from auxstage.missions.names import NameLookup, folded
from auxstage.missions.reading import TomlLocation
from auxstage.missions.tables import Length, Pack, Table
from auxstage.missions.versions import ALL_VERSIONS, FIRST, Version, VersionRange, parse_version
from auxstage.selection.rule_text import parse_rules
from auxstage.selection.rules import Alternative, Input, Rule, RuleSet

NO_VERSION = "00.00.00"

_OPTIONS = {
    "mandatory", "nominal_steps", "backup_for", "same_run", "if_lost", "counts", "allow_gaps", "adjacent_days"
}  # fmt: skip
"""The keys of a rule or an input that `Input` has too."""


def _version(given: Any) -> Version:
    if not isinstance(given, str) or (version := parse_version(given)) is None:
        raise ValueError(f'{given!r:.40} is no version. Give one in quotes, such as "1.3.0".')
    return version


class _VersionedTable(Table):
    """The keys that limit a processor, one of its modes or an input to a range of versions."""

    since: Annotated[Version, PlainValidator(_version)] = FIRST
    before: Annotated[Version | None, PlainValidator(_version)] = None

    @property
    def versions(self) -> VersionRange:
        """Return the range that the two keys give."""
        return VersionRange(self.since, self.before)

    @model_validator(mode="after")
    def _has_a_version(self) -> Self:
        if not self.versions.holds(self.since):
            raise ValueError(f"no version is from {self.since} and before {self.before}. Correct the range.")
        return self


class _RuleTable(Table):
    """The keys of a shared rule, under `[[rules]]`."""

    type: str | None = None
    """By default the rule's first."""
    rule: str | None = None
    modes: tuple[str, ...] | None = Field(None, min_length=1)
    mandatory: bool | None = None
    nominal_steps: int | None = Field(None, ge=0)
    backup_for: str | None = None
    same_run: bool | None = None
    if_lost: str | None = None
    counts: bool | None = None
    allow_gaps: bool | None = None
    adjacent_days: bool | None = None
    max_age: Length | None = None
    """In place of the rule's MAXAGE."""


class _InputTable(_RuleTable, _VersionedTable):
    """The keys of a processor's input, which are those of a shared rule and some more."""

    tasks: tuple[str, ...] = ()
    class_of_mode: bool = False
    """Its rule takes products of the class that has the mode's name."""
    unsupported: str | None = None
    """The policy that it needs and we lack."""


class _JobTaskTable(Table):
    name: str = Field(min_length=1)
    version: str | None = None


class _JobOrderTable(Table):
    processor_name: str | None = None
    version: str = NO_VERSION
    tasks: tuple[_JobTaskTable, ...] = ()


class _ModeTable(_VersionedTable):
    name: str
    in_use_with: tuple[str, ...] = ()


class _Mode(NamedTuple):
    """The versions of a processor that have a mode, and the types that show that a site runs it."""

    versions: VersionRange
    in_use_with: tuple[str, ...]


class _ProcessorTable(_VersionedTable):
    description: str = ""
    replaceable: bool = False
    """A later pack's processor of the same name takes its place."""
    modes: tuple[Any, ...] | None = Field(None, min_length=1)
    in_use_with: tuple[str, ...] = ()
    inputs: tuple[Any, ...]
    one_of: tuple[tuple[str, ...], ...] = ()
    job_order: _JobOrderTable = _JobOrderTable()


@dataclass(frozen=True)
class _Entry:
    """A shared rule or a processor's input, with its names in their declared spelling."""

    location: TomlLocation
    table: _InputTable
    type: str
    rule: Rule | None
    modes: tuple[str, ...]


_Shared = dict[tuple[str, str], _Entry]
"""By type and mode."""


def processors_of(mission: Mission, packs: Sequence[tuple[TomlLocation, Pack]]) -> dict[str, Processor]:
    """Return a mission's processors by name, with a rule set for each mode, or raise `PackError`."""
    shared = _shared_rules(mission, packs)
    processors: dict[str, Processor] = {}
    locations: dict[str, TomlLocation] = {}
    for file, pack in packs:
        for name, given in pack.processors.items():
            location = file.at("processors", name)
            table = _ProcessorTable.read(given, location)
            if first := locations.get(key := folded(name)):
                raise location.error(f"is also declared in {first}. Rename or remove one.")
            if not table.replaceable:
                locations[key] = location
            processors[key] = _processor(mission, shared, name, table, location)
    return {processor.name: processor for processor in processors.values()}


def _shared_rules(mission: Mission, packs: Sequence[tuple[TomlLocation, Pack]]) -> _Shared:
    """Return the entries under `[[rules]]`. A type may have one in each mode."""
    shared: _Shared = {}
    for file, pack in packs:
        for number, given in enumerate(pack.rules):
            location = file.at("rules", number)
            if _RuleTable.read(given, location).rule is None:
                raise location.at("rule").error("is missing. Add it.")
            for entry in _entries(mission, given, mission.modes, location):
                for mode in entry.modes:
                    if (first := shared.setdefault((entry.type, mode), entry)) is not entry:
                        raise location.error(
                            f"{entry.type} already has a rule for {mode}, in {first.location}. Give other"
                            " modes, or write the rule in the processor's inputs."
                        )
    return shared


def _entries(
    mission: Mission, given: Any, modes: tuple[str, ...], location: TomlLocation
) -> Iterator[_Entry]:
    """Yield an entry for each rule in `given`, which is a type, rule text or a table. A type gives one."""
    if is_text := isinstance(given, str):
        given = {"rule" if len(given.split()) > 1 else "type": given}
    table = _InputTable.read(given, location)

    def at(key: str) -> TomlLocation:
        return location if is_text else location.at(key)

    with at("modes").locate_errors():
        modes = tuple(dict.fromkeys(map(NameLookup("mode", modes), table.modes or modes)))
    with at("type").locate_errors():
        type_ = None if table.type is None else _type_named(mission, table.type)
    if table.backup_for is not None:
        with at("backup_for").locate_errors():
            table = table.model_copy(update={"backup_for": mission.selectable_named(table.backup_for)})
    if table.rule is None:
        if type_ is None:
            raise location.error("has neither type nor rule. Give one of them.")
        yield _Entry(location, table, type_, None, modes)
        return
    with at("rule").locate_errors():
        rules = [
            replace(
                rule, alternatives=tuple(_canonical_alternative(mission, each) for each in rule.alternatives)
            )
            for rule in parse_rules(table.rule)
        ]
    if type_ and len(rules) > 1:
        raise at("type").error("stands beside several rules. Give each rule a table of its own.")
    for rule in rules:
        if table.mandatory and not rule.mandatory:
            raise at("mandatory").error("is true, but the rule says OPTIONAL. Remove one.")
        yield _Entry(location, table, type_ or rule.alternatives[0].types[0], rule, modes)


def _type_named(mission: Mission, given: str) -> str:
    """Return a type's declared spelling. If only another mission has it, the error says how to borrow it."""
    if given not in mission.selectable_named:
        other = next((owner for owner in mission.neighbours.values() if given in owner.type_named), None)
        if other:
            raise QueryError(
                f"{given} is a type of {other.name}. Declare it here too, or to take that mission's products,"
                f' add borrows.{other.name} = ["{other.type_named(given)}"] at the top.'
            )
    return mission.selectable_named(given)


def _canonical_alternative(mission: Mission, alternative: Alternative) -> Alternative:
    """Check an alternative's types and class, and return it with their declared spellings.

    One that names no class takes the first of the mission that has its type.
    """
    owners = [mission.owner_of(_type_named(mission, type_)) for type_ in alternative.types]
    classes = {
        owner.class_named(alternative.file_class) if alternative.file_class else owner.file_classes[0]
        for owner in owners
    }
    if len(classes) > 1:
        raise QueryError(
            f"The types of {alternative.subject} differ in their default class. Give a fileClass."
        )
    if classes != {mission.file_classes[0]}:
        alternative = replace(alternative, file_class=classes.pop())
    return mission.canonical_rule(Rule(alternatives=(alternative,))).alternatives[0]


def _processor(
    mission: Mission, shared: _Shared, name: str, table: _ProcessorTable, location: TomlLocation
) -> Processor:
    """Build a processor. A mode in which an input needs a policy that we lack gets a refusal."""
    modes, job_order = _modes(mission, table, location), _job_order(name, table.job_order)
    entries = [
        entry
        for number, given in enumerate(table.inputs)
        for entry in _entries(mission, given, tuple(modes), location.at("inputs", number))
    ]
    for entry in entries:
        if not any(entry.table.versions.within(modes[mode].versions) for mode in entry.modes):
            known = ", ".join(dict.fromkeys(str(modes[mode].versions) for mode in entry.modes))
            raise entry.location.error(f"is in none of the processor's versions, {known}. Correct its range.")
    versions: dict[str, dict[VersionRange, RuleSet]] = {}
    refusals = {}
    for mode, declared in modes.items():
        of_mode = [entry for entry in entries if mode in entry.modes]
        if lacking := next((e for e in of_mode if e.table.unsupported is not None and not e.rule), None):
            refusals[mode] = (
                f"{name} cannot be resolved in {mode}: {lacking.type} needs the policy"
                f" {lacking.table.unsupported}, which auxstage lacks. Give that input a rule in"
                f" {location.file.name}."
            )
            continue
        inputs = [(e, _input(mission, e, shared.get((e.type, mode)), mode, job_order)) for e in of_mode]
        one_of = [
            (location.at("one_of", number), _group(mission, group, location.at("one_of", number)))
            for number, group in enumerate(table.one_of)
        ]
        versions[mode] = {
            part: _rule_set(name, mode, part, inputs, one_of)
            for part in declared.versions.split_by(entry.table.versions for entry in of_mode)
        }
    has_versions = any(part != ALL_VERSIONS for parts in versions.values() for part in parts)
    return Processor(
        name=name,
        description=table.description,
        job_order=job_order,
        rule_sets={mode: list(parts.values())[-1] for mode, parts in versions.items()},
        refusals=refusals,
        versions=versions if has_versions else {},
        in_use_with={mode: declared.in_use_with for mode, declared in modes.items() if declared.in_use_with},
    )


def _modes(mission: Mission, table: _ProcessorTable, location: TomlLocation) -> dict[str, _Mode]:
    """Return a processor's modes by name. A mode's table narrows the processor's versions."""
    modes: dict[str, _Mode] = {}
    for number, given in enumerate(table.modes or mission.modes):
        at = location.at("modes") if isinstance(given, str) else location.at("modes", number)
        own = _ModeTable.read({"name": given} if isinstance(given, str) else given, at)
        if (versions := own.versions.within(table.versions)) is None:
            raise at.error(f"is in none of the processor's versions, {table.versions}. Correct its range.")
        with (at if own.in_use_with else location).at("in_use_with").locate_errors():
            mode = _Mode(versions, tuple(map(mission.type_named, own.in_use_with or table.in_use_with)))
        with at.locate_errors():
            if modes.setdefault(name := mission.mode_named(own.name), mode) != mode:
                raise QueryError(f"{name} is listed twice. Remove one.")
    return modes


def _rule_set(
    processor: str,
    mode: str,
    versions: VersionRange,
    inputs: Sequence[tuple[_Entry, Input]],
    one_of: Sequence[tuple[TomlLocation, tuple[str, ...]]],
) -> RuleSet:
    """Check and return the inputs of a mode in a range of versions, within which no input changes.

    `backup_for` and `one_of` may name an input that only other versions take. It is then left out of them.
    """
    taken = [(entry, each) for entry, each in inputs if entry.table.versions.holds(versions.since)]
    text = None if versions == ALL_VERSIONS else str(versions)
    where = f"{mode}, versions {text}" if text else mode
    _check_repeats(taken, where)
    types = [each.type for _, each in taken]
    known = [*types, *dict.fromkeys(each.type for _, each in inputs if each.type not in types)]
    for entry, each in taken:
        if each.backup_for:
            others = [type_ for type_ in known if type_ != each.type]
            _check_is_input(each.backup_for, others, where, entry.location.at("backup_for"))
    for location, group in one_of:
        for type_ in group:
            _check_is_input(type_, known, where, location)
    groups = (tuple(type_ for type_ in group if type_ in types) for _, group in one_of)
    return RuleSet(
        processor=processor,
        mode=mode,
        inputs=tuple(each for _, each in taken),
        one_of=tuple(filter(None, groups)),
        versions=text,
    )


def _job_order(name: str, table: _JobOrderTable) -> JobOrder:
    name = table.processor_name or name
    tasks = table.tasks or (_JobTaskTable(name=name),)
    return JobOrder(name, table.version, tuple(Task(t.name, t.version or table.version) for t in tasks))


def _input(mission: Mission, entry: _Entry, shared: _Entry | None, mode: str, job_order: JobOrder) -> Input:
    """Build an input for one mode.

    One without a rule of its own takes the shared rule and its options, and overrides those that it gives
    itself.
    """
    rule, max_age = entry.rule, entry.table.max_age
    options = entry.table.model_dump(include=_OPTIONS, exclude_none=True)
    if rule is None and shared:
        rule, options = shared.rule, shared.table.model_dump(include=_OPTIONS, exclude_none=True) | options
        max_age = shared.table.max_age if max_age is None else max_age
    if rule is None and not mission.selectable[entry.type].semi_static:
        raise entry.location.error(
            f"{entry.type} is dynamic and has no rule for {mode}. Write one here, or under [[rules]]."
        )
    if options.get("counts") is False:
        if entry.table.mandatory:
            raise entry.location.at("counts").error("is false, but the input is mandatory. Remove one.")
        options["mandatory"] = False
    if options.get("allow_gaps") and mission.selectable[entry.type].period != "steps":
        raise entry.location.at("allow_gaps").error(f"is for forecasts, and {entry.type} is none. Remove it.")
    if rule:
        rule = replace(rule, mandatory=options.setdefault("mandatory", rule.mandatory))
    if max_age is not None:
        if rule is None:
            raise entry.location.at("max_age").error("needs a rule: a table has no age. Remove it.")
        rule = replace(rule, max_age=max_age)
    if entry.table.class_of_mode:
        with entry.location.at("class_of_mode").locate_errors():
            rule = _for_class(rule, mission.owner_of(entry.type).class_named(mode))
    most = len(rule.alternatives) if rule else 1
    if options.get("nominal_steps", 1) > most:
        raise entry.location.at("nominal_steps").error(f"exceeds the rule's steps. Give at most {most}.")
    if "if_lost" in options:
        with entry.location.at("if_lost").locate_errors():
            options["if_lost"] = mission.owner_of(entry.type).class_named(options["if_lost"])
    names = [task.name for task in job_order.tasks]
    with entry.location.at("tasks").locate_errors():
        tasks = [task if task in names else NameLookup("task", names)(task) for task in entry.table.tasks]
    if "nominal_steps" in options:
        options["nominal_alternatives"] = options.pop("nominal_steps")
    return Input(type=entry.type, rule=rule, tasks=tuple(dict.fromkeys(tasks)), **options)


def _for_class(rule: Rule | None, file_class: str) -> Rule:
    """Return the rule with this class in each alternative that names none."""
    if rule is None:
        raise QueryError("needs a rule: the baseline already prefers the mode's class. Remove it.")
    alternatives = (replace(each, file_class=each.file_class or file_class) for each in rule.alternatives)
    return replace(rule, alternatives=tuple(alternatives))


def _check_repeats(inputs: Sequence[tuple[_Entry, Input]], mode: str) -> None:
    """Refuse a type that is an input twice, unless both name their tasks, as task tables may."""
    earlier: dict[str, Input] = {}
    for entry, each in inputs:
        first = earlier.setdefault(each.type, each)
        if first is not each and not (first.tasks and each.tasks):
            raise entry.location.error(
                f"{each.type} is an input twice in {mode}. Remove one, or give each its modes or tasks,"
                " or versions that do not overlap."
            )


def _group(mission: Mission, group: Sequence[str], location: TomlLocation) -> tuple[str, ...]:
    """Check a `one_of` group, and return its types in their declared spelling."""
    with location.locate_errors():
        members = tuple(dict.fromkeys(map(mission.selectable_named, group)))
    if len(members) < 2:
        raise location.error("needs two types or more. To require one, make it mandatory.")
    return members


def _check_is_input(type_: str, types: Sequence[str], mode: str, location: TomlLocation) -> None:
    if type_ not in types:
        others = f", or name one of {', '.join(types)}" if types else ""
        raise location.error(f"{type_} is no other input of the processor in {mode}. Add it{others}.")
    if types.count(type_) > 1:
        raise location.error(f"{type_} is an input twice in {mode}. Name a type that is there once.")
