"""Format times, sizes and numbers for the pages."""

import sys
from contextvars import ContextVar
from datetime import UTC, datetime

from markupsafe import Markup

from auxstage.console.refusals.control_names import in_console_words
from auxstage.selection import phrases
from auxstage.selection.times import format_end, format_time, parse_time
from auxstage.selection.windows import from_micros, to_micros

Time = datetime | str | int
"""A time as the catalog, the API or the index has it."""

_MINUTE = 60_000000

page_time: ContextVar[datetime | None] = ContextVar("page_time", default=None)
"""The catalog's time for the page that is being rendered. This machine's clock may be wrong."""


def to_datetime(time: Time) -> datetime:
    """Return a time as a datetime, whether it is one already, text or microseconds."""
    if isinstance(time, str):
        return parse_time(time)
    return from_micros(time) if isinstance(time, int) else time


def exact_time(time: Time) -> str:
    """Format a time in full, as the API does."""
    return format_time(to_datetime(time))


def time_tag(time: Time | None, seconds: bool = False) -> Markup:
    """Return a `<time>` element to the minute or second, with the exact time in its title, or "open"."""
    exact = None if time is None else format_end(to_datetime(time))
    if exact is None:
        return Markup('<span class="quiet">open</span>')
    shown = exact[: 19 if seconds else 16].replace("T", " ")
    return Markup('<time datetime="{0}" title="{0}">{1}</time>').format(exact, shown)


def short_time(time: Time, now: Time | None = None) -> str:
    """Format a time briefly, relative to today, such as "06:00 tomorrow"."""
    then, today = to_datetime(time), _present(now).date()
    day = {-1: "yesterday", 0: "today", 1: "tomorrow"}.get((then.date() - today).days)
    year = "" if then.year == today.year else f" {then.year}"
    return f"{then:%H:%M} {day}" if day else f"{then:%a} {then.day} {then:%b}{year} {then:%H:%M}"


def relative_time(time: Time, now: Time | None = None) -> str:
    """Say how far a time is from now, in whole minutes, with "in" or "ago"."""
    ahead = to_micros(to_datetime(time)) - to_micros(_present(now))
    if abs(ahead) < _MINUTE:
        return "in under a minute" if ahead > 0 else "just now"
    length = phrases.length(abs(ahead) // _MINUTE * _MINUTE)
    return f"in {length}" if ahead > 0 else f"{length} ago"


def _present(given: Time | None) -> datetime:
    return to_datetime(given or page_time.get() or datetime.now(UTC))


def duration(start: Time, stop: Time) -> str:
    """Format the time from `start` to `stop`; under a minute, in tenths of a second."""
    length = to_micros(to_datetime(stop)) - to_micros(to_datetime(start))
    return f"{length / 1e6:.1f} s" if length < _MINUTE else phrases.length(length)


def code_spans(text: str, longest: int | None = None) -> Markup:
    """Return a message of the service as HTML, in the console's words, and cut to `longest` characters."""
    shown: list[str] = []
    room = sys.maxsize if longest is None else longest
    for words, link in in_console_words(str(text)):
        if len(words) > room:
            return Markup().join([*shown, _with_code(words[:room].rstrip()), "…"])
        shown.append(Markup('<a href="{}">{}</a>').format(link, words) if link else _with_code(words))
        room -= len(words)
    return Markup().join(shown)


def _with_code(text: str) -> Markup:
    """Escape text, and turn what it has between backticks into `<code>`, if they all pair up."""
    pieces = text.split("`")
    if len(pieces) % 2 == 0:
        return Markup.escape(text)
    return Markup().join(
        Markup("<code>{}</code>").format(piece) if index % 2 else piece for index, piece in enumerate(pieces)
    )


def size(count: float | None) -> str:
    """Format a number of bytes to three digits, such as "1.25 MB"."""
    if count is None:
        return "unknown"
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def plural(count: int, one: str, several: str | None = None) -> str:
    """Return a count with its noun, such as "1 file" or "1,200 files"."""
    return f"{count:,} {one if count == 1 else several or one + 's'}"
