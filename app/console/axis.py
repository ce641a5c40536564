"""Draw a period from left to right: where a time falls, and the marks of its ruler."""

from datetime import UTC, datetime
from typing import NamedTuple

from auxstage.console.formatting import Time, to_datetime
from auxstage.selection.windows import DAY, HOUR, from_micros, to_micros

_TICK_INTERVALS = (
    *(HOUR // 12, HOUR // 4, HOUR // 2, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR),
    *(days * DAY for days in (1, 2, 7)),
)


class Tick(NamedTuple):
    """A labelled mark on the ruler."""

    x: float
    label: str
    is_major: bool
    is_spare: bool
    """A narrow screen has no room for its label."""


class Axis(NamedTuple):
    """A period on the screen, with its ends in microseconds."""

    lo: int
    hi: int

    @classmethod
    def between(cls, start: Time, stop: Time) -> "Axis":
        """Return the axis from one time to another."""
        return cls(to_micros(to_datetime(start)), to_micros(to_datetime(stop)))

    @property
    def start(self) -> datetime:
        """Return the time at the left edge."""
        return from_micros(self.lo)

    @property
    def stop(self) -> datetime:
        """Return the time at the right edge."""
        return from_micros(self.hi)

    def x(self, time: Time) -> float:
        """Return where a time falls, in percent of the width. What lies outside is at the edge."""
        micros = time if isinstance(time, int) else to_micros(to_datetime(time))
        return round(100 * min(max((micros - self.lo) / max(self.hi - self.lo, 1), 0), 1), 3)

    def ticks(self, most: int) -> list[Tick]:
        """Return marks at round times, as close together as `most` of them allows."""
        interval = next(
            (interval for interval in _TICK_INTERVALS if self.hi - self.lo <= interval * most), None
        )
        if interval is None:
            return self._months(most)
        positions, found = range(-(-self.lo // interval) * interval, self.hi, interval), []
        for micros in positions:
            time, is_midnight = from_micros(micros), micros % DAY == 0
            label = f"{time.day} {time:%b}" if is_midnight else f"{time:%H:%M}"
            is_spare = len(positions) > 6 and micros // interval % 2 == 1
            found.append(Tick(self.x(micros), label, is_midnight and interval < DAY, is_spare))
        return found

    def _months(self, most: int) -> list[Tick]:
        """Return a mark for each month, or for each quarter if there would be more than `most`."""
        first, last = (time.year * 12 + time.month - 1 for time in (self.start, self.stop))
        interval, found = 1 if last - first <= most else 3, []
        for month in range(first // interval * interval + interval, last + 1, interval):
            time = datetime(month // 12, month % 12 + 1, 1, tzinfo=UTC)
            label = f"{time.year}" if time.month == 1 else f"{time:%b}"
            found.append(Tick(self.x(time), label, time.month == 1, month // interval % 2 == 1))
        return found
