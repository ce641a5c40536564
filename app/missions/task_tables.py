"""Read a task table of ESA's generic processor interface."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta
from decimal import Decimal
from pathlib import Path
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from auxstage.errors import QueryError, unknown
from auxstage.missions.reading import decode
from auxstage.selection.times import parse_duration

ALWAYS = "ALWAYS"
_ORIGINAL_TAG = "tag as written"
_ORIGINS = ("DB", "PROC", "LOG")
_TRUTHS = {"yes": True, "true": True, "no": False, "false": False}


class TaskTableError(Exception):
    """A task table cannot be read. The message names the file, where in it, the cause and the remedy."""


@dataclass(frozen=True, kw_only=True)
class TaskAlternative:
    """One `Alternative` element of an input. Its policy is as written, and may be one that we lack."""

    type: str
    policy: str
    t0: timedelta
    t1: timedelta
    unread: tuple[str, ...]
    """Its further elements, such as `minResults`."""


@dataclass(frozen=True, kw_only=True)
class TaskInput:
    """One `Input` element of a task, with any reference to an earlier input followed."""

    mode: str
    mandatory: bool
    alternatives: tuple[TaskAlternative, ...]
    """Those of origin DB, in their order."""
    has_other_origin: bool


@dataclass(frozen=True)
class TaskTableTask:
    """One `Task` element, with its inputs."""

    name: str
    version: str
    inputs: tuple[TaskInput, ...]


@dataclass(frozen=True)
class TaskTable:
    """What a task table says of a processor's tasks and their inputs."""

    processor_name: str
    version: str
    tasks: tuple[TaskTableTask, ...]


def read_task_table(path: Path) -> TaskTable:
    """Read a task table from an XML file, or raise `TaskTableError`."""
    try:
        return _table(_root(path))
    except TaskTableError as error:
        raise TaskTableError(f"{path}: {error}") from None


def _root(path: Path) -> Element:
    """Parse the file, and return its root with every tag in lower case and without a namespace."""
    try:
        # An editor may leave blank lines above the declaration, where XML allows none.
        content = path.read_bytes().removeprefix(b"\xef\xbb\xbf").lstrip(b" \t\r\n")
        # The parser goes by the declaration, which an editor that saves as UTF-16 leaves as it was.
        text = decode(content, "utf_16")
        root = ElementTree.fromstring(text.lstrip() if text else content)
    except OSError as error:
        raise TaskTableError(f"{error.strerror}. Name a task table that can be read.") from None
    except DefusedXmlException:
        raise TaskTableError("declares XML entities. Write their values out.") from None
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise TaskTableError(f"is not XML: {error}. Correct it, or fetch it again.") from None
    # Missions differ in namespaces and in letter case.
    for element in root.iter():
        element.attrib[_ORIGINAL_TAG] = element.tag.rpartition("}")[2]
        element.tag = element.attrib[_ORIGINAL_TAG].lower()
    return root


def _table(root: Element) -> TaskTable:
    if not (tasks := list(root.iter("task"))):
        raise TaskTableError("has no Task. Give a task table, such as an Ipf_Task_Table, not a job order.")
    version = _text(root, "Version", "the table")
    known: dict[str, TaskInput] = {}
    read = []
    for number, task in enumerate(tasks, 1):
        name = _text(task, "Name", f"task {number}")
        inputs = [
            _input(element, known, f"task {name}, input {count}")
            for count, element in enumerate(task.iter("input"), 1)
        ]
        read.append(TaskTableTask(name, _text(task, "Version", name, version), tuple(inputs)))
    return TaskTable(_text(root, "Processor_Name", "the table"), version, tuple(read))


def _input(element: Element, known: dict[str, TaskInput], where: str) -> TaskInput:
    """Read an input. `known` has the earlier inputs by id, and gains this one if it has an id."""
    listed = list(element.iter("alternative"))
    if (ref := element.get("ref", "").strip()) and not listed:
        if ref not in known:
            advice = unknown("ref", ref, known) if known else f"No earlier input has the id {ref!r}. Add it."
            raise TaskTableError(f"{where}: {advice}")
        read = known[ref]
    elif listed:
        ordered = sorted(listed, key=lambda each: _order(each, where) if len(listed) > 1 else 0)
        ours = [each for each in ordered if _choice(each, "Origin", _ORIGINS, where) == "DB"]
        read = TaskInput(
            mode=ALWAYS,
            mandatory=_is_mandatory(element, where),
            alternatives=tuple(_alternative(each, where) for each in ours),
            has_other_origin=len(ours) < len(listed),
        )
    else:
        raise TaskTableError(f"{where} has neither an Alternative nor a ref. Add one.")
    # A reference may have a mode and a need of its own.
    read = replace(read, mode=_text(element, "Mode", where, read.mode))
    if element.find("mandatory") is not None:
        read = replace(read, mandatory=_is_mandatory(element, where))
    if (id_ := element.get("id", "").strip()) and known.setdefault(id_, read) != read:
        raise TaskTableError(f"{where}: an earlier input has the id {id_!r}, and differs. Rename one.")
    return read


def _is_mandatory(element: Element, where: str) -> bool:
    return _TRUTHS[_choice(element, "Mandatory", tuple(_TRUTHS), where)]


def _alternative(element: Element, where: str) -> TaskAlternative:
    read = ("order", "origin", "retrieval_mode", "t0", "t1", "file_type", "file_name_type")
    return TaskAlternative(
        type=_text(element, "File_Type", where),
        policy=_text(element, "Retrieval_Mode", where),
        t0=_margin(element, "T0", where),
        t1=_margin(element, "T1", where),
        unread=tuple(
            f"{e.get(_ORIGINAL_TAG)} {(e.text or '').strip()}".strip() for e in element if e.tag not in read
        ),
    )


def _order(element: Element, where: str) -> int:
    text = _text(element, "Order", where)
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise TaskTableError(f"{where}: Order is {text!r}. Give a whole number.")
    return int(text)


def _margin(element: Element, tag: str, where: str) -> timedelta:
    text = _text(element, tag, where)
    unit = next((e.get("units") or e.get("unit") for e in element.findall(tag.lower())), None) or "s"
    is_number = re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?", text)
    if not is_number or unit.lower() not in ("s", "sec", "secs", "second", "seconds"):
        raise TaskTableError(f"{where}: {tag} is {text!r} ({unit}). Give seconds, as in 8.8 or -1.")
    try:
        return parse_duration(f"{Decimal(text):.6f}s")
    except QueryError:
        raise TaskTableError(f"{where}: {tag} is {text}, which is too long. Give fewer seconds.") from None


def _choice(element: Element, tag: str, choices: tuple[str, ...], where: str) -> str:
    """Return which of `choices` a child element holds, in any letter case."""
    text = _text(element, tag, where)
    for choice in choices:
        if text.lower() == choice.lower():
            return choice
    raise TaskTableError(f"{where}: {unknown(tag, text, choices)}")


def _text(element: Element, tag: str, where: str, default: str = "") -> str:
    """Return the text of a child element, or else `default`. Without either, it is a mistake."""
    if text := element.findtext(tag.lower(), "").strip() or default:
        return text
    raise TaskTableError(f"{where} has no {tag}. Add it.")
