"""Divide a sensing period into orbits."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple, Self

from auxstage.errors import QueryError
from auxstage.missions.mission import Mission
from auxstage.selection.windows import Window, duration_to_micros, to_micros

_SECOND = 1_000_000


class Orbit(NamedTuple):
    """An orbit's sensing period, and its number if that is known."""

    number: int | None
    window: Window


@dataclass(frozen=True)
class Orbits:
    """Whole orbits, end to end. Orbit n starts at `origin` + n * `length`, rounded down to the second."""

    origin: int
    length: int
    is_numbered: bool

    @classmethod
    def of(cls, mission: Mission, mode: str, start: datetime, granule: timedelta | None = None) -> Self:
        """Return the mission's orbits. With `granule`, or if it declares none, pieces from `start` on."""
        if granule is None and (orbit := mission.orbit):
            length = duration_to_micros(orbit.period)
            return cls(to_micros(orbit.start) - orbit.number * length, length, is_numbered=True)
        granule = granule or mission.granules.get(mode)
        if not granule:
            raise QueryError(
                f"The pack of {mission.name} declares no orbit, and no length of a granule in {mode}."
                " Give one, as in granule=100m."
            )
        return cls(to_micros(start), duration_to_micros(granule), is_numbered=False)

    def __getitem__(self, index: int) -> Orbit:
        number = index if self.is_numbered and index > 0 else None
        return Orbit(number, Window.between(self._start(index), self._start(index + 1)))

    def index_at(self, time: int) -> int:
        """Return the index of the orbit that holds a time."""
        return (time // _SECOND * _SECOND + _SECOND - 1 - self.origin) // self.length

    def meeting(self, start: int, stop: int) -> range:
        """Return the indexes of the orbits that share more than an end with a period, or hold an instant."""
        return range(self.index_at(start), self.index_at(max(start, stop - 1)) + 1)

    def worked_on(self, start: int, stop: int) -> range:
        """Return the indexes of the orbits that a job of this sensing period is for.

        A job has its middle in its orbit, and may reach a little into the neighbours.
        """
        half, middle = self.length // 2, (start + stop) // 2
        return self.meeting(min(start + half, middle), max(stop - half, middle))

    def _start(self, index: int) -> int:
        return (self.origin + index * self.length) // _SECOND * _SECOND
