"""A period drawn from left to right: where a time falls, and the marks of its ruler."""

from datetime import UTC, datetime
from typing import NamedTuple

from auxstage.console.formatting import Time, to_datetime
from auxstage.selection.windows import DAY, HOUR, from_micros, to_micros

_STEPS = (
    *(HOUR // 12, HOUR // 4, HOUR // 2, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR),
    *(days * DAY for days in (1, 2, 7)),
)


class Tick(NamedTuple):
    x: float
    label: str
    is_major: bool
    is_spare: bool
    """A narrow screen has no room for its label."""


class Axis(NamedTuple):
    lo: int
    hi: int

    @classmethod
    def between(cls, start: Time, stop: Time) -> "Axis":
        return cls(to_micros(to_datetime(start)), to_micros(to_datetime(stop)))

    @property
    def start(self) -> datetime:
        return from_micros(self.lo)

    @property
    def stop(self) -> datetime:
        return from_micros(self.hi)

    def x(self, time: Time) -> float:
        """In percent of the width. What lies outside is at the edge."""
        count = time if isinstance(time, int) else to_micros(to_datetime(time))
        return round(100 * min(max((count - self.lo) / max(self.hi - self.lo, 1), 0), 1), 3)

    def ticks(self, most: int) -> list[Tick]:
        step = next((step for step in _STEPS if self.hi - self.lo <= step * most), None)
        if step is None:
            return self._months(most)
        counts, found = range(-(-self.lo // step) * step, self.hi, step), []
        for count in counts:
            time, is_midnight = from_micros(count), count % DAY == 0
            label = f"{time.day} {time:%b}" if is_midnight else f"{time:%H:%M}"
            is_spare = len(counts) > 6 and count // step % 2 == 1
            found.append(Tick(self.x(count), label, is_midnight and step < DAY, is_spare))
        return found

    def _months(self, most: int) -> list[Tick]:
        first, last = (time.year * 12 + time.month - 1 for time in (self.start, self.stop))
        step, found = 1 if last - first <= most else 3, []
        for count in range(first // step * step + step, last + 1, step):
            time = datetime(count // 12, count % 12 + 1, 1, tzinfo=UTC)
            label = f"{time.year}" if time.month == 1 else f"{time:%b}"
            found.append(Tick(self.x(time), label, time.month == 1, count // step % 2 == 1))
        return found
