"""Reading and filling Thin Layer job orders. A new one is made by filling a blank one."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from difflib import get_close_matches
from pathlib import Path
from xml.dom.minidom import Element

from auxstage.client.answers import File, Input, Resolution, Task
from auxstage.client.errors import UsageError
from auxstage.client.order_granule import entries_of, granule_of
from auxstage.client.text import read_text
from auxstage.client.xml_tree import add, children, ensure, find, parse, serialise, set_text, text_of
from auxstage.selection.times import open_end

_MODE = "Processing_Mode"
# The mode of a task table that names none. It says nothing of the mode that the processor runs in.
_ANY_MODE = "ALWAYS"
# DLR's job orders give this one name to all its processors. The type of the output tells which is meant.
_SHARED_NAME = "UPAS-L2"
_LEVEL_2 = "L2__"
_BLANK_CONFIGURATION = {
    "Stdout_Log_Level": "INFO",
    "Stderr_Log_Level": "WARNING",
    "Test": "false",
    "Breakpoint_Enable": "false",
    "Processing_Station": "",
    "Acquisition_Station": "",
}


@dataclass(frozen=True)
class Additions:
    """The caller's own inputs and outputs, by type, and parameters. The service knows none of them."""

    inputs: Mapping[str, Sequence[Path]] = field(default_factory=dict)
    outputs: Mapping[str, Path] = field(default_factory=dict)
    parameters: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _InputFile:
    """A file as a job order lists it: its path and its validity."""

    path: Path
    start: datetime | None
    stop: datetime | None


