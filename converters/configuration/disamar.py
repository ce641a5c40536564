"""Parse DISAMAR files: `SECTION`, `subsection`, then `key value...`.

Comments follow `#`, or are in brackets.
"""

import re
from collections import Counter

from auxstage.converters.configuration.findings import LineFindings

MAX_WORDS = 2
"""Real values are numbers, with at most a choice or a file's name. More words than this are a sentence."""

_NAME = re.compile(r"[A-Za-z][\w.+\-]{0,99}", re.ASCII)
_WORD = re.compile(r"(?<!\S)[A-Za-z]")
_HASH = re.compile(r"(?<!\S)#")
_MAY_BE_EMPTY = ("exclude",)


def parse(lines: list[str], found: LineFindings) -> dict[str, str]:
    """Return the values by `SECTION/subsection/key`, and record faults and warnings in `found`.

    A name that is repeated under the same heading becomes `name[2]`, and so on.
    """
    keys: dict[str, str] = {}
    seen: Counter[str] = Counter()
    section = prefix = ""

    def numbered(path: str) -> str:
        seen[path] += 1
        return path if seen[path] == 1 else f"{path}[{seen[path]}]"

    for number, line in enumerate(lines, 1):
        code = _without_comments(number, line, found)
        found.check_characters(number, code)
        name, _, value = " ".join(code.split()).partition(" ")
        if not name:
            continue
        if name.lower() in ("section", "subsection"):
            if not _NAME.fullmatch(value):
                found.fault(number, "a heading needs one name", "Give it, and put any comment in brackets")
                value = "?"
            if name.lower() == "section":
                section = prefix = numbered(value) + "/"
            elif section:
                prefix = numbered(section + value) + "/"
            else:
                found.fault(number, "a subsection outside any section", "Put a SECTION line above it")
        elif not _NAME.fullmatch(name) or "=" in value or len(_WORD.findall(value)) > MAX_WORDS:
            remedy = "Write the key, a blank and its values, or start a comment with #"
            found.fault(number, "no key with its values", remedy)
        elif not section:
            found.fault(number, "a key outside any section", "Put SECTION and subsection lines above it")
        else:
            _check_value(number, name, value, found)
            keys[numbered(prefix + name)] = value
    return keys


def _check_value(number: int, name: str, value: str, findings: LineFindings) -> None:
    if ")" in value:
        findings.fault(number, "a bracket is closed but not opened", "Start the comment with (")
    elif value.count('"') % 2 or value.count("'") % 2:
        findings.fault(number, "a quote is not closed", "Close it on the same line")
    elif not value and name not in _MAY_BE_EMPTY:
        findings.warn(number, "the key has no value", "Check that this is meant")
    elif re.search(r"(?<![.\d])\d+,\d+(?![.,\d])", value):
        findings.warn(number, "a comma separates two numbers", "If it is a decimal comma, write a point")


def _without_comments(number: int, line: str, findings: LineFindings) -> str:
    """Return the line without its comments, and report brackets that do not pair."""
    code, bracket, rest = line.partition("(")
    if comment := _HASH.search(code):
        return code[: comment.start()]
    if not bracket:
        return code
    depth = 1
    outside = [code, " "]
    for character in rest:
        if character == "(":
            depth += 1
        elif character == ")":
            depth -= 1
        if depth < 0 or (depth == 0 and character == "#"):
            break
        if depth == 0:
            outside.append(" " if character == ")" else character)
    if depth == 0:
        return "".join(outside)
    # Files in use have such comments after a value. On a last line with no end, the file was cut short.
    is_harmless = len(code.split()) > 1 and number < len(findings.lines)
    report = findings.warn if is_harmless else findings.fault
    report(number, "a bracket is not closed or not opened", "Pair the comment's brackets on the same line")
    return code
