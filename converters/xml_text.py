"""Check XML as it streams by. Entities are refused, and nothing outside the text is ever opened."""

from collections.abc import Iterable
from pyexpat import ErrorString, ExpatError, ParserCreate
from typing import NoReturn

MAX_DEPTH = 200
_MAX_NAMES_KEPT, _MAX_TEXT_LENGTH = 200, 1000

Keys = tuple[str, ...]


class XmlError(Exception):
    """A fault in XML. The message has the cause and the remedy, worded to follow "the XML"."""


class Outline:
    """The little that is kept of a document while it is parsed. Names are without their namespace."""

    def __init__(self, within: str | None = None) -> None:
        self.root = ""
        self.children: set[str] = set()
        """The names of the root's first children."""
        self.texts: dict[Keys, str] = {}
        """The texts inside the first element that is called `within`, by their path from there."""
        self._within, self._depth = within, 0
        self._path: list[str] | None = None

    def start(self, name: str, _attributes: object) -> None:
        """Record that an element opens. Raise `XmlError` if it is nested too deep."""
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise XmlError(f"is nested more than {MAX_DEPTH} deep. Fetch the right file.")
        if self._depth > 3 and self._path is None:
            return
        name = name.rpartition(":")[2]
        self.root = self.root or name
        if self._depth == 2 and len(self.children) < _MAX_NAMES_KEPT:
            self.children.add(name)
        if self._path is not None:
            self._path.append(name)
        elif name == self._within:
            self._path, self._within = [], None

    def end(self, _name: str) -> None:
        """Record that an element closes."""
        self._depth -= 1
        if self._path:
            self._path.pop()
        else:
            self._path = None

    def text(self, text: str) -> None:
        """Keep a piece of text, if it is in a descendant of the element `within`."""
        if self._path and len(self.texts) < _MAX_NAMES_KEPT:
            keys = tuple(self._path)
            self.texts[keys] = (self.texts.get(keys, "") + text).lstrip()[:_MAX_TEXT_LENGTH]


def read(blocks: Iterable[bytes], within: str | None = None) -> Outline:
    """Parse a document and return its outline. Raise `XmlError` unless all of it is well formed.

    The parser finds the encoding. `within` names an element of the first three levels whose texts are kept.
    """
    outline, parser = Outline(within), ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = outline.start, outline.end
    parser.CharacterDataHandler = outline.text
    parser.EntityDeclHandler = parser.SkippedEntityHandler = _refuse_entity
    try:
        for block in blocks:
            parser.Parse(block, False)
        parser.Parse(b"", True)
    except ExpatError as error:
        position = f"line {error.lineno}, column {error.offset + 1}"
        raise XmlError(
            f"is not well formed ({ErrorString(error.code)} at {position}). Fetch it again."
        ) from None
    except (LookupError, ValueError) as error:
        raise XmlError(f"has an encoding that cannot be read ({error}). Save it as UTF-8.") from None
    return outline


def _refuse_entity(name: str, *_: object) -> NoReturn:
    raise XmlError(f"uses the entity {name[:40]!r}, and entities are refused. Write its text in its place.")
