"""Find the formats that other packages add. A plug-in is looked for only if a pack names it."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from auxstage.converters.interface import Description, Source

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

GROUP = "auxstage.converters"


@runtime_checkable
class Plugin(Protocol):
    """A module or object that reads one format.

    It is loaded only in child processes, so it may use any C library.
    """

    def recognises(self, head: bytes) -> bool:
        """Return whether a file that starts with these bytes, at most 1 MiB, is of this format."""

    def describe(self, source: Source, out: Path) -> Description:
        """Check the file and return what it says about itself, or raise `source.error(cause)`.

        A converted file goes into the empty folder `out`.
        """


@cache
def installed() -> dict[str, "EntryPoint"]:
    """Return the entry points of the installed plug-ins by name, without loading them."""
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group=GROUP)}


def load(name: str) -> Plugin:
    """Import the plug-in with this name. Raise `TypeError` if it is not a `Plugin`."""
    point = installed()[name]
    if not isinstance(plugin := point.load(), Plugin):
        raise TypeError(f"{point.value} lacks recognises or describe")
    return plugin
