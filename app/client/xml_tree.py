"""Editing an XML document whose comments, prefixes and unknown elements must survive."""

import re
from typing import cast
from xml.dom.minidom import Document, Element, Text
from xml.parsers.expat import ExpatError

from defusedxml import DefusedXmlException, minidom

from auxstage.client.errors import UsageError

_ILLEGAL = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def parse(text: str, origin: str) -> Element:
    """Parse an XML document, and return its root. `origin` names it in errors."""
    try:
        document = minidom.parseString(text.lstrip(), forbid_dtd=True)
    except DefusedXmlException:
        raise UsageError(f"{origin}: has a DOCTYPE, which could pull in other files. Remove it.") from None
    except ExpatError as error:
        raise UsageError(f"{origin}: is not XML ({error}). Correct it.") from None
    return cast(Element, document.documentElement)


def serialise(root: Element) -> bytes:
    """Return the root's whole document as indented XML in UTF-8."""
    _indent(root, "\n")
    declaration = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>'
    return "\n".join([declaration, *(node.toxml() for node in _document(root).childNodes), ""]).encode()


def children(parent: Element | None, name: str) -> list[Element]:
    """Return the child elements of this name, ignoring case and namespace prefixes."""
    nodes = parent.childNodes if parent else ()
    return [
        node
        for node in nodes
        if isinstance(node, Element) and node.tagName.rpartition(":")[2].lower() == name.lower()
    ]


def find(parent: Element | None, *path: str) -> Element | None:
    """Return the element at this path of names, taking the first at each level, or None."""
    for name in path:
        parent = next(iter(children(parent, name)), None)
    return parent


def text_of(parent: Element | None, *path: str) -> str:
    """Return the stripped text of the element at this path, or "" if there is no such element."""
    element = find(parent, *path)
    return (
        "".join(node.data for node in element.childNodes if isinstance(node, Text)).strip() if element else ""
    )


def add(parent: Element, name: str, before: Element | None = None) -> Element:
    """Add a child element in the namespace of its siblings, or else of its parent, and return it."""
    model = next((node for node in parent.childNodes if isinstance(node, Element)), parent)
    is_declared_above = model is parent or not model.hasAttribute(f"xmlns:{model.prefix}")
    prefix = (model if is_declared_above else parent).prefix
    element = _document(parent).createElementNS(None, f"{prefix}:{name}" if prefix else name)
    parent.insertBefore(element, before)
    return element


def ensure(parent: Element, name: str, before: Element | None = None) -> Element:
    """Return the first child of this name, adding one if there is none."""
    return find(parent, name) or add(parent, name, before)


def set_text(element: Element, text: str) -> None:
    """Replace the element's text, or raise `UsageError` if XML cannot hold it."""
    if _ILLEGAL.search(text):
        raise UsageError(f"{text!r} has a character that a job order cannot hold. Use another name.")
    for node in [node for node in element.childNodes if isinstance(node, Text)]:
        element.removeChild(node)
    element.appendChild(_document(element).createTextNode(text))


def _document(element: Element) -> Document:
    return cast(Document, element.ownerDocument)


def _indent(element: Element, margin: str) -> None:
    """Indent the element's descendants. An element that mixes text with elements is left as it is."""
    texts = [node for node in element.childNodes if isinstance(node, Text)]
    others = [node for node in element.childNodes if not isinstance(node, Text)]
    if not any(isinstance(node, Element) for node in others) or any(text.data.strip() for text in texts):
        return
    while element.firstChild:
        element.removeChild(element.firstChild)
    for node in others:
        element.appendChild(_document(element).createTextNode(margin + "  "))
        element.appendChild(node)
        if isinstance(node, Element):
            _indent(node, margin + "  ")
    element.appendChild(_document(element).createTextNode(margin))
