"""All that happens, in order, from a seed. It imports nothing of auxstage."""

import random
from dataclasses import dataclass, replace

from tests.month import events, weather
from tests.month.events import Send
from tests.reference import DAY, HOUR, MINUTE, SECOND, at, bundle, inf, item
from tests.reference_s5p import JOBS, TABLE_TYPES

ORBIT = 102 * MINUTE
UPDATED_TABLE = "LUT_NO2AMF"
# From the end of a granule to its processing.
_LAGS = {"NRTI": 40 * MINUTE, "OFFL": 20 * HOUR, "RPRO": 3 * DAY}


@dataclass(frozen=True)
class Scale:
    days: int
    last_step: int
    steps_a_file: tuple[int, ...]
    """Each run takes one of these."""
    share_with_geopotential: float
    troubles_of_a_kind: int
    silent_runs: int
    """So many in a row are lost during the outage."""
    outage_from: float
    """The day from which no NISE and no TM5 come, for over five days."""
    granule: int
    """In NRTI. Offline it is an orbit."""
    tick: int
    """Between retention passes, and between the processors' questions."""
    keep_raw: int
    keep_corrected: int
    replays_after_restart: bool
    # The month passes a new year, where the CO climatology changes files.
    start: int = at("2021-12-15")

    @property
    def end(self):
        return self.start + self.days * DAY

    @property
    def outage(self):
        start = self.start + round(self.outage_from * DAY)
        return start, start + 5 * DAY + 6 * HOUR

    @property
    def grib_2_from(self):
        return self.start + self.days * DAY // 2


MONTH = Scale(
    days=31,
    last_step=48,
    steps_a_file=(1, 4, 16),
    share_with_geopotential=0.5,
    troubles_of_a_kind=2,
    silent_runs=5,
    outage_from=8.5,
    granule=5 * MINUTE,
    tick=HOUR,
    keep_raw=7 * DAY,
    keep_corrected=7 * DAY,
    replays_after_restart=True,
)
WEEK = Scale(
    days=7,
    last_step=24,
    steps_a_file=(8,),
    share_with_geopotential=0.2,
    troubles_of_a_kind=1,
    silent_runs=0,
    outage_from=0.5,
    granule=50 * MINUTE,
    tick=4 * HOUR,
    keep_raw=DAY,
    keep_corrected=2 * DAY,
    replays_after_restart=False,
)


