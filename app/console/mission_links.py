"""Keep the chosen mission in every link, form and redirect, whether or not its template thought of it."""

import re
from html import unescape
from urllib.parse import parse_qs, quote, urlsplit

from markupsafe import escape

from auxstage.api.documents import Json

_NOT_PAGES = re.compile(r"//|/(api|static|odata)/|/(openapi\.json|metrics|healthz|readyz|sign-in|sign-out)\b")
# Every `<`, `>` and `"` of a value is escaped, so these match only what a template has written.
_LINK = re.compile(r'(\s(?:href|data-load|data-then|data-url)=")(/[^"]*)"')
_QUERY_FORM = re.compile(r'<form\b[^>]*\saction="(/[^"]*)"[^>]*>.*?(?=</form>)', re.DOTALL)


def is_page(url: str) -> bool:
    """Return whether a URL without a host may be that of one of the console's pages."""
    return url.startswith("/") and not _NOT_PAGES.match(url)


def in_mission(url: str, mission: str) -> str:
    """Return a page's URL with this mission, unless it names one. Any other URL is returned as it is."""
    if not is_page(url) or "mission" in parse_qs(urlsplit(url).query):
        return url
    address, mark, fragment = url.partition("#")
    return f"{address}{'&' if '?' in address else '?'}mission={quote(mission, safe='')}{mark}{fragment}"


def page_in_mission(page: str, mission: str) -> str:
    """Return a rendered page whose links and forms all lead to pages of this mission, or name their own."""

    def link(match: re.Match[str]) -> str:
        return f'{match[1]}{escape(in_mission(unescape(match[2]), mission))}"'

    def form(match: re.Match[str]) -> str:
        if not is_page(match[1]) or ' name="mission"' in match[0]:
            return match[0]
        return f'{match[0]}<input type="hidden" name="mission" value="{escape(mission)}">'

    return _QUERY_FORM.sub(form, _LINK.sub(link, page))


def mission_of(answer: Json) -> str | None:
    """Return the mission that an answer of the API is about, if it says so."""
    if "mission" in answer or "filename" not in answer:
        return name if isinstance(name := answer.get("mission"), str) else None
    # A delivery has the mission of its products.
    about: Json = next(iter(answer["products"]), answer["instructions"])
    return about.get("mission")
