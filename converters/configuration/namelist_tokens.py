"""Split a namelist into tokens, by the Fortran standard's rules for namelist input."""

import re
from dataclasses import dataclass

_PART = r"[a-z]\w{0,62}+(?:[ \t]*\([-+\d:, \t]{1,80}\)){0,2}"
DESIGNATOR = rf"{_PART}(?:[ \t]*%[ \t]*{_PART}){{0,7}}"
# A string may run over lines. Where the next line starts something new, its quote was never closed.
_RUNS_ON = rf"\n(?![ \t]*(?:{DESIGNATOR}[ \t]*=|[&$!]|/[ \t]*\n))"
_STRING = "|".join(rf"{quote}(?:[^{quote}\n]|{quote * 2}|{_RUNS_ON})*+{quote}" for quote in "'\"")
_REPEAT = r"(?:\d{1,9}\*)?"
_ENDS = r"(?![^\s,/!&$])"
_TOKEN = re.compile(
    "|".join(
        f"(?P<{kind}>{pattern})"
        for kind, pattern in {
            "blank": r"(?:\s|!.*)++",
            "comma": ",",
            "end": r"/|[&$]end\b|\$(?!\S)",
            "group": r"[&$][a-z]\w{0,62}\b",
            "name": rf"{DESIGNATOR}\s*+=",
            "string": rf"{_REPEAT}(?:{_STRING}){_ENDS}",
            "complex": rf"{_REPEAT}\([-+.\w\s]+,[-+.\w\s]+\){_ENDS}",
            "unclosed": rf"{_REPEAT}['\"].*",
            "word": r"[^\s,/!&$]+|.",
        }.items()
    ),
    re.ASCII | re.IGNORECASE,
)
_INTEGER = re.compile(r"([-+]?)(?:0(?=\d))*+(\d++)", re.ASCII)
_REAL = re.compile(r"([-+]?(?:\d++\.?\d*+|\.\d++))(?:(?:[edq]|(?=[-+]))([-+]?\d++))?", re.ASCII)
_NOT_FINITE = re.compile(r"[-+]?(inf|infinity|nan)")
_LOGICAL = re.compile(r"\.?(?:(t|true)|f|false)\.?")


@dataclass(frozen=True)
class Token:
    """A piece of a namelist, with the line on which it starts. `kind` is a group name of `_TOKEN`."""

    kind: str
    text: str
    line: int


@dataclass
class Scanner:
    """A position in a namelist's text, from which tokens are taken one by one."""

    text: str
    position: int = 0
    line: int = 1

    def take(self) -> Token | None:
        """Return the next token that is not a blank or a comment, or None at the end."""
        while match := _TOKEN.match(self.text, self.position):
            token = Token(match.lastgroup or "", match[0], self.line)
            self.position = match.end()
            self.line += token.text.count("\n")
            if token.kind != "blank":
                return token
        return None

    def skip_line(self, token: Token) -> None:
        """Continue at the end of the line on which `token`, just taken, starts."""
        end = self.text.find("\n", self.position - len(token.text))
        self.position, self.line = (len(self.text) if end < 0 else end), token.line


def constant(text: str) -> str | None:
    """Return the canonical spelling of a value, or None if it is not a Fortran constant."""
    if text[0] in "'\"":
        content = text[1:-1].replace("\n", "").replace(text[0] * 2, text[0])
        return "'" + content.replace("'", "''") + "'"
    text = text.lower()
    if text[0] == "(" and text[-1] == ")":
        parts = [_real(part.strip()) for part in text[1:-1].split(",")]
        return f"({parts[0]}, {parts[1]})" if len(parts) == 2 and all(parts) else None
    if logical := _LOGICAL.fullmatch(text):
        return ".true." if logical[1] else ".false."
    if integer := _INTEGER.fullmatch(text):
        return integer[1].strip("+") + integer[2]
    return _real(text)


def _real(text: str) -> str | None:
    if real := _REAL.fullmatch(text):
        return repr(float(f"{real[1]}e{real[2] or 0}"))
    return repr(float(text)) if _NOT_FINITE.fullmatch(text) else None
