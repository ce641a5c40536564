"""Collect the faults and warnings that a parser finds in a file's lines."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field

EXCERPT_SIZE = 60

# What a word processor or a web page puts for a blank, a quote or a minus, and what cannot be seen at all.
_LOOK_ALIKE = re.compile(
    r"[\x1b\x7f-\xa0\xab\xad\xb4\xbb\u2000-\u201f\u2026\u2028-\u202f\u205f\u2060\u2212\u3000\ufeff\ufffd]"
)


@dataclass(frozen=True)
class LineFindings:
    """The faults and warnings of one file, each a cause and a remedy, by line number.

    A line keeps only its first fault, as others tend to follow from it.
    """

    lines: list[str]
    faults: dict[int, tuple[str, str]] = field(default_factory=dict)
    warnings: dict[int, tuple[str, str]] = field(default_factory=dict)

    def fault(self, line: int, cause: str, remedy: str) -> None:
        """Record a fault, unless the line already has one."""
        self.faults.setdefault(line, (cause, remedy))

    def warn(self, line: int, cause: str, remedy: str) -> None:
        """Record a warning, unless the line already has one."""
        self.warnings.setdefault(line, (cause, remedy))

    def check_characters(self, line: int, text: str, *, quoted: bool = False) -> None:
        """Report a character that only looks like ASCII: a fault, or between quotes a warning."""
        if match := _LOOK_ALIKE.search(text):
            name = unicodedata.name(match[0], "control character").lower()
            report = self.warn if quoted else self.fault
            report(line, f"U+{ord(match[0]):04X} ({name}) outside a comment", "Retype it in plain ASCII")

    def fault_messages(self) -> Iterator[str]:
        """Yield a message for each fault, in order of lines."""
        return self._messages(self.faults)

    def warning_messages(self) -> Iterator[str]:
        """Yield a message for each warning, in order of lines."""
        return self._messages(self.warnings)

    def _messages(self, findings: dict[int, tuple[str, str]]) -> Iterator[str]:
        for line, (cause, remedy) in sorted(findings.items()):
            yield f"line {line}: {cause}: `{excerpt(self.lines[line - 1])}`. {remedy}."


def excerpt(text: str) -> str:
    """Return the start of a text, in a form that is safe to print on one line."""
    text = re.sub(r"[ \t]+", " ", text.strip(" \t")[: 10 * EXCERPT_SIZE])
    shown = "".join(char if char.isprintable() else f"<U+{ord(char):04X}>" for char in text[:EXCERPT_SIZE])
    return shown + "..." if len(text) > EXCERPT_SIZE else shown
