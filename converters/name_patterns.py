"""Patterns of file names that give a file's type and times, such as `orbit_{start:%Y%m%d}_*.dat`."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from difflib import get_close_matches

MAX_WILDCARDS, _LONGEST_NAME = 3, 255

_FIELDS = {"start": "validity_start", "stop": "validity_stop", "generated": "generated_at"}
_DIGITS = {"Y": 4, "y": 2, "m": 2, "d": 2, "j": 3, "H": 2, "M": 2, "S": 2}


@dataclass(frozen=True)
class NamePattern:
    """A compiled pattern from a type's `names` in a mission pack."""

    expression: re.Pattern[str]
    formats: dict[str, str]
    """The `strptime` format of each time in the name, by field, such as `validity_start`."""
    lasts: timedelta | None
    """How long a file is valid from its start, if the name has no stop."""

    @classmethod
    def parse(cls, text: str, lasts: timedelta | None = None) -> "NamePattern":
        """Compile a pattern, or raise `ValueError` with the cause and the remedy."""
        if text.count("*") > MAX_WILDCARDS or not text.strip("*?."):
            raise ValueError(f"{text!r} fits too much. Give it fixed parts, and at most {MAX_WILDCARDS} *.")
        if "/" in text or text.lower().endswith(".gz"):
            raise ValueError(
                f"{text!r} has a folder or .gz, which are gone when it is tried. Leave that out."
            )
        parts, formats = [], dict[str, str]()
        for number, piece in enumerate(re.split(r"\{([^{}]*)\}", text)):
            is_in_braces = number % 2 == 1
            if is_in_braces:
                parts.append(_field_expression(piece, formats))
            elif "{" in piece or "}" in piece:
                raise ValueError(f"{text!r} has a brace without its partner. Write {{start:%Y%m%d}}.")
            else:
                parts.append(re.escape(piece).replace(r"\*", ".*").replace(r"\?", "."))
        if lasts is not None and "validity_start" not in formats:
            raise ValueError(f"{text!r} has no start for valid_for to count from. Add {{start:%Y%m%d}}.")
        return cls(re.compile("".join(parts), re.ASCII | re.IGNORECASE), formats, lasts)

    def fits(self, name: str) -> bool:
        """Return whether the whole name matches, in any letter case."""
        return len(name) <= _LONGEST_NAME and self.expression.fullmatch(name) is not None

    def times(self, name: str) -> dict[str, datetime]:
        """Return the times in a name that fits, by field. Raise `ValueError` if one does not exist."""
        match = self.expression.fullmatch(name)
        assert match
        times = {key: _parse_time(match[key], format_) for key, format_ in self.formats.items()}
        if self.lasts is not None:
            try:
                times.setdefault("validity_stop", times["validity_start"] + self.lasts)
            except OverflowError as error:
                raise ValueError(error) from None
        return times


def _field_expression(text: str, formats: dict[str, str]) -> str:
    """Return the regular expression for a field such as `start:%Y%m%d`, and add its format to `formats`."""
    name, _, format_ = text.partition(":")
    if name not in _FIELDS:
        nearest = " or ".join(get_close_matches(name, _FIELDS) or _FIELDS)
        raise ValueError(f"Unknown field {name!r}. Did you mean {nearest}?")
    codes = re.findall("%(.?)", format_)
    if not {"Y", "y"} & set(codes) or len(set(codes) & _DIGITS.keys()) < len(codes):
        known = " ".join(f"%{code}" for code in _DIGITS)
        raise ValueError(f"{{{text}}} needs a year, and each of {known} at most once: {{{name}:%Y%m%d}}.")
    if _FIELDS[name] in formats:
        raise ValueError(f"{name} is there twice. Write * for one of them.")
    formats[_FIELDS[name]] = format_
    digits = re.sub("%(.)", lambda code: rf"\d{{{_DIGITS[code[1]]}}}", re.escape(format_))
    return f"(?P<{_FIELDS[name]}>{digits})"


def _parse_time(text: str, format_: str) -> datetime:
    time = datetime.strptime(text, format_).replace(tzinfo=UTC)
    # strptime reads day 366 of a short year as the next New Year's Day.
    if time.strftime(format_).lower() != text.lower():
        raise ValueError(f"{text} is not a time")
    return time
