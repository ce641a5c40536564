"""Templates. Everything that they are given is escaped."""

from pathlib import Path
from urllib.parse import quote

from fastapi.responses import HTMLResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from auxstage.console import formatting


def quote_segment(text: str) -> str:
    """As one part of a URL's path."""
    return quote(text, safe="")


_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {
    "when": formatting.time_tag,
    "exact": formatting.exact_time,
    "near": formatting.short_time,
    "distance": formatting.relative_time,
    "lasting": formatting.duration,
    "prose": formatting.code_spans,
    "size": formatting.size,
    "plural": formatting.plural,
    "segment": quote_segment,
}


def render(template: str, status_code: int = 200, /, **context: object) -> HTMLResponse:
    # A name from a file system or a header may hold what UTF-8 cannot.
    text = _TEMPLATES.get_template(template).render(context)
    return HTMLResponse(text.encode(errors="backslashreplace"), status_code)
