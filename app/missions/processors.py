"""Turn the `rules` and `processors` of a mission's packs into rule sets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pydantic import Field

from auxstage.errors import QueryError
from auxstage.missions.mission import JobOrder, Mission, Processor, Task
from auxstage.missions.names import NameLookup, folded
from auxstage.missions.reading import TomlLocation
from auxstage.missions.tables import Length, Pack, Table
from auxstage.selection.rule_text import parse_rules
from auxstage.selection.rules import Alternative, Input, Rule, RuleSet

NO_VERSION = "00.00.00"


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
    max_age: Length | None = None
    """In place of the rule's MAXAGE."""


class _InputTable(_RuleTable):
    """The keys of a processor's input, which are those of a shared rule and two more."""

    tasks: tuple[str, ...] = ()
    unsupported: str | None = None
    """The policy that it needs and we lack."""


class _JobTaskTable(Table):
    name: str = Field(min_length=1)
    version: str | None = None


class _JobOrderTable(Table):
    processor_name: str | None = None
    version: str = NO_VERSION
    tasks: tuple[_JobTaskTable, ...] = ()


class _ProcessorTable(Table):
    description: str = ""
    modes: tuple[str, ...] | None = Field(None, min_length=1)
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
            if (first := locations.setdefault(folded(name), location)) != location:
                raise location.error(f"is also declared in {first}. Rename or remove one.")
            processors[name] = _processor(
                mission, shared, name, _ProcessorTable.read(given, location), location
            )
    return processors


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
    with location.at("modes").locate_errors():
        modes = tuple(dict.fromkeys(map(mission.mode_named, table.modes or mission.modes)))
    job_order = _job_order(name, table.job_order)
    entries = [
        entry
        for number, given in enumerate(table.inputs)
        for entry in _entries(mission, given, modes, location.at("inputs", number))
    ]
    rule_sets, refusals = {}, {}
    for mode in modes:
        of_mode = [entry for entry in entries if mode in entry.modes]
        if lacking := next((e for e in of_mode if e.table.unsupported is not None and not e.rule), None):
            refusals[mode] = (
                f"{name} cannot be resolved in {mode}: {lacking.type} needs the policy"
                f" {lacking.table.unsupported}, which auxstage lacks. Give that input a rule in"
                f" {location.file.name}."
            )
            continue
        inputs = tuple(_input(mission, e, shared.get((e.type, mode)), mode, job_order) for e in of_mode)
        _check_repeats(of_mode, inputs, mode)
        types = [each.type for each in inputs]
        for entry, each in zip(of_mode, inputs, strict=True):
            if each.backup_for:
                others = [type_ for type_ in types if type_ != each.type]
                _check_is_input(each.backup_for, others, mode, entry.location.at("backup_for"))
        one_of = tuple(
            _group(mission, group, types, mode, location.at("one_of", number))
            for number, group in enumerate(table.one_of)
        )
        rule_sets[mode] = RuleSet(processor=name, mode=mode, inputs=inputs, one_of=one_of)
    return Processor(
        name=name, description=table.description, job_order=job_order, rule_sets=rule_sets, refusals=refusals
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
    rule, keys = entry.rule, {"mandatory", "nominal_steps", "backup_for", "same_run", "if_lost"}
    max_age = entry.table.max_age
    options = entry.table.model_dump(include=keys, exclude_none=True)
    if rule is None and shared:
        rule, options = shared.rule, shared.table.model_dump(include=keys, exclude_none=True) | options
        max_age = shared.table.max_age if max_age is None else max_age
    if rule is None and not mission.selectable[entry.type].semi_static:
        raise entry.location.error(
            f"{entry.type} is dynamic and has no rule for {mode}. Write one here, or under [[rules]]."
        )
    if rule:
        rule = replace(rule, mandatory=options.setdefault("mandatory", rule.mandatory))
    if max_age is not None:
        if rule is None:
            raise entry.location.at("max_age").error("needs a rule: a table has no age. Remove it.")
        rule = replace(rule, max_age=max_age)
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


def _check_repeats(entries: Sequence[_Entry], inputs: Sequence[Input], mode: str) -> None:
    """Refuse a type that is an input twice, unless both name their tasks, as task tables may."""
    earlier: dict[str, Input] = {}
    for entry, each in zip(entries, inputs, strict=True):
        first = earlier.setdefault(each.type, each)
        if first is not each and not (first.tasks and each.tasks):
            raise entry.location.error(
                f"{each.type} is an input twice in {mode}. Remove one, or give each its modes or tasks."
            )


def _group(
    mission: Mission, group: Sequence[str], types: Sequence[str], mode: str, location: TomlLocation
) -> tuple[str, ...]:
    """Check a `one_of` group, and return its types in their declared spelling."""
    with location.locate_errors():
        members = tuple(dict.fromkeys(map(mission.selectable_named, group)))
    if len(members) < 2:
        raise location.error("needs two types or more. To require one, make it mandatory.")
    for type_ in members:
        _check_is_input(type_, types, mode, location)
    return members


def _check_is_input(type_: str, types: Sequence[str], mode: str, location: TomlLocation) -> None:
    if type_ not in types:
        others = f", or name one of {', '.join(types)}" if types else ""
        raise location.error(f"{type_} is no other input of the processor in {mode}. Add it{others}.")
    if types.count(type_) > 1:
        raise location.error(f"{type_} is an input twice in {mode}. Name a type that is there once.")
