"""Parse Fortran namelists: `&group`, assignments, `/`.

f90nml gives no lines, accepts what a compiler's run-time library refuses, and drops values and whole
groups in silence (after `a(2) = 1, 2`, or an apostrophe between groups). So it only serves the tests.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby, zip_longest

from auxstage.converters.configuration.findings import LineFindings, excerpt
from auxstage.converters.configuration.namelist_tokens import Scanner, Token, constant

MAX_VALUES = 500_000
"""The most names, values and commas in a file, with repeat counts written out."""

_LONGEST_RUN_SHOWN = 10
_NULL = ""
_REPEATED = re.compile(r"(?:([0-9]{1,9})\*)?(.*)", re.DOTALL)
_SLICE = re.compile(r"[^(]*\((-?\d+):(-?\d+)(?::(-?[1-9]\d*))?\)")
_SUBSCRIPT = re.compile(r"[-+]?\d+|([-+]?\d+)?:([-+]?\d+)?(:[-+]?0*[1-9]\d*)?")


class _TooLargeError(Exception):
    """The file has more than `MAX_VALUES` names, values and commas."""


@dataclass
class _Assignment:
    name: str
    line: int
    values: list[str] = field(default_factory=list)


def parse(lines: list[str], found: LineFindings) -> dict[str, str]:
    """Return the values by `group.name`, and record faults and warnings in `found`.

    Keys are in lower case, and include subscripts. A group that is repeated becomes `group[2]`.
    """
    scanner = Scanner("\n".join(lines))
    settings: dict[str, _Assignment] = {}
    seen: Counter[str] = Counter()
    try:
        for opening, tokens in _groups(scanner, found):
            group = opening.text[1:].lower()
            seen[group] += 1
            if seen[group] > 1:
                group += f"[{seen[group]}]"
            for assignment in _assignments(tokens, found):
                _check_subscripts(assignment, found)
                key = f"{group}.{assignment.name}"
                if earlier := settings.get(key):
                    cause = f"{excerpt(key)} was already set on line {earlier.line}"
                    found.warn(assignment.line, cause, "Remove one of the two")
                    _overwrite(earlier.values, assignment.values)
                else:
                    settings[key] = assignment
    except _TooLargeError:
        cause = f"the file has more than {MAX_VALUES:,} names, values and commas"
        found.fault(scanner.line, cause, "Check its size and its repeat counts")
    return {key: _format_values(assignment.values) for key, assignment in settings.items()}


def _groups(scanner: Scanner, findings: LineFindings) -> Iterator[tuple[Token, list[Token]]]:
    """Yield each group's opening token, and the tokens up to its end."""
    opening: Token | None = None
    tokens: list[Token] = []
    size = 0
    while token := scanner.take():
        size += _repeat_count(token)
        if size > MAX_VALUES:
            raise _TooLargeError
        if token.kind == "group":
            if opening:
                _report_unclosed(opening, tokens, f"the next group starts on line {token.line}", findings)
                yield opening, tokens
            opening, tokens = token, []
        elif not opening:
            _report_outside_group(token, findings)
            scanner.skip_line(token)
        elif token.kind != "end":
            tokens.append(token)
        else:
            text_follows = re.match(r"[\w.]", scanner.text[scanner.position : scanner.position + 1])
            follows_token = bool(tokens) and tokens[-1].line == token.line
            if token.text == "/" and follows_token and text_follows:
                findings.fault(
                    token.line, "a / in a value ends the group", "Quote a path; work out a fraction"
                )
                continue
            yield opening, tokens
            opening = None
    if opening:
        _report_unclosed(opening, tokens, "the file ends", findings)
        yield opening, tokens


def _repeat_count(token: Token) -> int:
    """Return how many values a token stands for: 3 for `3*1.0`, and 1 without a repeat count."""
    count, star, _ = token.text[:10].partition("*")
    return max(1, int(count)) if star and count.isascii() and count.isdigit() else 1


def _report_unclosed(opening: Token, tokens: list[Token], event: str, findings: LineFindings) -> None:
    # An open quote takes the rest of its line, which may hold the /.
    if not (tokens and tokens[-1].kind == "unclosed" and tokens[-1].text.rstrip().endswith("/")):
        remedy = "End it with /, or fetch the file again if it is truncated"
        findings.fault(opening.line, f"the group is not closed when {event}", remedy)


