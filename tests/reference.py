"""Policies and rules by brute force, written from their specification. It imports nothing of auxstage.

Times are whole microseconds since 1970, and an open end is an infinity.
"""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from math import inf
from typing import NamedTuple

SECOND = 1_000_000
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86400 * SECOND

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def at(text):
    return (datetime.fromisoformat(text).replace(tzinfo=UTC) - _EPOCH) // timedelta(microseconds=1)


def moment(time):
    return _EPOCH + timedelta(microseconds=time)


def iso(time):
    return None if abs(time) == inf else moment(time).isoformat().replace("+00:00", "Z")


class Part(NamedTuple):
    """A file of a product."""

    name: str
    s: float
    e: float


@dataclass(frozen=True)
class Item:
    """A product, valid from `s` to `e` and generated at `g`. A correction has the next `issue`."""

    name: str
    type: str
    file_class: str
    s: float
    e: float
    g: int
    issue: int = 0
    parts: tuple[Part, ...] = ()
    origin: str | None = None

    @property
    def files(self):
        return self.parts or (Part(self.name, self.s, self.e),)


def stamp(time):
    return {-inf: "00000000T000000", inf: "99999999T999999"}.get(time) or f"{moment(time):%Y%m%dT%H%M%S}"


def item(type_, s, e, g, file_class="OPER"):
    """With its conventional name."""
    name = f"S5P_{file_class}_{type_}_{stamp(s)}_{stamp(e)}_{stamp(g)}.nc"
    return Item(name, type_, file_class, s, e, g)


def bundle(members):
    """One product of many files, as a tar or a growing run is."""
    first, last, newest = members[0], members[-1], max(member.g for member in members)
    whole = item(first.type, first.s, last.e, newest, first.file_class)
    parts = tuple(Part(member.name, member.s, member.e) for member in members)
    return replace(whole, name=whole.name.replace(".nc", ".tar"), parts=parts)


class Query(NamedTuple):
    start: int
    stop: int
    t0: int = 0
    t1: int = 0

    @property
    def lo(self):
        return self.start - self.t0

    @property
    def hi(self):
        return self.stop + self.t1


class Step(NamedTuple):
    type: str
    file_class: str | None
    policy: str
    t0: int = 0
    t1: int = 0


def covering(items, q):
    lo, hi = q.lo, q.hi
    return [p for p in items if p.s <= lo and p.e >= hi]


def meeting(items, q):
    lo, hi, instant = q.lo, q.hi, q.start if q.start == q.stop else None
    return [p for p in items if (p.s < hi and p.e > lo) or instant in (p.s, p.e)]


def overlap(p, q):
    return max(0, min(p.e, q.hi) - max(p.s, q.lo))


def best(items, merit=lambda p: 0):
    """A list of one, or of none."""
    return [max(items, key=lambda p: (merit(p), p.g, p.name))] if items else []


def in_order(items):
    return sorted(items, key=lambda p: (p.s, p.e, p.g, p.name))


def without_duplicates(items):
    return list({(p.s, p.e): p for p in in_order(items)}.values())


def _largest_overlap(items, q):
    return best(meeting(items, q), lambda p: (overlap(p, q), -abs(p.s - q.lo)))


def _newest_collection_closest(items, q):
    def collection(p):
        return "".join(re.findall(r"T\d{6}_\d{5}_(\d\d)_", p.name))

    return best(meeting(items, q), lambda p: (collection(p), -abs(2 * p.s - q.lo - q.hi)))


POLICIES = {
    "ValCover": covering,
    "LatestValCover": lambda items, q: best(covering(items, q)),
    "LatestValCoverClosest": lambda items, q: best(covering(items, q), lambda p: p.s),
    "BestCenteredCover": lambda items, q: best(covering(items, q), lambda p: min(q.lo - p.s, p.e - q.hi)),
    "LatestValCoverNewestValidity": lambda items, q: best(covering(items, q)) or best(items, lambda p: p.s),
    "ValIntersect": meeting,
    "ValIntersectWithoutDuplicates": lambda items, q: without_duplicates(meeting(items, q)),
    "LatestValIntersect": lambda items, q: best(meeting(items, q)),
    "LatestValIntersectClosest": lambda items, q: best(meeting(items, q), lambda p: p.s),
    "LargestOverlap": _largest_overlap,
    "LargestOverlap85": lambda items, q: [
        p for p in _largest_overlap(items, q) if 100 * overlap(p, q) >= 85 * (q.hi - q.lo)
    ],
    "LatestValidity": lambda items, q: best(items, lambda p: p.s),
    "LatestStartValidity": lambda items, q: best(items, lambda p: p.s),
    "LatestValidityBefore": lambda items, q: best([p for p in items if p.s < q.hi], lambda p: p.s),
    "LatestStopValidity": lambda items, q: best(items, lambda p: p.e),
    "LatestStopBefore": lambda items, q: best([p for p in items if p.e <= q.lo], lambda p: p.e),
    "NewestCollectionClosest": _newest_collection_closest,
    "LastCreated": lambda items, q: best(items),
    "LatestValidityClosest": lambda items, q: best(items, lambda p: -abs(2 * p.s - q.lo - q.hi)),
    "ClosestStartValidity": lambda items, q: best(items, lambda p: -abs(p.s - q.lo)),
    "ClosestStopValidity": lambda items, q: best(items, lambda p: -abs(p.e - q.hi)),
}


def select(policy, items, query):
    return in_order(POLICIES[policy](items, query))


def of_type(items, type_, file_class=None):
    return [p for p in items if p.type == type_ and file_class in (None, p.file_class)]


def cover_together(items, lo, hi, percent=100):
    if lo == hi:
        return percent == 0 or any(p.s <= lo <= p.e for p in items)
    covered, reached = 0, lo
    for s, e in sorted((p.s, min(p.e, hi)) for p in items):
        covered += max(0, e - max(s, reached))
        reached = max(reached, e)
    return 100 * covered >= percent * (hi - lo)


def apply_rule(steps, items, start, stop, min_cover=0):
    """The products of a rule, which are none if it fails."""
    kept = set()
    for step in steps:
        query = Query(start, stop, step.t0, step.t1)
        kept.update(select(step.policy, of_type(items, step.type, step.file_class), query))
        if kept and cover_together(kept, start, stop, min_cover):
            return in_order(kept)
    return []
