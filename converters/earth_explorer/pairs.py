"""Pair a .HDR with its .DBL. They are one product, so they must be sent as one delivery."""

import tarfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

_PARTNER_SUFFIX = {".HDR": ".DBL", ".DBL": ".HDR"}


def is_data_block(name: str) -> bool:
    """Return whether this is the name of a .DBL file, in any letter case."""
    return name.upper().endswith(".DBL")


def stem_of(name: str) -> str | None:
    """Return the upper-case name that a .HDR and its .DBL share, or None for any other file."""
    return name[:-4].upper() if name[-4:].upper() in _PARTNER_SUFFIX else None


def pair_of(path: Path) -> tuple[Path, Path] | None:
    """Return the header and the data block, if this is one of them and the other lies beside it."""
    if other := _PARTNER_SUFFIX.get(path.suffix.upper()):
        for beside in (path.with_suffix(other), path.with_suffix(other.lower())):
            with suppress(OSError):
                if path.is_file() and beside.is_file():
                    return (path, beside) if other == ".DBL" else (beside, path)
    return None


def pack(pair: Sequence[Path], folder: Path) -> Path:
    """Write the pair into a tar in `folder`, and return its path.

    The same files always give the same bytes.
    """
    target = folder / f"{pair[0].stem}.tar"
    with tarfile.open(target, "w") as archive:
        for path in pair:
            entry = tarfile.TarInfo(path.name)
            entry.size = path.stat().st_size
            with path.open("rb") as file:
                archive.addfile(entry, file)
    return target