def _report_outside_group(token: Token, findings: LineFindings) -> None:
    """Report text between groups, which Fortran skips even if it is a setting."""
    line = findings.lines[token.line - 1]
    # A title above a row of equals signs is no key.
    if token.kind == "name" and "\n" not in token.text:
        remedy = "Move it between &group and /, or start a comment with !"
        findings.fault(token.line, "a key outside any group", remedy)
    elif re.match(r"\W*?[^\x00-\x7f][&$][A-Za-z]", line[:80]):
        findings.check_characters(token.line, line[:80])
    elif re.match(r"\s*&\s+[A-Za-z]\w*\s*(!|$)", line):
        findings.fault(token.line, "a blank between & and the group's name", "Remove the blank")
    if token.kind != "end" and any(character.isalnum() for character in line):
        findings.warn(token.line, "text outside any group is ignored", "Start a comment with !")


def _assignments(tokens: list[Token], findings: LineFindings) -> list[_Assignment]:
    """Split a group's tokens into assignments. A value that is skipped between commas is `_NULL`."""
    assignments: list[_Assignment] = []
    expects_value = True
    for token in tokens:
        findings.check_characters(token.line, token.text, quoted=token.kind in ("string", "unclosed"))
        if token.kind == "name":
            if re.search(r"\s[(%]|%\s", token.text):
                findings.warn(token.line, "a blank inside a name, which some compilers refuse", "Remove it")
            assignments.append(_Assignment("".join(token.text[:-1].lower().split()), token.line))
        elif token.kind == "comma":
            if expects_value and assignments:
                assignments[-1].values.append(_NULL)
        else:
            values = _values(token, findings)
            if assignments:
                assignments[-1].values += values
            else:
                findings.fault(token.line, "a value with no name", "Write name = value")
        expects_value = token.kind in ("name", "comma")
    for assignment in assignments:
        while assignment.values and assignment.values[-1] == _NULL:
            assignment.values.pop()
        if not assignment.values:
            findings.warn(assignment.line, "the key has no value", "Check that this is meant")
    return assignments


def _values(token: Token, findings: LineFindings) -> list[str]:
    """Return the values that a token stands for, or record a fault and return none."""
    repeated = _REPEATED.fullmatch(token.text)
    assert repeated
    count, text = int(repeated[1] or 1), repeated[2]
    if token.kind == "unclosed":
        cause, remedy = "a quote is not closed, or text follows it", "Close it; double a quote in a string"
    elif count and (value := constant(text) if text else _NULL) is not None:
        return [value] * count
    elif text.startswith(("#", ";")):
        cause, remedy = f"{text[0]} does not start a comment here", "Start a comment with !"
    elif (code := findings.lines[token.line - 1][:500].partition("!")[0]).count("(") != code.count(")"):
        cause, remedy = "a bracket is not closed or not opened", "Pair the brackets"
    else:
        cause = f"`{excerpt(token.text)}` is no assignment, number, logical or quoted string"
        remedy = "Write name = value, with text in quotes, or start a comment with !"
    findings.fault(token.line, cause, remedy)
    return []


def _check_subscripts(assignment: _Assignment, findings: LineFindings) -> None:
    subscripts = [item for inside in re.findall(r"\((.*?)\)", assignment.name) for item in inside.split(",")]
    if not all(_SUBSCRIPT.fullmatch(subscript) for subscript in subscripts):
        findings.fault(assignment.line, "a malformed subscript", "Write integers, or first:last:step")
    elif part := _SLICE.fullmatch(assignment.name):
        elements = max(0, (int(part[2]) - int(part[1])) // int(part[3] or 1) + 1)
        if len(assignment.values) > elements:
            cause = f"{len(assignment.values)} values for {elements} elements"
            findings.fault(assignment.line, cause, "Widen the subscript, or remove values")


def _overwrite(old: list[str], new: list[str]) -> None:
    """Apply a later assignment to `old`. Elements that it skips or does not reach keep their values."""
    old[: len(new)] = [later or earlier for later, earlier in zip_longest(new, old[: len(new)], fillvalue="")]


def _format_values(values: list[str]) -> str:
    """Join values with commas. Long runs get a repeat count, whether or not the file had one."""
    shown = []
    for value, run in groupby(values):
        count = sum(1 for _ in run)
        if count > _LONGEST_RUN_SHOWN:
            shown.append(f"{count}*{value}")
        else:
            shown += [value] * count
    return ", ".join(shown)
