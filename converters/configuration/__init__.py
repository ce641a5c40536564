"""Read processors' configuration files: key-value lists, Fortran namelists and DISAMAR files.

They are checked and compared, and never rewritten.
"""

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
_SYNTAX_LABELS = {
    "key-value": "a key-value list",
    "namelist": "a Fortran namelist",
    "disamar": "a DISAMAR file",
}
_TYPICAL_LINES = {
    "namelist": re.compile(r"^[ \t]*[&$][A-Za-z]", re.MULTILINE),
    "disamar": re.compile(r"^[ \t]*(SECTION|subsection)[ \t]+\w", re.MULTILINE),
    "key-value": re.compile(r"^[ \t]*[\w.]+[ \t]*=", re.MULTILINE),
}


@dataclass(frozen=True)
class Configuration:
    """The settings of a configuration file, and the warnings that parsing it gave."""

    keys: dict[str, str]
    """The values by flat key, without comments and with uniform spacing."""
    warnings: tuple[str, ...]


def read(source: Source, syntax: str) -> Configuration:
    """Parse the file, or raise one `InputError` with all its faults."""
    if syntax not in SYNTAXES:
        raise ValueError(f"syntax must be one of {', '.join(SYNTAXES)}, not {syntax!r}")
    text = read_text(source)
    if text.count("\n", 0, -1) >= MAX_LINES:
        raise source.error(f"has more than {MAX_LINES:,} lines. Check that it is the configuration file.")
    findings = LineFindings(text.split("\n"))
    for number, line in enumerate(findings.lines, 1):
        if len(line) > MAX_LINE_LENGTH:
            raise source.error(
                f"line {number}: longer than {MAX_LINE_LENGTH:,} characters. Check the file and its type."
            )
    keys = _PARSERS[syntax](_without_conflict_markers(findings), findings)
    if keys and not findings.faults:
        return Configuration(
            keys, tuple(f"{source.name}: {warning}" for warning in findings.warning_messages())
        )
    if other := _other_syntax(text, syntax):
        number, label = other
        findings = LineFindings(findings.lines)
        findings.fault(
            number, f"this looks like {label}, not {_SYNTAX_LABELS[syntax]}", "Check the file and its type"
        )
    if not findings.faults:
        raise source.error(f"line 1: the file sets no key. Give {_SYNTAX_LABELS[syntax]} with its settings.")
    raise source.error(*findings.fault_messages())


def compare(old: Source, new: Source, syntax: str | None) -> list[Change]:
    """Return the keys that differ between two files, or the lines if there is no syntax."""
    if syntax is None:
        return differences.of_lines(read_text(old), read_text(new))
    return differences.of_keys(read(old, syntax).keys, read(new, syntax).keys)


def _without_conflict_markers(findings: LineFindings) -> list[str]:
    """Return the lines with the markers of merge conflicts blanked, and record a fault for each."""
    lines = list(findings.lines)
    in_conflict = False
    for number, line in enumerate(findings.lines, 1):
        marker = line[:8].rstrip()
        # Outside a conflict, a row of equals signs may be a ruler.
        if marker in ("<<<<<<<", ">>>>>>>") or (in_conflict and marker in ("=======", "|||||||")):
            in_conflict = marker != ">>>>>>>"
            findings.fault(number, "a merge conflict's marker", "Resolve the conflict")
            lines[number - 1] = ""
    return lines


def _other_syntax(text: str, syntax: str) -> tuple[int, str] | None:
    """Return the line that shows a faulty file to be of another syntax, and that syntax's label, or None."""
    if is_xml(text):
        return 1, "XML"
    starts = {
        name: match.start() for name, pattern in _TYPICAL_LINES.items() if (match := pattern.search(text))
    }
    first = min(starts, key=starts.__getitem__, default=syntax)
    # Stray assignments in a file that has its own groups or sections are faults of their own.
    if first == syntax or (syntax != "key-value" and syntax in starts):
        return None
    # Assignments and a closing slash are a namelist that only lacks its opening.
    if first == "key-value" and syntax == "namelist" and re.search(r"(^|\s)/[ \t]*$", text, re.MULTILINE):
        return None
    return text.count("\n", 0, starts[first]) + 1, _SYNTAX_LABELS[first]
