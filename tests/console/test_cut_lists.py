"""Every list that a page cuts gives its count, and a link to all of it."""

import html
import re
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from jinja2 import Environment, FileSystemLoader, nodes
from starlette.requests import Request

import auxstage.console

TEMPLATES = Path(auxstage.console.__file__).with_name("templates")
JINJA = Environment(loader=FileSystemLoader(TEMPLATES), autoescape=True, trim_blocks=True)
# Slices of these shorten a text, not a list.
TEXTS = ("sha256", "analysis")
PAGE = """{% import "lists.html" as lists %}
{% call(shown) lists.cut(context, "rows", items, 3, inline=inline) %}[{{ shown | join(" ") }}]{% endcall %}"""


def cuts_in(source):
    """The lines on which a template cuts a list by itself."""
    tree = JINJA.parse(source)
    for node in tree.find_all(nodes.Getitem):
        is_cut = isinstance(node.arg, nodes.Slice) and node.arg.stop is not None
        is_tail = isinstance(node.arg, nodes.Slice) and isinstance(node.arg.start, nodes.Neg)
        if (is_cut or is_tail) and getattr(node.node, "attr", None) not in TEXTS:
            yield node.lineno
    for node in tree.find_all(nodes.Filter):
        is_joined = isinstance(node.node, nodes.Filter) and node.node.name == "join"
        if node.name in ("batch", "slice") or (node.name == "truncate" and is_joined):
            yield node.lineno
    for node in tree.find_all(nodes.Compare):
        if getattr(node.expr, "attr", "") in ("index", "index0") and node.ops[0].op in ("lt", "lteq"):
            yield node.lineno
    for found in re.finditer(r"}} (more|others)\b|\b(are|shows) the (first|latest) (\d|{{)", source):
        yield source.count("\n", 0, found.start()) + 1


def test_no_template_cuts_a_list_by_itself():
    others = [path for path in TEMPLATES.glob("*.html") if path.name != "lists.html"]
    assert len(others) > 30
    assert sorted({f"{path.name}:{line}" for path in others for line in cuts_in(path.read_text())}) == []


@pytest.mark.parametrize(
    "source",
    [
        "{% for it in rows[:3] %}{% endfor %}",
        "{{ page.rows[-3:] }}",
        "{{ rows | batch(3) | first }}",
        "{{ rows | join(', ') | truncate(40) }}",
        "{% for it in rows %}{% if loop.index <= 3 %}{{ it }}{% endif %}{% endfor %}",
        "And {{ rest }} more.",
    ],
)
def test_each_way_to_cut_a_list_is_noticed(source):
    assert list(cuts_in(source)) == [1]


def drawn(address, count, inline=False):
    """The items that the page at an address shows, its text, and its links by their words."""
    url = urlsplit(address)
    request = Request({"type": "http", "path": url.path, "query_string": url.query.encode(), "headers": []})
    context = SimpleNamespace(request=request)
    page = JINJA.from_string(PAGE).render(context=context, items=range(count), inline=inline)
    links = {words: html.unescape(href) for href, words in re.findall(r'href="(.*?)">(.*?)</a>', page)}
    return [int(item) for item in re.search(r"\[(.*)\]", page)[1].split()], page, links


def test_list_is_cut_only_if_it_is_long_and_its_link_keeps_the_page_s_parameters():
    assert drawn("/impact", 3)[::2] == ([0, 1, 2], {})
    shown, page, links = drawn("/impact?mode=NRTI&mode=a%26b&list=other", 8)
    assert (shown, "3 of 8 are shown" in page) == ([0, 1, 2], True)
    assert links == {"Show all 8": "/impact?mode=NRTI&mode=a%26b&list=rows#list-rows"}
    assert drawn(links["Show all 8"], 8)[::2] == (list(range(8)), {})
    assert list(drawn("/", 8, inline=True)[2]) == ["5 more"]


def test_very_long_list_opens_in_pages_that_hold_each_item_once():
    address, seen = drawn("/", 2001)[2]["Show all 2,001"], []
    while address:
        shown, _, links = drawn(address, 2001)
        seen, address = seen + shown, links.get("Next")
    assert seen == list(range(2001))
    for wrong in ("-1", "x", "²", "2001", "9" * 5000):
        assert drawn(f"/?list=rows&list_from={wrong}", 2001)[0][0] == 0
