"""The values that a caller passes to the client, and their form in a request."""

import math
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any

from auxstage.client.errors import UsageError
from auxstage.errors import QueryError
from auxstage.selection.times import format_time, parse_duration

Time = datetime | date | str
"""A `datetime` without a zone is UTC, and a `date` is its midnight. Text is read as on the command line."""
Duration = timedelta | str
Wait = Duration | float
"""A number is seconds."""


@dataclass(frozen=True, slots=True)
class Granule:
    """A sensing period to resolve, in a call for many."""

    start: Time
    stop: Time
    processor: str | None = None
    """If given, it overrules the processor of the call. The same goes for the members below."""
    mode: str | None = None
    version: str | None = None
    job: str | None = None


@dataclass(frozen=True, slots=True)
class Reference:
    """A product that is kept elsewhere. What is not given is read from a conventional name.

    An open start is `"00000000T000000"`, and an open stop `"99999999T999999"`.
    """

    name: str
    url: str
    size: int | None = None
    sha256: str | None = None
    type: str | None = None
    file_class: str | None = None
    validity_start: Time | None = None
    validity_stop: Time | None = None
    generated_at: Time | None = None


def to_parameters(**members: object) -> dict[str, Any]:
    """Return the members that are not None, in the form that a query or a JSON body takes."""
    return {name: _to_parameter(value) for name, value in members.items() if value is not None}


def _to_parameter(value: object) -> object:
    if isinstance(value, datetime):
        return format_time(value if value.tzinfo else value.replace(tzinfo=UTC))
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.6f}s"
    return value if isinstance(value, str | int | float | list) else str(value)


def to_seconds(duration: Wait) -> float:
    """Return a time to wait in seconds, or raise `UsageError` if it is negative or not a duration."""
    try:
        given = parse_duration(duration) if isinstance(duration, str) else duration
    except QueryError as error:
        raise UsageError(str(error)) from None
    length = given.total_seconds() if isinstance(given, timedelta) else given
    if not isinstance(length, int | float) or not 0 <= length < math.inf:
        raise UsageError(f"{duration!r} is not a time to wait. Give one from 0, such as 30m.")
    return length
