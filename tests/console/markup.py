"""Read a page as a browser does, with the standard library's parser."""

from dataclasses import dataclass, field
from html.parser import HTMLParser

VOID = ("input", "img", "meta", "link", "br")


@dataclass
class Element:
    tag: str
    attributes: dict
    children: list = field(default_factory=list)

    def __getitem__(self, name):
        return self.attributes.get(name)

    def walk(self):
        """All elements within this one, in the page's order."""
        for child in self.children:
            if isinstance(child, Element):
                yield child
                yield from child.walk()

    def all(self, tag=None, /, **attributes):
        wanted = {name.replace("_", "-"): value for name, value in attributes.items()}
        return [it for it in self.walk() if tag in (None, it.tag) and wanted.items() <= it.attributes.items()]

    def one(self, tag=None, /, **attributes):
        (found,) = self.all(tag, **attributes)
        return found

    @property
    def text(self):
        return "".join(child if isinstance(child, str) else child.text for child in self.children)


class _Parser(HTMLParser):
    def __init__(self):
        super().__init__()
        self.open = [Element("document", {})]

    def handle_starttag(self, tag, attributes):
        # Of two attributes of one name, a browser takes the first.
        element = Element(tag, {name: value or "" for name, value in reversed(attributes)})
        self.open[-1].children.append(element)
        if tag not in VOID:
            self.open.append(element)

    def handle_endtag(self, tag):
        if self.open[-1].tag == tag:
            self.open.pop()

    def handle_data(self, data):
        self.open[-1].children.append(data)


def parse(text):
    parser = _Parser()
    parser.feed(text)
    return parser.open[0]


def values_of(form):
    """What a form would send, as lists by name."""
    values = {}
    for control in form.walk():
        if control.tag == "input" and (control["type"] != "checkbox" or control["checked"] is not None):
            values.setdefault(control["name"], []).append(control["value"] or "")
        elif control.tag == "select":
            chosen = [control.all("option")[0], *control.all("option", selected="")][-1]
            values[control["name"]] = [chosen.text if chosen["value"] is None else chosen["value"]]
    return values
