"""Formats that other packages add. One is looked for only if a pack names it."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from auxstage.converters.interface import Description, Source

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

GROUP = "auxstage.converters"


@runtime_checkable
class Plugin(Protocol):
    """A module or object. It is loaded only in child processes, so it may use any C library."""

    def recognises(self, head: bytes) -> bool:
        """Whether a file that starts with these bytes, at most 1 MiB, is of this format."""

    def describe(self, source: Source, out: Path) -> Description:
        """Check the file, or raise `source.error(cause)`. A converted file goes into the empty `out`."""


@cache
def installed() -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group=GROUP)}


def load(name: str) -> Plugin:
    point = installed()[name]
    if not isinstance(plugin := point.load(), Plugin):
        raise TypeError(f"{point.value} lacks recognises or describe")
    return plugin
