"""A synthetic archive of any size: 24 products a day, for as many years as that takes."""

import random
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import count, islice
from typing import NamedTuple

FIRST_DAY = datetime(1950, 1, 1, tzinfo=UTC)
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


def entries(size: int) -> Iterator[Entry]:
    chance = random.Random(1)
    return islice((entry for day in count() for entry in _of_day(FIRST_DAY + day * _DAY, chance)), size)


def times(size: int, number: int, seed: int = 2) -> list[datetime]:
    """Scattered over the archive, so that no cache helps the large one."""
    chance, seconds = random.Random(seed), (size // PER_DAY - 12) * 86400
    return [FIRST_DAY + 6 * _DAY + timedelta(seconds=chance.randrange(seconds)) for _ in range(number)]


def _of_day(day: datetime, chance: random.Random) -> Iterator[Entry]:
    for hour in range(0, 24, 2):
        stop = None if chance.random() < 0.01 else day + chance.randint(1, 5) * _DAY
        yield Entry("OPER", BUSIEST_TYPE, day, stop, day + hour * _HOUR)
    for run in (day, day + 12 * _HOUR):
        yield Entry("NRTI", "AUX_MET_2D", run + 3 * _HOUR, run + 48 * _HOUR, run)
        for type_ in ("AUX_MET_2D", "AUX_MET_TP", "AUX_MET_QP"):
            yield Entry("OFFL", type_, run + 3 * _HOUR, run + 12 * _HOUR, run)
    for type_ in ("AUX_NISE__", "AUX_CTMCH4"):
        yield Entry("OPER", type_, day, day + _DAY, day + _DAY)
    for type_ in ("L1B_IR_UVN", "L1B_IR_SIR"):
        yield Entry("OFFL", type_, day + 11 * _HOUR, day + 13 * _HOUR, day + 15 * _HOUR)
    if day.timetuple().tm_yday == 1:
        yield Entry("OPER", "AUX_CTM_CO", day, day.replace(year=day.year + 1), day)
        yield Entry("OPER", "AUX_O3PPWL", FIRST_DAY, None, day)
