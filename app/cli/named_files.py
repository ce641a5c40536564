"""Print the files that a change or an audit entry names."""

from collections.abc import Iterable, Mapping
from typing import Any


def file_lines(files: Iterable[Mapping[str, Any]], *, checksums: bool = False) -> list[str]:
    """Return an indented line for each file, with what happens to it."""
    return [
        f"  {file['change']} {file['name']}"
        + (f" in {', '.join(file['modes'])}" if file.get("modes") else "")
        + (f" sha256:{file['sha256']}" if checksums and file.get("sha256") else "")
        for file in files
    ]
