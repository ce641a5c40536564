"""Render the templates. Everything that they are given is escaped."""

from pathlib import Path
from typing import Any
from urllib.parse import quote

from fastapi.responses import HTMLResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from auxstage.console import formatting, labels, periods


def quote_segment(text: str) -> str:
    """Escape text for use as one segment of a URL's path."""
    return quote(text, safe="")


def _digest(seen: object) -> str:
    """Return the digest of a change form. A page that has none must fail, not confirm without a check."""
    if not isinstance(seen, str) or not seen:
        raise TypeError(f"A change form needs the digest of what its page shows, not {seen!r}.")
    return seen.strip('"')


_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {
    "time_tag": formatting.time_tag,
    "exact_time": formatting.exact_time,
    "short_time": formatting.short_time,
    "relative_time": formatting.relative_time,
    "duration": formatting.duration,
    "code_spans": formatting.code_spans,
    "size": formatting.size,
    "plural": formatting.plural,
    "quote_segment": quote_segment,
    "digest": _digest,
    "as_typed": periods.as_typed,
    "description_of": labels.description_of,
    "described": labels.described,
    "described_briefly": labels.described_briefly,
    "sent_by": labels.sent_by,
}


def render(template: str, status_code: int = 200, /, **context: object) -> HTMLResponse:
    """Render a template with these values as an HTML response."""
    formatting.page_time.set(getattr(context.get("context"), "now", None))
    page: Any = context.get("context")
    labels.page_missions.set([page.mission, *page.missions.values()] if page else ())
    text = _TEMPLATES.get_template(template).render(context)
    # A name from a file system or a header may hold what UTF-8 cannot.
    return HTMLResponse(text.encode(errors="backslashreplace"), status_code)
