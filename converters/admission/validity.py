"""What a NetCDF file's attributes and times say about when it is valid."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from auxstage.converters.admission.terms import Claims
from auxstage.converters.met.layout import STEP_SECONDS
from auxstage.converters.names import OPEN_START, OPEN_STOP, compact_time

_DAY = timedelta(days=1)
_LONGEST_STEP = {"steps": timedelta(seconds=STEP_SECONDS), "days": _DAY}
_CREATION = ("creation_date", "creation_time", "date_created")


def claims_from_attributes(attributes: Mapping[str, str]) -> Claims:
    """A forecast's generation time is its analysis time."""
    made = (_time(attributes.get(name, "")) for name in ("analysis_time", *_CREATION))
    return Claims(
        validity_start=_time(attributes.get("validity_start", "")),
        validity_stop=_time(attributes.get("validity_stop", "")),
        generated_at=next((time for time in made if time not in (None, OPEN_START, OPEN_STOP)), None),
    )


def claims_from_times(times: Sequence[datetime], period: str) -> Claims:
    """The steps, or the whole days or months in which they lie."""
    first, last = times[0], times[-1]
    if period == "steps":
        return Claims(validity_start=first, validity_stop=last)
    start, stop = (time.replace(hour=0, minute=0, second=0) for time in (first, last))
    if period == "months":
        return Claims(
            validity_start=start.replace(day=1),
            validity_stop=(stop.replace(day=1) + 32 * _DAY).replace(day=1),
        )
    # Several times a day may close it with the next midnight.
    closes = last == stop and len(times) > 1 and last - times[-2] < _DAY
    return Claims(validity_start=start, validity_stop=stop if closes else stop + _DAY)


def mismatches(
    start: datetime, stop: datetime, attributes: Claims, times: Sequence[datetime], period: str | None
) -> Iterator[str]:
    """How a validity departs from the content. A timeless table may be given a narrower one than its own."""
    said = f"it is said to be valid {format_span(start, stop)}"
    own = attributes.validity_start or start, attributes.validity_stop or stop
    if own != (start, stop) and (period or not own[0] <= start <= stop <= own[1]):
        yield f"{said}, but its attributes say {format_span(*own)}. Rename it, or fetch the right file."
    if not period:
        return
    held = claims_from_times(times, period)
    # A year's climatology need not have a field for each month.
    fits = start <= times[0] and times[-1] <= stop and period == "months" and stop - start <= 366 * _DAY
    if not fits and (held.validity_start, held.validity_stop) != (start, stop):
        yield f"{said}, but its times run {format_span(times[0], times[-1])}. Rename it, or fetch the right file."
    for earlier, later in pairwise(times):
        if later - earlier > _LONGEST_STEP.get(period, timedelta.max):
            yield f"it has no time {format_span(earlier, later)}, which is a hole. Deliver a file for each stretch."
            return


def format_span(start: datetime, stop: datetime) -> str:
    return f"from {compact_time(start)} to {compact_time(stop)}"


def _time(text: str) -> datetime | None:
    text = text.strip().removeprefix("UTC=")
    # Open ends are written with all sorts of digit counts and separators.
    digits = set(re.sub(r"[-:.T_Z ]", "", text))
    if digits in ({"0"}, {"9"}):
        return OPEN_START if digits == {"0"} else OPEN_STOP
    with suppress(ValueError, OverflowError):
        time = datetime.fromisoformat(text).replace(microsecond=0)
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    return None
