"""Write a task table as a mission pack."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tomlkit

from auxstage.errors import QueryError
from auxstage.missions.names import folded
from auxstage.missions.task_tables import ALWAYS, TaskInput, TaskTable
from auxstage.selection.policies import policy_named
from auxstage.selection.rules import Alternative, Rule

_LIMITS = (
    "Outputs, configuration files and parameters are not taken over. Give `stage` a job order that has them.",
    "Only NetCDF and text can be delivered. For XML, zip, binary and folders, use `auxstage register`.",
)
_NO_MODES = f"The table names no mode, so its one mode is {ALWAYS}. To ask by your own, import with --mode."


@dataclass(frozen=True, kw_only=True)
class ImportedPack:
    """The text of a pack that was made from a task table, with what the operator should know of it."""

    mission: str
    processor: str
    modes: tuple[str, ...]
    types: tuple[str, ...]
    text: str
    warnings: tuple[str, ...]
    faults: tuple[str, ...]
    """Mandatory inputs that have no rule. The service refuses to resolve in their modes."""
    hints: tuple[str, ...]


@dataclass
class _Notes:
    warnings: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


def as_name(text: str) -> str:
    """Turn any text into a name that a pack accepts, with `_` for the characters that it may not have."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", text).lstrip("_-")


def as_pack(
    table: TaskTable, source: Path, *, mission: str, processor: str, more_modes: Sequence[str] = ()
) -> ImportedPack:
    """Return the pack that declares a task table's processor, types and rules.

    Its modes are those that the table names, and `more_modes`. `source` is only named in a comment.
    """
    given = [*(each.mode for task in table.tasks for each in task.inputs), *more_modes]
    modes = _unique(mode for mode in map(_mode, given) if mode != ALWAYS) or (ALWAYS,)
    task_names = _unique(task.name for task in table.tasks)
    notes, inputs = _Notes(), []
    tasks_by_input = _tasks_by_input(table, modes)
    for (each, tasks), its_modes in _modes_by_input(tasks_by_input).items():
        if entry := _entry(each, its_modes, notes):
            # A pack may list a type twice in a mode only if both entries name their tasks.
            is_repeated = any(
                other != each
                and other.alternatives[0].type == each.alternatives[0].type
                and mode in its_modes
                for other, mode in tasks_by_input
            )
            if its_modes != modes:
                entry["modes"] = list(its_modes)
            if tasks != task_names or is_repeated:
                entry["tasks"] = list(tasks)
            inputs.append(entry)
    for name in task_names:
        if len({task.inputs for task in table.tasks if task.name == name}) > 1:
            notes.warnings.append(f"Several tasks are named {name}, and each gets the inputs of them all.")

    types = tuple(
        sorted({alternative.type for each, _ in tasks_by_input for alternative in each.alternatives})
    )
    hints = (*_LIMITS, _NO_MODES) if modes == (ALWAYS,) else _LIMITS
    pack = tomlkit.document()
    for line in (f"Imported from {source.name}.", *_unique((*notes.faults, *notes.warnings)), *hints):
        pack.add(tomlkit.comment("".join(char if char.isprintable() else "?" for char in line)))
    pack.update(name=mission, modes=list(modes), opaque_types=_column(types))
    tasks_ = [tomlkit.inline_table().add("name", t.name).add("version", t.version) for t in table.tasks]
    job_order = {"processor_name": table.processor_name, "version": table.version, "tasks": _column(tasks_)}
    pack["processors"] = {processor: {"modes": list(modes), "job_order": job_order, "inputs": inputs}}
    return ImportedPack(
        mission=mission,
        processor=processor,
        modes=modes,
        types=types,
        text=tomlkit.dumps(pack),
        warnings=_unique(notes.warnings),
        faults=_unique(notes.faults),
        hints=hints,
    )


def _tasks_by_input(table: TaskTable, modes: Sequence[str]) -> dict[tuple[TaskInput, str], tuple[str, ...]]:
    """Return, by input and mode, the tasks that take it. What several take alike is selected once."""
    tasks_by_input: dict[tuple[TaskInput, str], tuple[str, ...]] = {}
    for task in table.tasks:
        for each in task.inputs:
            for mode in modes:
                if each.alternatives and _mode(each.mode) in (mode, ALWAYS):
                    key = replace(each, mode=ALWAYS), mode
                    tasks_by_input[key] = _unique((*tasks_by_input.get(key, ()), task.name))
    return tasks_by_input


def _modes_by_input(
    tasks_by_input: dict[tuple[TaskInput, str], tuple[str, ...]],
) -> dict[tuple[TaskInput, tuple[str, ...]], tuple[str, ...]]:
    """Return, by input and its tasks, the modes in which they take it."""
    modes: dict[tuple[TaskInput, tuple[str, ...]], tuple[str, ...]] = {}
    for (each, mode), tasks in tasks_by_input.items():
        modes[each, tasks] = (*modes.get((each, tasks), ()), mode)
    return modes


def _entry(each: TaskInput, modes: Sequence[str], notes: _Notes) -> dict[str, Any]:
    """Return the pack's table for one input, and note what could not be carried over.

    policies that we lack   result
    none                    the whole rule
    some                    the rule without those; all fallbacks, if the first is among them
    all, if optional        an empty table: the input is left out
    all, if mandatory       an `unsupported` input, which makes its modes be refused
    """
    type_, supported, lacking = each.alternatives[0].type, [], []
    for alternative in each.alternatives:
        if alternative.unread:
            notes.warnings.append(f"{alternative.type}: not applied: {', '.join(alternative.unread)}.")
        try:
            policy = policy_named(alternative.policy)
        except QueryError:
            lacking.append(alternative)
        else:
            supported.append(
                Alternative(types=(alternative.type,), policy=policy, t0=alternative.t0, t1=alternative.t1)
            )
    mandatory = each.mandatory and not each.has_other_origin
    if mandatory != each.mandatory:
        notes.warnings.append(f"{type_}: imported as optional, since a task may make an alternative to it.")
    if not supported:
        policies = " or ".join(_unique(alternative.policy for alternative in lacking))
        cause = f"{type_} needs the policy {policies}, which auxstage lacks."
        if not mandatory:
            notes.warnings.append(f"{cause} This optional input is left out. To have it, write its rule.")
            return {}
        notes.faults.append(f"{cause} Write its rule in the pack: until then {', '.join(modes)} is refused.")
        return {"type": type_, "unsupported": policies}

    for alternative in lacking:
        notes.warnings.append(
            f"{type_}: the alternative {alternative.type} needs the policy {alternative.policy}, which"
            " auxstage lacks. It is left out. To have it, add it to the rule."
        )
    entry: dict[str, Any] = {"rule": Rule(alternatives=tuple(supported), mandatory=mandatory).text}
    if each.alternatives[0] in lacking:
        # What is left are fallbacks, and must not pass for nominal.
        entry |= {"type": type_, "nominal_steps": 0}
    return entry


def _mode(text: str) -> str:
    return folded(as_name(text))


def _unique(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))


def _column(values: Iterable[Any]) -> Any:
    """Return a TOML array that is written with one value on each line."""
    array = tomlkit.array()
    array.extend(values)
    return array.multiline(True)
