"""Read the TOML files of a folder of packs, and report mistakes with their file and key."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from auxstage.errors import QueryError, unknown

Files = dict[Path, dict[str, Any]]


class PackError(Exception):
    """A mistake in a TOML file, as one line that names the file, the key, the cause and the remedy."""

    def __init__(self, location: "TomlLocation", text: str) -> None:
        super().__init__(f"{location}: {text}")
        self.location, self.text = location, text


@dataclass(frozen=True)
class TomlLocation:
    """A TOML file, or a key within it, for an error to point at."""

    file: Path
    keys: tuple[str | int, ...] = ()

    def at(self, *keys: str | int) -> "TomlLocation":
        """Return the location of a key or list item below this one."""
        return TomlLocation(self.file, (*self.keys, *keys))

    @property
    def key(self) -> str:
        """Return the keys as a dotted path such as `rules[2].modes`. List items count from 1."""
        return "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in self.keys)[1:]

    def __str__(self) -> str:
        return f"{self.file}: {self.key}" if self.keys else str(self.file)

    def error(self, text: str) -> PackError:
        """Return a `PackError` that points here, for the caller to raise."""
        return PackError(self, text)

    @contextmanager
    def locate_errors(self) -> Iterator[None]:
        """Turn any `QueryError` that the block raises into a `PackError` that points here."""
        try:
            yield
        except QueryError as error:
            raise self.error(str(error)) from None


def read_folder(folder: Path, encoding: str | None = None) -> Files:
    """Parse a folder's packs in order of name, with each layout in place of its path."""
    try:
        # Editors keep their copies under such names, and a ConfigMap its versions.
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "#", "~")))
    except OSError as error:
        raise TomlLocation(folder).error(
            f"{error.strerror}. Name a folder that holds mission packs."
        ) from None
    for path in paths:
        if path.name.lower().endswith(".toml.txt"):
            raise TomlLocation(path).error("a pack's name ends in .toml. Rename it, or move it away.")
    return read_files((path for path in paths if path.suffix.lower() == ".toml"), encoding)


def read_files(paths: Iterable[Path], encoding: str | None = None) -> Files:
    """Parse these packs, with each layout in place of its path. A file that is a layout is no pack."""
    packs = {path: read_toml(path, encoding) for path in paths}
    # A ConfigMap has no subfolders, so layouts may lie among the packs.
    layouts = {layout for path, pack in packs.items() for layout in _insert_layouts(path, pack, encoding)}
    return {path: pack for path, pack in packs.items() if path not in layouts}


def _insert_layouts(path: Path, pack: dict[str, Any], encoding: str | None) -> Iterator[Path]:
    """Replace each layout's path in a pack with the content of that file, and yield the file's path."""
    types = pack.get("types")
    if not isinstance(types, dict):
        return
    for name, declared in types.items():
        if not isinstance(declared, dict) or not isinstance(given := declared.get("layout"), str):
            continue
        location = TomlLocation(path, ("types", name, "layout"))
        relative = PurePosixPath(given.replace("\\", "/"))
        if relative.is_absolute() or ".." in relative.parts or re.match("[A-Za-z]:", given):
            raise location.error(
                f"{given!r} is outside {path.parent}. Move it there, and give a relative path."
            )
        layout = path.parent / relative
        if layout == path or not layout.is_file():
            others = [str(o.relative_to(path.parent)) for o in layout.parent.glob("*.toml") if o != path]
            raise location.error(
                str(unknown("file", given, others)) if others else f"There is no {given!r}. Add that file."
            )
        declared["layout"] = read_toml(layout, encoding)
        yield layout


def read_toml(path: Path, encoding: str | None = None) -> dict[str, Any]:
    """Parse a TOML file with any line endings, or raise `PackError`.

    Unless its `encoding` is known, it may be UTF-8, or UTF-16 as Windows saves it.
    """
    try:
        if path.exists() and not path.is_file():
            raise TomlLocation(path).error("is not a file. Move it away.")
        content = path.read_bytes()
        text = content.decode(encoding) if encoding else decode(content, "utf_8", "utf_16")
        if text is None:
            line = content.decode(errors="replace").partition("\ufffd")[0].count("\n") + 1
            raise TomlLocation(path).error(f"line {line} is not UTF-8. Save the file as UTF-8.")
        return tomllib.loads(re.sub("\r+\n?", "\n", text))
    except OSError as error:
        raise TomlLocation(path).error(f"{error.strerror}. Make it readable, or move it away.") from None
    except (ValueError, RecursionError) as error:
        raise TomlLocation(path).error(f"is not TOML: {error}. Correct it.") from None


def decode(content: bytes, *encodings: str) -> str | None:
    """Return the text of a file that an editor saved in one of these encodings, or None if none fits.

    UTF-16 counts only with a byte order mark. The mark is not part of the text.
    """
    # Imported here, so that commands which read only our own packs start without it.
    from charset_normalizer import from_bytes

    # No threshold: valid text is never refused for looking odd.
    match = from_bytes(content, cp_isolation=list(encodings), threshold=float("inf")).best()
    return None if match is None else str(match)
