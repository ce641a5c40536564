"""What a NetCDF file says about itself, without its data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class VariableHeader:
    """A variable as a file's header describes it."""

    type: str
    """CDL's name for it, or `compound`, `enum` or `vlen`."""
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    attributes: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class NetCdfHeader:
    """The variables, global attributes and groups of a NetCDF file.

    Paths have no leading slash. Attributes are text; several values are joined by `, `.
    """

    variables: dict[str, VariableHeader]
    attributes: dict[str, str] = field(default_factory=dict)
    groups: dict[str, dict[str, str]] = field(default_factory=dict)
    """Every group below the root, with its attributes."""

    def all_attributes(self) -> dict[str, str]:
        """Return every attribute, by `path:name`. The path of a global one is empty."""
        owners = {"": self.attributes, **self.groups}
        owners |= {path: variable.attributes for path, variable in self.variables.items()}
        return {f"{path}:{name}": text for path, own in owners.items() for name, text in own.items()}


def as_text(value: object) -> str:
    """Return an attribute's value as text, without NULs and with what is not UTF-8 replaced.

    Several values are joined by `, `.
    """
    if isinstance(value, str):
        value = value.encode(errors="surrogateescape")
    if isinstance(value, bytes):
        return value.decode(errors="replace").replace("\0", "")
    return ", ".join(map(as_text, value)) if isinstance(value, Iterable) else str(value)


def format_tuple(items: Sequence[object]) -> str:
    """Format the items as `(a, b, c)`, without quotes or a trailing comma."""
    return f"({', '.join(map(str, items))})"
