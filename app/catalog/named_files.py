"""The one shape in which a change names its files: in its preview, in its answer and in the audit trail.

It copies each name and checksum, so it still tells which file was meant after the bytes are deleted.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Self

from auxstage.selection.products import File, Product


class FileChange(StrEnum):
    """What a change does to a file."""

    DELIVERED = "delivered"
    REGISTERED = "registered"
    ADDED = "added"
    """It comes into a baseline, or into selection."""
    REMOVED = "removed"
    WITHDRAWN = "withdrawn"
    REINSTATED = "reinstated"
    CORRECTED = "corrected"
    STAND_IN = "stand-in"
    """It serves in place of a lost run."""
    EXPIRED = "expired"
    DELETED = "deleted"
    RAW_DELETED = "raw-deleted"
    """A delivery's own bytes are deleted. That does not touch the files that were made of them."""
    RELEASED = "released"
    """A campaign needs it no more."""
    SET_ASIDE = "set-aside"
    RETRIED = "retried"
    DISMISSED = "dismissed"


@dataclass(frozen=True)
class NamedFile:
    """A file, and what a change does to it. One that is not made or fetched yet has only a name."""

    change: FileChange
    name: str
    sha256: str | None = None
    size: int | None = None
    product_id: str | None = None
    delivery: str | None = None
    """The id of the delivery that it is, or that it came with."""
    modes: tuple[str, ...] = ()
    """For a change of a baseline, the modes concerned."""
    url: str | None = None
    """Of a file that is registered without a checksum, since only that tells it from its correction."""

    @classmethod
    def of(
        cls, change: FileChange, file: File, product_id: str | None = None, modes: Iterable[str] = ()
    ) -> Self:
        """Name a file of the catalog."""
        url = None if file.sha256 else file.url
        return cls(change, file.name, file.sha256, file.size, product_id, modes=tuple(modes), url=url)

    def to_json(self) -> dict[str, Any]:
        """Return its fields, without those that it lacks."""
        return {key: value for key, value in vars(self).items() if value not in (None, ())}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Read what `to_json` has returned."""
        converted = {"change": FileChange(stored["change"]), "modes": tuple(stored.get("modes", ()))}
        return cls(**{**stored, **converted})


def of_products(
    change: FileChange, products: Iterable[Product], modes: Sequence[str] = ()
) -> list[NamedFile]:
    """Name all the files of these products."""
    return [NamedFile.of(change, file, product.id, modes) for product in products for file in product.files]


def between(
    before: Iterable[Product], after: Iterable[Product], modes: Sequence[str] = ()
) -> list[NamedFile]:
    """Name the files that only `before` has as removed, and then those that only `after` has as added."""
    old, new = ({file: product.id for product in side for file in product.files} for side in (before, after))
    return [
        NamedFile.of(change, file, side[file], modes)
        for change, side, other in ((FileChange.REMOVED, old, new), (FileChange.ADDED, new, old))
        for file in sorted(side.keys() - other.keys(), key=lambda file: (file.name, file.sha256 or ""))
    ]


def facts_of(files: Iterable[NamedFile]) -> set[tuple[object, ...]]:
    """Return what counts of these files in the digest of a preview."""
    return {(file.change, file.name, file.sha256 or file.url, file.delivery, file.modes) for file in files}
