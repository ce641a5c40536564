"""Lengths of time and periods, as an explanation says them."""

from functools import lru_cache
from itertools import pairwise

from auxstage.selection.times import format_time
from auxstage.selection.windows import DAY, HOUR, OPEN_END, from_micros

_UNITS = ((DAY, "d"), (HOUR, "h"), (HOUR // 60, "min"), (1_000000, "s"), (1000, "ms"), (1, "µs"))


def length(count: int) -> str:
    """In its two largest units."""
    for (size, unit), (smaller, smaller_unit) in pairwise(_UNITS):
        if count >= size:
            rest = count % size // smaller
            return f"{count // size} {unit}" + (f" {rest} {smaller_unit}" if rest else "")
    return f"{count} µs" if count else "0 s"


@lru_cache(1024)
def time(count: int) -> str:
    return format_time(from_micros(count))


def period(start: int, stop: int) -> str:
    return time(start) if start == stop else f"{time(start)} to {time(stop)}"


def hole(earlier: int, later: int, start: int) -> str:
    """The forecast step that a granule lacks, between two that there are."""
    if earlier == -OPEN_END:
        return f"step at or shortly before {time(start)}"
    if later == OPEN_END:
        return f"step in the 3 h after {time(earlier)}"
    return f"step between {time(earlier)} and {time(later)}"
