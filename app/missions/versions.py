"""Processors' versions, as queries and packs write them."""

import re
from typing import NamedTuple

_FORMS = re.compile(
    r"v?(?:(\d{1,4})\.(\d{1,4})(?:\.(\d{1,4}))?|(\d\d)(\d\d)(\d\d))", re.ASCII | re.IGNORECASE
)


class Version(NamedTuple):
    """A processor's version. Its text is that of a job order, such as 01.03.02."""

    major: int
    minor: int
    patch: int

    def __str__(self) -> str:
        return ".".join(f"{number:02}" for number in self)


def parse_version(text: str) -> Version | None:
    """Read 01.03.02, 1.3.2, 1.3 or a product name's 010302. Return None for any other text."""
    if not (match := _FORMS.fullmatch(text.strip())):
        return None
    return Version(*(int(part or 0) for part in (match.groups()[:3] if match[1] else match.groups()[3:])))
