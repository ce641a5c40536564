"""Read what a page says of processors, and compare it with the resolver."""

import html
import re
from datetime import datetime
from typing import NamedTuple
from urllib.parse import parse_qs, urlsplit

STATUSES = ("ready", "degraded", "blocked")
_CLAIM = re.compile(r'<a [^>]*href="([^"]*)" data-claim="(\w+)"[^>]*>(.*?)</a>', re.DOTALL)


class Claim(NamedTuple):
    link: str
    status: str
    text: str

    @property
    def asked(self):
        return {name: values[0] for name, values in parse_qs(urlsplit(self.link).query).items()}

    @property
    def granule(self):
        return tuple(datetime.fromisoformat(self.asked[end]) for end in ("start", "stop"))


def text_of(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def claims_in(markup):
    return [Claim(html.unescape(link), status, text_of(it)) for link, status, it in _CLAIM.findall(markup)]


def follow_all(server, client, path):
    """Check that a page states a status only by a claim, and that each opens an answer that says the same."""
    page = client.get(path).raise_for_status().text
    rest = re.sub(
        r'<span data-no-answer>.*?</span>|<span class="key">.*?</span>',
        "",
        _CLAIM.sub("", page),
        flags=re.DOTALL,
    )
    drawn = re.findall(r'<span class="state [^>]*>.*?</span>|<rect class="[^"]*"', rest, re.DOTALL)
    assert not [it for it in drawn if re.search("|".join(STATUSES), it)], path
    claims = claims_in(page)
    for claim in claims:
        assert set(re.findall("|".join(STATUSES), claim.text.lower())) <= {claim.status}, (path, claim)
    for link, status in {(claim.link, claim.status) for claim in claims}:
        assert server.api.get(link).raise_for_status().json()["status"] == status, (path, link)
        verdict = re.search('id="verdict">.*?<h2>(.*?)</h2>', client.get(link).text, re.DOTALL)[1]
        assert verdict.endswith(f" {status}"), (path, link)
    return page, claims


class Gap(NamedTuple):
    start: datetime
    stop: datetime
    is_seam: bool
    claim: Claim


def gaps_in(page):
    """Return the rows of a page's tables of gaps, once for each processor and mode."""
    found = []
    for table in re.findall('<table class="gaps">.*?<tbody>(.*?)</table>', page, re.DOTALL):
        for row in table.split("<tr>")[1:]:
            times = [datetime.fromisoformat(it) for it in re.findall('<time datetime="([^"]*)"', row)]
            found += [Gap(times[0], times[-1], "across" in row, claim) for claim in claims_in(row)[1:]]
    return found
