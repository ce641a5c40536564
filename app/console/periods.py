"""A period that ends on a bare date includes that day. To the API, a bare date is always its midnight.

This module holds the rule for the pages' addresses, and `static/periods.js` for the forms that go to the API.
"""

import re
from collections.abc import Mapping
from datetime import datetime

from auxstage.errors import QueryError
from auxstage.selection.times import format_time, parse_time

SENSING_ENDS = ("stop", "validity_stop")
"""The fields that end a period of sensing or validity."""
HISTORY_ENDS = ("to", "until")
"""The parameters that end a period of the catalog's history, which cannot pass the present."""

_BARE_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d{8}", re.ASCII)
# Not the next midnight, because what starts then would count as touching the period.
_LAST_MOMENT = "T23:59:59.999999Z"


def with_whole_days(query: Mapping[str, str], now: datetime) -> dict[str, str]:
    """Return a page's parameters, with each bare date that ends a period replaced by its last moment."""
    widened = dict(query)
    for name in (*SENSING_ENDS, *HISTORY_ENDS):
        if _BARE_DATE.fullmatch(text := query.get(name, "")):
            try:
                day = parse_time(text).date()
            except QueryError:
                # The page says what is wrong with it, in the words that were typed.
                continue
            is_cut = name in HISTORY_ENDS and day == now.date()
            widened[name] = format_time(now) if is_cut else f"{day}{_LAST_MOMENT}"
    return widened


def as_typed(value: str, name: str) -> str:
    """Return what a field of this name shows: the bare date, if it ends a period with a whole day."""
    return value.removesuffix(_LAST_MOMENT) if value and name in (*SENSING_ENDS, *HISTORY_ENDS) else value
