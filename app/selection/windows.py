"""Time windows, in whole microseconds, so that arithmetic is exact and an open end is infinitely far."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple, Self

from auxstage.errors import QueryError
from auxstage.selection.times import OPEN_START, OPEN_STOP, format_time

OPEN_END = 1 << 60
"""An open end. Sums of a few still fit in 64 bits."""
HOUR = 3600_000000
DAY = 24 * HOUR

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)
# From any time to beyond every other, but short of an open end.
_WIDEST_MARGIN = 10_000 * 366 * DAY


def to_micros(time: datetime) -> int:
    """Return a time as microseconds since 1970."""
    return (time - _EPOCH) // _TICK


def bound_to_micros(end: datetime) -> int:
    """Return the start or stop of a validity in microseconds. An open end becomes `OPEN_END`, signed."""
    return OPEN_END if end == OPEN_STOP else -OPEN_END if end == OPEN_START else to_micros(end)


def from_micros(count: int) -> datetime:
    """Return the time for microseconds since 1970, or an open end if `datetime` cannot hold it."""
    try:
        return _EPOCH + count * _TICK
    except OverflowError:
        return OPEN_STOP if count > 0 else OPEN_START


def duration_to_micros(length: timedelta) -> int:
    """Return a margin in microseconds, capped so that it never reaches an open end."""
    return max(-_WIDEST_MARGIN, min(length // _TICK, _WIDEST_MARGIN))


class Window(NamedTuple):
    """A period from `start` to `stop`, and the same with its margins, from `lo` to `hi`."""

    start: int
    stop: int
    lo: int
    hi: int

    @classmethod
    def between(cls, start: int, stop: int) -> Self:
        """Return a window without margins."""
        return cls(start, stop, start, stop)

    @classmethod
    def around(
        cls, start: datetime, stop: datetime, t0: timedelta = timedelta(0), t1: timedelta = timedelta(0)
    ) -> "Window":
        """Return the window of a query, with margins `t0` before and `t1` after, or raise `QueryError`."""
        if stop < start:
            message = f"stop ({format_time(stop)}) is before start ({format_time(start)}). Swap them."
            raise QueryError(message, field="stop")
        bare = cls.between(to_micros(start), to_micros(stop))
        return bare.widened(duration_to_micros(t0), duration_to_micros(t1)).checked() if t0 or t1 else bare

    def checked(self) -> "Window":
        """Return the window itself, or raise `QueryError` if negative margins leave nothing of it."""
        if self.hi < self.lo:
            raise QueryError("The negative margins leave no window. Give smaller ones.")
        return self

    def widened(self, before: int, after: int) -> "Window":
        """Return the same period with these margins, in place of any that it had."""
        start, stop, _, _ = self
        return Window(start, stop, start - before, stop + after)

    @property
    def reach(self) -> tuple[int, int]:
        """Return the period that a product must touch in order to cover or meet the window."""
        # A product that touches an instant meets it, wherever the margins put the window.
        ends = (self.start, self.lo, self.hi) if self.start == self.stop else (self.lo, self.hi)
        return min(ends), max(ends)


def gaps(periods: Iterable[tuple[int, int]], start: int, stop: int) -> list[tuple[int, int]]:
    """Return the parts of `start` to `stop` that no period covers.

    An instant that no period holds is a gap of no length.
    """
    found, reached, touched = [], start, False
    for first, last in sorted(periods):
        if first <= stop and last >= reached:
            if first > reached:
                found.append((reached, first))
            reached, touched = last, True
    return [*found, (reached, stop)] if reached < stop or not touched else found
