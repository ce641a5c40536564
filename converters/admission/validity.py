"""Tell from a NetCDF file's attributes and times when it is valid."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from auxstage.converters.admission.terms import Claims
from auxstage.converters.met.layout import STEP_SECONDS
from auxstage.converters.names import OPEN_START, OPEN_STOP, compact_time, read_open_end

_DAY = timedelta(days=1)
_CREATION_ATTRIBUTES = ("creation_date", "creation_time", "date_created")


def claims_from_attributes(attributes: Mapping[str, str]) -> Claims:
    """Return the validity and generation time that the global attributes give.

    A forecast's generation time is its analysis time.
    """
    generated = (_parse_time(attributes.get(name, "")) for name in ("analysis_time", *_CREATION_ATTRIBUTES))
    return Claims(
        validity_start=_parse_time(attributes.get("validity_start", "")),
        validity_stop=_parse_time(attributes.get("validity_stop", "")),
        generated_at=next((time for time in generated if time not in (None, OPEN_START, OPEN_STOP)), None),
    )


def claims_from_times(times: Sequence[datetime], period: str) -> Claims:
    """Return the validity that the times give: first to last step, or their whole days or months."""
    first, last = times[0], times[-1]
    if period == "steps":
        return Claims(validity_start=first, validity_stop=last)
    start, stop = (time.replace(hour=0, minute=0, second=0) for time in (first, last))
    if period == "months":
        return Claims(
            validity_start=start.replace(day=1),
            validity_stop=(stop.replace(day=1) + 32 * _DAY).replace(day=1),
        )
    # A file with several times a day may close its last day with the next midnight.
    ends_at_midnight = last == stop and len(times) > 1 and last - times[-2] < _DAY
    return Claims(validity_start=start, validity_stop=stop if ends_at_midnight else stop + _DAY)


def mismatches(
    start: datetime,
    stop: datetime,
    attributes: Claims,
    times: Sequence[datetime],
    period: str | None,
    step_seconds: int = STEP_SECONDS,
) -> Iterator[str]:
    """Yield a message for each way in which the validity from `start` to `stop` departs from the content.

    What is required depends on the type's period:

    period        the validity must                and the times must
    None          lie within the attributes'       (there are none)
    steps, days   equal the attributes', if any    give exactly this validity, and have no hole
    months        equal the attributes', if any    give exactly this validity, or lie in one of at most a year
    """
    claim = f"it is said to be valid {format_span(start, stop)}"
    own_start, own_stop = attributes.validity_start or start, attributes.validity_stop or stop
    is_narrowed_table = not period and own_start <= start <= stop <= own_stop
    if (own_start, own_stop) != (start, stop) and not is_narrowed_table:
        own_span = format_span(own_start, own_stop)
        yield f"{claim}, but its attributes say {own_span}. Rename it, or fetch the right file."
    if not period:
        return
    from_times = claims_from_times(times, period)
    # A year's climatology need not have a field for each month.
    is_climatology = period == "months" and stop - start <= 366 * _DAY
    may_be_sparse = is_climatology and start <= times[0] and times[-1] <= stop
    if not may_be_sparse and (from_times.validity_start, from_times.validity_stop) != (start, stop):
        time_span = format_span(times[0], times[-1])
        yield f"{claim}, but its times run {time_span}. Rename it, or fetch the right file."
    longest = {"steps": timedelta(seconds=step_seconds), "days": _DAY}.get(period, timedelta.max)
    for earlier, later in pairwise(times):
        if later - earlier > longest:
            hole = format_span(earlier, later)
            yield f"it has no time {hole}, which is a hole. Deliver a file for each stretch."
            return


def format_span(start: datetime, stop: datetime) -> str:
    """Format a span of time for a message, as "from ... to ..."."""
    return f"from {compact_time(start)} to {compact_time(stop)}"


def _parse_time(text: str) -> datetime | None:
    """Return the time in an attribute, in UTC and whole seconds, or None if it holds no time."""
    text = text.strip().removeprefix("UTC=")
    if open_end := read_open_end(text):
        return open_end
    with suppress(ValueError, OverflowError):
        time = datetime.fromisoformat(text).replace(microsecond=0)
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    return None
