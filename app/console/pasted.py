"""Take apart what a person pasted: a name, a path, a URL, a checksum, some words, or a line of a log."""

import re
from dataclasses import dataclass
from urllib.parse import unquote

from auxstage.errors import QueryError

LONGEST = 4000
"""Room for a presigned URL."""

_MAX_PARTS = 12
_LONGEST_NAME = 255
_AROUND = " \"'`‘’“”()[]{}<>,;:.*"  # noqa: RUF001
_BETWEEN = re.compile(r"""[\s/\\"'`‘’“”()\[\]{}<>,;:=&?#*|]+""")  # noqa: RUF001
_EXTENSION = re.compile(r"\.[a-z][a-z0-9]{0,7}\Z", re.IGNORECASE)
_URL = re.compile(r"[a-z][a-z0-9+.-]*://", re.IGNORECASE)


@dataclass(frozen=True)
class Pasted:
    """The texts that are worth looking up."""

    whole: str
    last: str
    """The end of a path or URL, or else the whole, without the punctuation around it."""
    parts: tuple[str, ...]
    """The longest pieces between separators. Any of them may be a name, an id or a checksum."""

    @classmethod
    def of(cls, text: str) -> "Pasted":
        """Take a text apart, or raise `QueryError` if it is too long."""
        if len(text) > LONGEST:
            raise QueryError(f"The search is over {LONGEST:,} characters. Paste only the name.", field="name")
        # Mail and chat add invisible characters to long names.
        whole = "".join(
            " " if it.isspace() else it for it in text if it.isspace() or it.isprintable()
        ).strip()
        path = plain = whole.strip(_AROUND)
        if _URL.match(plain):
            path, plain = _decoded(re.split(r"[?#]", plain)[0]), _decoded(plain)
        last = re.split(r"[/\\]", path.rstrip("/\\"))[-1][:_LONGEST_NAME]
        pieces = {piece.strip(".") for piece in _BETWEEN.split(plain) if len(piece) <= _LONGEST_NAME} - {""}
        return cls(whole, last, tuple(sorted(pieces, key=lambda it: (-len(it), it))[:_MAX_PARTS]))

    @property
    def words(self) -> list[str]:
        """Return the words of `last`. A wildcard separates them too."""
        pieces = self.last.replace("*", " ").split()[:_MAX_PARTS]
        return [word for it in pieces if (word := it.strip(_AROUND))]


def without_extensions(name: str) -> list[str]:
    """Return a name, and what is left as each extension is taken off: a.nc.gz, a.nc, a."""
    names = [name]
    while len(names) < 4 and (shorter := _EXTENSION.sub("", names[-1])) not in ("", names[-1]):
        names.append(shorter)
    return names


def _decoded(url: str) -> str:
    return "".join(filter(str.isprintable, unquote(url)))
