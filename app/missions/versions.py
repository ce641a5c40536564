"""Processors' versions, as queries and packs write them."""

import re
from collections.abc import Iterable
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


FIRST = Version(0, 0, 0)


class VersionRange(NamedTuple):
    """The versions from `since` up to `before`, which is not one of them. None is an open end."""

    since: Version = FIRST
    before: Version | None = None

    def holds(self, version: Version) -> bool:
        """Return whether the version is one of these."""
        return self.since <= version and (self.before is None or version < self.before)

    def within(self, other: "VersionRange") -> "VersionRange | None":
        """Return the versions that both ranges have, or None if there are none."""
        ends = [end for end in (self.before, other.before) if end is not None]
        common = VersionRange(max(self.since, other.since), min(ends, default=None))
        return common if common.holds(common.since) else None

    def split_by(self, others: Iterable["VersionRange"]) -> list["VersionRange"]:
        """Cut it wherever one of the others starts or ends. The oldest part is first."""
        ends = {end for other in others for end in other if end is not None and self.holds(end)}
        starts = sorted({self.since, *ends})
        return list(map(VersionRange, starts, [*starts[1:], self.before]))

    def __str__(self) -> str:
        if self.before is None:
            return f"{self.since} and later"
        return f"before {self.before}" if self.since == FIRST else f"{self.since} to before {self.before}"


ALL_VERSIONS = VersionRange()
