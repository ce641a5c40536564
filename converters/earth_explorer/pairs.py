"""A .HDR and its .DBL are one product, so they must travel as one delivery."""

import tarfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

_OTHER = {".HDR": ".DBL", ".DBL": ".HDR"}


def is_data_block(name: str) -> bool:
    return name.upper().endswith(".DBL")


def stem_of(name: str) -> str | None:
    """What the two have in common. None for any other name."""
    return name[:-4].upper() if name[-4:].upper() in _OTHER else None


def pair_of(path: Path) -> tuple[Path, Path] | None:
    """The header and the data block, if this is one of them and the other lies beside it."""
    if other := _OTHER.get(path.suffix.upper()):
        for beside in (path.with_suffix(other), path.with_suffix(other.lower())):
            with suppress(OSError):
                if path.is_file() and beside.is_file():
                    return (path, beside) if other == ".DBL" else (beside, path)
    return None


def pack(pair: Sequence[Path], folder: Path) -> Path:
    """A tar in `folder`. The same files always give the same bytes."""
    target = folder / f"{pair[0].stem}.tar"
    with tarfile.open(target, "w") as archive:
        for path in pair:
            entry = tarfile.TarInfo(path.name)
            entry.size = path.stat().st_size
            with path.open("rb") as file:
                archive.addfile(entry, file)
    return target
