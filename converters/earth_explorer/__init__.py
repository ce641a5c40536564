"""Read Earth Explorer files: XML with a fixed header, in one file or as a .HDR beside its .DBL."""

import re
from pathlib import Path

from auxstage.converters.interface import InputError, Source

_PROLOG_SIZE = 1 << 16
_START = (
    rb"(?s)(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?"  # a byte order mark
    rb"(?>\s|<\?.*?\?>|<!--.*?-->)*+"  # the declaration and comments
    rb"<(?:!DOCTYPE\s+)?(?:[^\s<>:]+:)?Earth_(?:Explorer|Observation)_(?:File|Header)[\s/>\[]"
)


def recognises(head: bytes) -> bool:
    """Return whether these bytes start XML whose root is an Earth Explorer file or header."""
    # Decoding is left to the XML parser. The markup is ASCII, which UTF-16 only pads with zero bytes.
    if b"\0\0" in head[:4]:
        # UTF-32, which the parser cannot read.
        return False
    prolog = head[:_PROLOG_SIZE].translate(None, b"\0")
    return b"Earth_" in prolog and re.match(_START, prolog) is not None


def is_whole(path: Path) -> bool:
    """Return whether the file is well formed to its end, and holds its own data block."""
    from auxstage.converters.earth_explorer.header import read

    try:
        return read(Source(path, path.name), path.name).has_data
    except InputError:
        return False
