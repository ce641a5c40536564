"""Name a type with its description, and a candidate with its sender. Every page does so by these filters."""

from collections.abc import Iterable, Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING

from markupsafe import Markup

from auxstage.missions.mission import Mission

if TYPE_CHECKING:
    from auxstage.catalog.senders import Sender

page_missions: ContextVar[Sequence[Mission]] = ContextVar("page_missions", default=())
"""The missions of the page that is being rendered, its own first."""


def description_of(type_: str) -> str:
    """Return what the packs say that a type is, or nothing if they do not."""
    return next((it.types[type_].description for it in page_missions.get() if type_ in it.types), "")


def described(type_: str) -> Markup:
    """Return a type's name with its description below it, for a table's cell or a heading."""
    if not (description := description_of(type_)):
        return Markup.escape(type_)
    return Markup('{} <span class="description">{}</span>').format(type_, description)


def described_briefly(types: str | Iterable[str]) -> Markup:
    """Return one type's name or several, for a sentence. Each shows its description when it is pointed at."""
    return Markup(", ").join(
        Markup('<abbr title="{}">{}</abbr>').format(text, name) if (text := description_of(name)) else name
        for name in ([types] if isinstance(types, str) else types)
    )


def sent_by(sender: "Sender | None") -> Markup:
    """Say who sent a product, and under which name."""
    if sender is None:
        return Markup()
    if sender.filename is None:
        return Markup('<span class="sender">registered by {}</span>').format(sender.name)
    return Markup('<span class="sender">sent by {} as <span class="name">{}</span></span>').format(
        sender.name, sender.filename
    )