class JobOrder:
    """A job order's XML, edited in place so that whatever staging does not set is kept."""

    def __init__(self, root: Element, origin: str) -> None:
        self._root, self._origin = root, origin
        self._tasks = children(find(root, "List_of_Ipf_Procs"), "Ipf_Proc")
        configuration = find(root, "Ipf_Conf")
        if not configuration or not self._tasks:
            raise UsageError(f"{origin}: has no Ipf_Conf or no Ipf_Proc. Give a Thin Layer job order.")
        self._configuration = configuration

    @classmethod
    def read(cls, path: Path) -> "JobOrder":
        """Read a job order from a file, or raise `UsageError`."""
        # Not as bytes: the parser refuses UTF-32, and any file whose declaration and bytes disagree.
        return cls(parse(read_text(path), str(path)), str(path))

    @classmethod
    def blank(cls, resolution: Resolution) -> "JobOrder":
        """Return a job order for the resolution's processor and tasks, with no inputs yet."""
        heading, root = resolution.job_order, parse("<Ipf_Job_Order/>", "")
        configuration, tasks = add(root, "Ipf_Conf"), add(root, "List_of_Ipf_Procs")
        values = {"Processor_Name": heading.processor_name, "Version": heading.version or ""}
        for name, value in (values | _BLANK_CONFIGURATION).items():
            set_text(add(configuration, name), value)
        add(configuration, "Sensing_Time")
        add(configuration, "Config_Files")
        for task in heading.tasks or [Task(name=heading.processor_name, version=heading.version)]:
            element = add(tasks, "Ipf_Proc")
            set_text(add(element, "Task_Name"), task.name)
            set_text(add(element, "Task_Version"), task.version or "")
        _update_count(tasks, "Ipf_Proc")
        return cls(root, "The job order")

    def query(self, inputs: Mapping[str, Sequence[Path]] | None = None) -> dict[str, str | None]:
        """Return the processor, mode, start and stop that it names, each empty if it names none.

        An open or empty end of the sensing time is taken from its radiances, of which the caller's `inputs`
        replace those of their types. The key `version` has the processor's version, or None.
        """
        granule = granule_of(self._tasks, inputs or {})
        implied = map(_format_time, granule) if granule else ("", "")
        start, stop = (
            stated if stated and not open_end(stated) else other
            for stated, other in zip(self._sensing_time(), implied, strict=True)
        )
        return {
            "processor": self._processor_name(),
            "mode": self._mode(),
            "start": start,
            "stop": stop,
            "version": self._version(),
        }

    def processor_by_output(self) -> str | None:
        """Return the processor that makes its one Level 2 output, if it has the name that DLR's all share."""
        made = {_fold(type_) for type_ in self._types("Output") if type_.upper().startswith(_LEVEL_2)}
        is_shared = _fold(self._processor_name()) == _SHARED_NAME
        return made.pop().removeprefix(_LEVEL_2) if is_shared and len(made) == 1 else None

    def fill(
        self, resolution: Resolution, path_of: Callable[[File], Path], additions: Additions
    ) -> list[str]:
        """Write the resolution's granule and files, and the caller's additions, into it. Return warnings."""
        self._check(resolution, additions)
        warnings = [
            *self._near_misses(additions),
            *self._set_granule(resolution, additions),
            *self._other_processor(resolution),
        ]
        for name, value in additions.parameters.items():
            self._set_parameter(name, value)
        for task in self._tasks:
            outputs = ensure(task, "List_of_Outputs")
            _list_resolved(
                ensure(task, "List_of_Inputs", outputs), _inputs_of_task(resolution, task), path_of
            )
        for type_, paths in additions.inputs.items():
            listed = [_InputFile(path, resolution.start, resolution.stop) for path in paths]
            for task in self._tasks_with("Input", type_) or self._tasks:
                _list_input(ensure(task, "List_of_Inputs"), type_, listed)
        for type_, path in additions.outputs.items():
            for task in self._tasks_with("Output", type_) or [self._tasks[-1]]:
                output = _entry(ensure(task, "List_of_Outputs"), "Output", type_)
                set_text(ensure(output, "File_Name"), str(path))
        for task in self._tasks:
            _update_count(ensure(task, "List_of_Inputs"), "Input")
            _update_count(ensure(task, "List_of_Outputs"), "Output")
        return warnings

    def to_bytes(self) -> bytes:
        """Return the job order as indented XML in UTF-8."""
        return serialise(self._root)

    def _check(self, resolution: Resolution, additions: Additions) -> None:
        """Raise `UsageError` if no task takes an input, or an addition contradicts the resolution."""
        taken = {input_.type for task in self._tasks for input_ in _inputs_of_task(resolution, task)}
        for input_ in resolution.inputs:
            if input_.products and input_.type not in taken:
                raise UsageError(
                    f"{self._origin}: has no task {' or '.join(input_.tasks)} to take {input_.type}."
                    f" Give a job order of {resolution.processor}."
                )
            for product in input_.products:
                if _fold(product.type) in map(_fold, additions.inputs):
                    raise UsageError(f"The resolution gives {product.type} already. Leave your own out.")
        if resolution.mode not in (_ANY_MODE, additions.parameters.get(_MODE, resolution.mode)):
            raise UsageError(f"{_MODE} is the resolution's mode, {resolution.mode}. Leave the parameter out.")

    def _near_misses(self, additions: Additions) -> Iterator[str]:
        """Yield a warning for each added name that looks like a misspelling of one in the job order.

        A mistyped name adds an entry, and leaves the one that was meant as it is.
        """
        parameters = [
            text_of(parameter, "Name") for parameter in children(self._parameters(), "Processing_Parameter")
        ]
        for kind, given, known, key in (
            ("input", additions.inputs, self._types("Input"), _fold),
            ("output", additions.outputs, self._types("Output"), _fold),
            ("parameter", additions.parameters, parameters, str),
        ):
            untouched = {_fold(name): name for name in known if key(name) not in map(key, given)}
            for name in (name for name in given if key(name) not in map(key, known)):
                if nearest := get_close_matches(_fold(name), untouched, n=1, cutoff=0.8):
                    yield (
                        f"{self._origin}: has no {kind} {name}, so it is added."
                        f" Did you mean {untouched[nearest[0]]}?"
                    )

    def _types(self, kind: str) -> list[str]:
        return [text_of(entry, "File_Type") for entry in entries_of(self._tasks, kind)]

    def _processor_name(self) -> str:
        return text_of(self._configuration, "Processor_Name")

    def _version(self) -> str | None:
        # We write 00.00.00 where no version is known, and a template may have a word.
        version = text_of(self._configuration, "Version")
        return version if any(_numbers(version)) else None

    def _mode(self) -> str:
        return text_of(self._parameter(_MODE), "Value")

    def _sensing_time(self) -> tuple[str, str]:
        sensing = find(self._configuration, "Sensing_Time")
        return text_of(sensing, "Start"), text_of(sensing, "Stop")

    def _set_granule(self, resolution: Resolution, additions: Additions) -> list[str]:
        """Set the mode and the sensing time. Return warnings if it named others."""
        named_mode = self._mode()
        mode = named_mode if named_mode and resolution.mode == _ANY_MODE else resolution.mode
        changes = [("mode", named_mode, mode)] if named_mode else []
        sensing = ensure(self._configuration, "Sensing_Time")
        granule = resolution.start, resolution.stop
        # An open end tells the processor to take the whole radiance. A time could cut off scan lines.
        is_whole = granule_of(self._tasks, additions.inputs) == granule
        for name, named, time in zip(("Start", "Stop"), self._sensing_time(), granule, strict=True):
            if not (is_whole and open_end(named)):
                set_text(ensure(sensing, name), _format_time(time))
                # The times of a template that are left to be filled are empty, or words.
                if named[:8].isdigit():
                    changes.append((name.lower(), named, _format_time(time)))
        self._set_parameter(_MODE, mode)
        return [
            f"{self._origin}: its {name} {old} is now {new}. Check its own inputs and outputs."
            for name, old, new in changes
            if old != new
        ]

    def _other_processor(self, resolution: Resolution) -> Iterator[str]:
        """Yield a warning if it is for another processor than the resolution, or another version."""
        named, version, heading = self._processor_name(), self._version(), resolution.job_order
        if _fold(named) != _fold(resolution.processor):
            named = self.processor_by_output() or named
        if _fold(named) not in ("", _fold(resolution.processor), _fold(heading.processor_name)):
            yield f"{self._origin}: is for {named}, but now lists inputs of {resolution.processor}."
        elif version and any(resolved := _numbers(heading.version or "")) and _numbers(version) != resolved:
            yield f"{self._origin}: is for version {version}, but now lists inputs of {heading.version}."

    def _parameters(self) -> Element:
        listed = find(self._configuration, "List_of_Dynamic_Processing_Parameters")
        return listed or ensure(self._configuration, "Dynamic_Processing_Parameters")

    def _parameter(self, name: str) -> Element | None:
        parameters = children(self._parameters(), "Processing_Parameter")
        return next((parameter for parameter in parameters if text_of(parameter, "Name") == name), None)

    def _set_parameter(self, name: str, value: str) -> None:
        parameter = self._parameter(name) or add(self._parameters(), "Processing_Parameter")
        set_text(ensure(parameter, "Name"), name)
        set_text(ensure(parameter, "Value"), value)
        if self._parameters().hasAttribute("count"):
            _update_count(self._parameters(), "Processing_Parameter")

    def _tasks_with(self, kind: str, type_: str) -> list[Element]:
        return [task for task in self._tasks if _entries(find(task, f"List_of_{kind}s"), kind, [type_])]


