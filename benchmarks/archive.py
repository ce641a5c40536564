"""A synthetic archive of any size: 24 products a day up to today, from as long ago as that takes."""

import random
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

LONG_AGO = datetime(1900, 1, 1, tzinfo=UTC)
PER_DAY = 24
BUSIEST_TYPE = "AUX_CTMFCT"
"""Half of all products. They are valid for one to five days, and one in a hundred for ever."""

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)


class Entry(NamedTuple):
    file_class: str
    type: str
    start: datetime
    stop: datetime | None
    generated: datetime

    @property
    def name(self) -> str:
        times = (f"{t:%Y%m%dT%H%M%S}" if t else "99999999T999999" for t in self[2:])
        return f"S5P_{self.file_class}_{self.type}_{'_'.join(times)}.nc"


def first_day(size: int) -> datetime:
    today = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    return today - size // PER_DAY * _DAY


def entries(size: int) -> Iterator[Entry]:
    """Yield a few more entries than `size`, so that the last day is whole."""
    rng, first = random.Random(1), first_day(size)
    for number in range(size // PER_DAY + 1):
        day = first + number * _DAY
        yield from _of_day(day, rng)
        if number % 365 == 0:
            yield Entry("OPER", "AUX_CTM_CO", day, day + 366 * _DAY, day)
            yield Entry("OPER", "AUX_O3PPWL", LONG_AGO, None, day)


def times(size: int, number: int, seed: int = 2) -> list[datetime]:
    """Return times that are scattered over the archive, so that no cache helps the large one."""
    rng, seconds, first = random.Random(seed), (size // PER_DAY - 12) * 86400, first_day(size) + 6 * _DAY
    return [first + timedelta(seconds=rng.randrange(seconds)) for _ in range(number)]


def _of_day(day: datetime, rng: random.Random) -> Iterator[Entry]:
    for hour in range(0, 24, 2):
        stop = None if rng.random() < 0.01 else day + rng.randint(1, 5) * _DAY
        yield Entry("OPER", BUSIEST_TYPE, day, stop, day + hour * _HOUR)
    for run in (day, day + 12 * _HOUR):
        yield Entry("NRTI", "AUX_MET_2D", run + 3 * _HOUR, run + 48 * _HOUR, run)
        for type_ in ("AUX_MET_2D", "AUX_MET_TP", "AUX_MET_QP"):
            yield Entry("OFFL", type_, run + 3 * _HOUR, run + 12 * _HOUR, run)
    for type_ in ("AUX_NISE__", "AUX_CTMCH4"):
        yield Entry("OPER", type_, day, day + _DAY, day + _DAY)
    for type_ in ("L1B_IR_UVN", "L1B_IR_SIR"):
        yield Entry("OFFL", type_, day + 11 * _HOUR, day + 13 * _HOUR, day + 15 * _HOUR)
