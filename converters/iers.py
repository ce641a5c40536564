"""Read the names of IERS bulletins, and check that a text is the bulletin that its name says.

The times follow from the bulletin's number alone. So a bulletin has one slot, whether it is delivered or
registered, and a later number is always the newer.
"""

import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from auxstage.converters.names import OPEN_STOP

# The IERS data centre writes bulletinb-432.txt, and Paris Observatory bulletinb.432.
_NAME = re.compile(r"(?ai)bulletin([bc])[-.](\d{1,3})(?:\.txt)?(?:\.gz)?")
_HEADING = re.compile(r"(?i)\bbulletin[ _-]?([a-d])(?:\s+|-)(?:(?:number|no\.?)\s*)?(\d{1,3})\b(?![.,]\d)")
_SUBJECT = re.compile(r"(?i)\b(?:IERS|bulletin|UT1|TAI)\b")
_UTC_OFFSET = re.compile(r"(?i)UTC\s*-\s*TAI\s*=\s*-?\s*\d+\s*s")
_LAST_SECTION = re.compile(r"(?i)\bsummary\s+of\s+contributed\b")
_FIRST_MJD = datetime(1858, 11, 17, tzinfo=UTC)


class Bulletin(NamedTuple):
    """One issue of Bulletin B (the Earth's orientation, monthly) or C (leap seconds, twice a year)."""

    series: str
    number: int

    def __str__(self) -> str:
        return f"Bulletin {self.series} {self.number}"

    @property
    def type(self) -> str:
        """Return its product type, as ESA's ground segments call it."""
        return f"AUX_IERS_{self.series}"

    @property
    def issued(self) -> datetime:
        """Return the start of the month in which it is due: B 1 in March 1988, and C 1 in January 1991."""
        if self.series == "B":
            return _months_later(datetime(1988, 3, 1, tzinfo=UTC), self.number - 1)
        return _months_later(datetime(1991, 1, 1, tzinfo=UTC), 6 * (self.number - 1))

    @property
    def validity(self) -> tuple[datetime, datetime]:
        """Return the times of B's first and last daily values. C holds "until further notice"."""
        if self.series == "B":
            return _months_later(self.issued, -2).replace(day=2), self.issued
        return self.issued, OPEN_STOP

    def mismatch(self, text: str) -> str | None:
        """Say why the text is not this bulletin, or return None."""
        if heading := _HEADING.search(text):
            stated = f"Bulletin {heading[1].upper()} {int(heading[2])}"
            return None if stated == str(self) else f"is named as IERS {self}, but it is {stated}. Rename it."
        if _SUBJECT.search(text):
            return None
        return f"is named as IERS {self}, but its text is no bulletin. Fetch it again, or correct its name."

    def doubts(self, text: str) -> list[str]:
        """Return what the text lacks that a whole bulletin has."""
        lacks = [] if _HEADING.search(text) else [f'the heading "{self}"']
        if self.series == "C" and not _UTC_OFFSET.search(text):
            lacks.append("a value of UTC-TAI")
        if self.series == "B":
            # The older form has a value every five days.
            last_days = (self.issued - _FIRST_MJD - timedelta(days=back) for back in range(5))
            if not any(re.search(rf"\b{mjd.days}\s+-?\d*\.\d", text) for mjd in last_days):
                lacks.append(f"values up to {self.issued:%Y-%m-%d}")
            elif not _LAST_SECTION.search(text):
                lacks.append("its last section, the summary of contributed series")
        return [f"lacks {what}. Check that it is the whole bulletin." for what in lacks]


def read_bulletin_name(name: str) -> Bulletin | None:
    """Return the bulletin that a name such as `bulletinb-432.txt` gives, or None for any other name."""
    match = _NAME.fullmatch(name)
    return Bulletin(match[1].upper(), int(match[2])) if match else None


def _months_later(first_of_month: datetime, count: int) -> datetime:
    years, month = divmod(first_of_month.month - 1 + count, 12)
    return first_of_month.replace(year=first_of_month.year + years, month=month + 1)