def _inputs_of_task(resolution: Resolution, task: Element) -> list[Input]:
    """Return the resolution's inputs that this task takes."""
    return [
        input_
        for input_ in resolution.inputs
        if not input_.tasks or text_of(task, "Task_Name") in input_.tasks
    ]


def _list_resolved(parent: Element, inputs: Sequence[Input], path_of: Callable[[File], Path]) -> None:
    """List the resolved files by product type, and remove the entries of types that now have none."""
    by_type: dict[str, dict[_InputFile, None]] = {}
    for product in (product for input_ in inputs for product in input_.products):
        for file in product.files:
            listed = _InputFile(path_of(file), file.validity_start, file.validity_stop)
            by_type.setdefault(product.type, {})[listed] = None
    # An earlier filling may have listed the type of any alternative.
    resolved_types = {type_ for input_ in inputs for type_ in (input_.type, *input_.types)}
    for stale in _entries(parent, "Input", set(map(_fold, resolved_types)) - set(map(_fold, by_type))):
        parent.removeChild(stale)
    for type_, files in by_type.items():
        _list_input(parent, type_, list(files))


def _list_input(parent: Element, type_: str, files: Sequence[_InputFile]) -> None:
    """Make these files the only ones that are listed for this type."""
    entry = _entry(parent, "Input", type_)
    for stale in children(entry, "File_Name"):
        entry.removeChild(stale)
    # A forecast file has two validities if a younger run has some steps from its middle.
    paths = dict.fromkeys(file.path for file in files)
    names = _renew(ensure(entry, "List_of_File_Names"), "File_Name", len(paths))
    for name, path in zip(names, paths, strict=True):
        set_text(name, str(path))
    # Other missions' job orders name each file again, with its validity.
    if intervals := find(entry, "List_of_Time_Intervals"):
        for interval, file in zip(_renew(intervals, "Time_Interval", len(files)), files, strict=True):
            set_text(
                add(interval, "Start"), _format_time(file.start) if file.start else "00000000_000000000000"
            )
            set_text(add(interval, "Stop"), _format_time(file.stop) if file.stop else "99999999_999999999999")
            set_text(add(interval, "File_Name"), str(file.path))


def _entries(parent: Element | None, kind: str, types: Collection[str]) -> list[Element]:
    wanted = set(map(_fold, types))
    return [entry for entry in children(parent, kind) if _fold(text_of(entry, "File_Type")) in wanted]


def _entry(parent: Element, kind: str, type_: str) -> Element:
    """Return the one input or output of a type, added if it is missing. It keeps its position."""
    entry, *repeats = _entries(parent, kind, [type_]) or [add(parent, kind)]
    for repeat in repeats:
        parent.removeChild(repeat)
    if len(text_of(entry, "File_Type")) <= len(type_):
        set_text(ensure(entry, "File_Type"), type_)
    name_type = text_of(entry, "File_Name_Type")
    # An output may be a folder or a stem, and missions spell the word in their own ways.
    if not name_type or (kind == "Input" and name_type.upper() != "PHYSICAL"):
        set_text(ensure(entry, "File_Name_Type"), "Physical" if name_type.istitle() else "PHYSICAL")
    return entry


def _renew(parent: Element, name: str, count: int) -> list[Element]:
    """Replace the children of this name with `count` empty ones, and return those."""
    for stale in children(parent, name):
        parent.removeChild(stale)
    parent.setAttribute("count", str(count))
    return [add(parent, name) for _ in range(count)]


def _update_count(parent: Element, name: str) -> None:
    """Set the `count` attribute to the number of children of this name."""
    parent.setAttribute("count", str(len(children(parent, name))))


def _fold(name: str) -> str:
    """Return a type's or processor's name without its padding and case, for comparing."""
    return name.rstrip("_").upper()


def _format_time(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y%m%d_%H%M%S%f}".zfill(21)


def _numbers(version: str) -> list[int]:
    """Return the parts of a version, so that 1.3.2 and 01.03.02 compare equal."""
    return [int(part) for part in re.findall(r"[0-9]{1,9}", version)]