def script(scale, seed):
    """Pairs of a time and an event. No two times are the same, or whole hours apart."""
    rng = random.Random(seed)
    each = (_tables, _climatologies, _daily, weather.forecasts, _questions, _housekeeping)
    timed = sorted((pair for part in each for pair in part(scale, rng)), key=lambda pair: pair[0])
    return [(t + number * SECOND // 1000, it) for number, (t, it) in enumerate(timed) if t <= scale.end]


def _tables(scale, rng):
    def table(type_, generated):
        made = item(type_, -inf, inf, generated)
        return replace(made, name=made.name.replace(".nc", ".cfg")) if type_.startswith("CFG") else made

    yield scale.start - DAY, Send(tuple(table(t, scale.start - 9 * DAY) for t in TABLE_TYPES), activate=True)
    sent = scale.start + rng.randrange(6 * scale.days, 10 * scale.days) * HOUR
    update = table(UPDATED_TABLE, sent - HOUR)
    yield sent, Send((update,))
    yield sent + 5 * HOUR, events.Schedule(update, sent + 14 * HOUR + 30 * MINUTE)
    yield sent + 2 * DAY, events.RollBack()
    yield sent + 3 * DAY, Send((update,), activate=True)


def _climatologies(scale, rng):
    for year in (2021, 2022):
        start, stop = at(f"{year}-01-01"), at(f"{year + 1}-01-01")
        yield scale.start - DAY, Send((item("AUX_CTM_CO", start, stop, start - 60 * DAY),))
    halfway = scale.start + scale.days // 2 * DAY
    for sent, last in ((scale.start - DAY, halfway + 2 * DAY), (halfway, scale.end + 2 * DAY)):
        days = [item("AUX_CTMCH4", day, day + DAY, sent - HOUR) for day in range(sent, last, DAY)]
        yield sent, Send((bundle(days),))
        yield sent, (calibration := Send((item("AUX_O3PPWL", -inf, inf, sent - HOUR),)))
    yield halfway + 3 * HOUR, replace(calibration, issue=1, is_all_nan=True)
    yield from _bad_correction(calibration, halfway + 7 * HOUR)


def _bad_correction(original, time):
    """The original comes again, which changes nothing, and then the correction is withdrawn."""
    yield time, (bad := replace(original, issue=2))
    yield time + 10 * HOUR, original
    yield time + 30 * HOUR, events.WithdrawDelivery(bad)


def _daily(scale, rng):
    def snow(day, produced):
        made = item("AUX_NISE__", day, day + DAY, produced)
        return replace(made, name=f"NISE_SSMISF18_{made.name[20:28]}.HDFEOS")

    def past_outage(time):
        """The backlog comes in any order."""
        start, stop = scale.outage
        return stop + rng.randrange(8 * 60) * MINUTE if start <= time < stop else time

    for day in range(scale.start - DAY, scale.end, DAY):
        ahead = [item("AUX_CTMFCT", it, it + DAY, day + 4 * HOUR) for it in range(day, day + 5 * DAY, DAY)]
        yield past_outage(day + 5 * HOUR), Send((bundle(ahead),))
        yield past_outage(day + 50 * HOUR), Send((item("AUX_CTMANA", day, day + DAY, day + 49 * HOUR),))
        yield past_outage(day + 27 * HOUR), Send((snow(day, day + 26 * HOUR),))
    yield from _bad_correction(
        Send((snow(scale.start - DAY, scale.start + 2 * HOUR),)), scale.start + 6 * HOUR
    )
    # One day is found faulty, and for a while withdrawn. An old one is issued anew.
    day = scale.outage[1] // DAY * DAY
    yield day + 30 * HOUR, events.Withdraw(faulty := snow(day, day + 26 * HOUR))
    yield day + 41 * HOUR, events.Reinstate(faulty)
    yield day + 35 * HOUR, Send((snow(day - 2 * DAY, day + 34 * HOUR),))
    for start in range(scale.start - DAY, scale.end, 15 * ORBIT):
        times = start, start + ORBIT, start + 4 * HOUR
        irradiances = tuple(item(type_, *times, "OFFL") for type_ in ("L1B_IR_UVN", "L1B_IR_SIR"))
        yield start + 5 * HOUR, events.Register(irradiances)


def _questions(scale, rng):
    """Every processor for every granule in each of its modes, and some for a granule of any earlier time."""
    lengths = {"NRTI": scale.granule, "OFFL": ORBIT, "RPRO": ORBIT}
    asked = {tick: [] for tick in range(scale.start + scale.tick, scale.end + 1, scale.tick)}
    for processor, mode in JOBS:
        for start in range(scale.start, scale.end, lengths[mode]):
            ready = start + lengths[mode] + _LAGS[mode]
            tick = min(ready + -ready % scale.tick, scale.end)
            asked[tick].append((processor, mode, start, start + lengths[mode]))
    for tick, questions in asked.items():
        for processor, mode in rng.sample(JOBS, 10):
            start = max(tick - round(rng.expovariate(1 / 60) * 60) * MINUTE, scale.start)
            questions.append((processor, mode, start, start + lengths[mode]))
        yield tick, events.Ask(tuple(questions))


def _housekeeping(scale, rng):
    # From the first delivery on: the ledger knows of an arrival only between which passes it was.
    yield from ((time, events.Retain()) for time in range(scale.start - DAY, scale.end + 1, scale.tick))
    yield from ((time, events.AskAgain()) for time in range(scale.start, scale.end + 1, 6 * scale.tick))
    yield from ((time, events.Inspect()) for time in range(scale.start + DAY, scale.end + 1, DAY))
