"""Processors' configuration files: key-value lists, Fortran namelists and DISAMAR files. Only ever read."""

import re
from dataclasses import dataclass

from auxstage.converters.configuration import differences, disamar, key_value, namelist
from auxstage.converters.configuration.findings import LineFindings
from auxstage.converters.configuration.text import is_xml, read_text, recognises
from auxstage.converters.interface import Change, Source

__all__ = ["SYNTAXES", "Configuration", "compare", "read", "read_text", "recognises"]

SYNTAXES = ("key-value", "namelist", "disamar")
MAX_LINES = 100_000
MAX_LINE_LENGTH = 100_000

_PARSERS = {"key-value": key_value.parse, "namelist": namelist.parse, "disamar": disamar.parse}
_CALLED = {"key-value": "a key-value list", "namelist": "a Fortran namelist", "disamar": "a DISAMAR file"}
_HALLMARKS = {
    "namelist": re.compile(r"^[ \t]*[&$][A-Za-z]", re.MULTILINE),
    "disamar": re.compile(r"^[ \t]*(SECTION|subsection)[ \t]+\w", re.MULTILINE),
    "key-value": re.compile(r"^[ \t]*[\w.]+[ \t]*=", re.MULTILINE),
}


@dataclass(frozen=True)
class Configuration:
    keys: dict[str, str]
    """Flat keys, with values from which comments and layout are gone."""
    warnings: tuple[str, ...]


def read(source: Source, syntax: str) -> Configuration:
    """Parse the file, or raise one `InputError` with all its faults."""
    if syntax not in SYNTAXES:
        raise ValueError(f"syntax must be one of {', '.join(SYNTAXES)}, not {syntax!r}")
    text = read_text(source)
    if text.count("\n", 0, -1) >= MAX_LINES:
        raise source.error(f"has more than {MAX_LINES:,} lines. Check that it is the configuration file.")
    found = LineFindings(text.split("\n"))
    for number, line in enumerate(found.lines, 1):
        if len(line) > MAX_LINE_LENGTH:
            raise source.error(
                f"line {number}: longer than {MAX_LINE_LENGTH:,} characters. Check the file and its type."
            )
    keys = _PARSERS[syntax](_without_conflict_markers(found), found)
    if keys and not found.faults:
        return Configuration(keys, tuple(f"{source.name}: {told}" for told in found.warning_messages()))
    if other := _other_syntax(text, syntax):
        number, called = other
        found = LineFindings(found.lines)
        found.fault(number, f"this looks like {called}, not {_CALLED[syntax]}", "Check the file and its type")
    if not found.faults:
        raise source.error(f"line 1: the file sets no key. Give {_CALLED[syntax]} with its settings.")
    raise source.error(*found.fault_messages())


def compare(old: Source, new: Source, syntax: str | None) -> list[Change]:
    """What changed: keys, or lines when there is no syntax."""
    if syntax is None:
        return differences.of_lines(read_text(old), read_text(new))
    return differences.of_keys(read(old, syntax).keys, read(new, syntax).keys)


def _without_conflict_markers(found: LineFindings) -> list[str]:
    lines = list(found.lines)
    in_conflict = False
    for number, line in enumerate(found.lines, 1):
        marker = line[:8].rstrip()
        # Outside a conflict, a row of equals signs may be a ruler.
        if marker in ("<<<<<<<", ">>>>>>>") or (in_conflict and marker in ("=======", "|||||||")):
            in_conflict = marker != ">>>>>>>"
            found.fault(number, "a merge conflict's marker", "Resolve the conflict")
            lines[number - 1] = ""
    return lines


def _other_syntax(text: str, syntax: str) -> tuple[int, str] | None:
    """The line that shows a faulty file to be of another kind altogether, and that kind."""
    if is_xml(text):
        return 1, "XML"
    starts = {name: match.start() for name, mark in _HALLMARKS.items() if (match := mark.search(text))}
    first = min(starts, key=starts.__getitem__, default=syntax)
    # Stray assignments in a file that has its own groups or sections are faults of their own.
    if first == syntax or (syntax != "key-value" and syntax in starts):
        return None
    if first == "key-value" and syntax == "namelist" and re.search(r"(^|\s)/[ \t]*$", text, re.MULTILINE):
        return None
    return text.count("\n", 0, starts[first]) + 1, _CALLED[first]
