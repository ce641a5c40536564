"""Parse key-value lists: `key = value`, comments after `#`, lists with commas."""

import re

from auxstage.converters.configuration.findings import LineFindings, excerpt

_KEY = re.compile(r"\w[\w.+\-/:\[\]]*", re.ASCII)
# A quote or a # inside a word is part of that word: an apostrophe, or a URL's fragment.
_QUOTED = r"""(?<![^\s=,(\[{])(?:"[^"]*"|'[^']*')"""
_OPEN_QUOTE = re.compile(r"""(?<![^\s=,(\[{])["']""")
_QUOTED_OR_COMMENT = re.compile(rf"({_QUOTED})|(?<!\S)#.*", re.ASCII)
_QUOTED_OR_GAP = re.compile(rf"({_QUOTED})|(\s*,\s*)|\s+", re.ASCII)
_BLANKS = " \t\f\v"


def parse(lines: list[str], found: LineFindings) -> dict[str, str]:
    """Return the values by key, and record faults and warnings in `found`.

    A repeated key keeps its last value.
    """
    keys: dict[str, str] = {}
    line_of_key: dict[str, int] = {}
    for number, line in enumerate(lines, 1):
        code = _QUOTED_OR_COMMENT.sub(lambda match: match[1] or "", line).strip(_BLANKS)
        if not code:
            continue
        unquoted = re.sub(_QUOTED, "_", code)
        found.check_characters(number, unquoted)
        found.check_characters(number, code, quoted=True)
        key, equals, value = (part.strip(_BLANKS) for part in code.partition("="))
        if not equals:
            found.fault(number, "no assignment", "Write key = value, or start a comment with #")
        elif not _KEY.fullmatch(key):
            found.fault(number, "no valid key before the =", "Write one name, such as input.1.type")
        else:
            if key in keys:
                cause = f"{excerpt(key)} was already set on line {line_of_key[key]}"
                found.warn(number, cause, "Remove one of the two")
            _check_value(number, unquoted.partition("=")[2].strip(), found)
            keys[key] = _QUOTED_OR_GAP.sub(lambda gap: gap[1] or (", " if gap[2] else " "), value).rstrip()
            line_of_key[key] = number
    return keys


def _check_value(number: int, unquoted: str, findings: LineFindings) -> None:
    """Report the first thing wrong with a value, whose quoted strings have been replaced by `_`."""
    if _OPEN_QUOTE.search(unquoted):
        findings.fault(number, "a quote is not closed", "Close it on the same line")
    elif any(unquoted.count(opening) != unquoted.count(closing) for opening, closing in ("()", "[]", "{}")):
        findings.fault(number, "a bracket is not closed or not opened", "Pair the brackets on the same line")
    elif unquoted.startswith("="):
        findings.fault(number, "a doubled =", "Write key = value")
    elif not unquoted:
        findings.warn(number, "the key has no value", "Check that this is meant")
    elif "=" in unquoted:
        findings.warn(number, "the value holds another =", "Check that two lines were not joined")
