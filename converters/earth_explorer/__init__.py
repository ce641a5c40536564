"""Earth Explorer files: XML with a fixed header, whole or as a .HDR beside its .DBL."""

import codecs
import re
from pathlib import Path

from auxstage.converters.interface import InputError, Source

_PROLOG_SIZE = 1 << 16
_START = (
    r"(?s)(?>\s|<\?.*?\?>|<!--.*?-->)*+<(?:!DOCTYPE\s+)?(?:[\w.-]+:)?"
    r"Earth_(?:Explorer|Observation)_(?:File|Header)[\s/>\[]"
)


def recognises(head: bytes) -> bool:
    is_wide = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = head[:_PROLOG_SIZE].decode("utf-16" if is_wide else "utf-8-sig", "replace")
    return "Earth_" in text and re.match(_START, text) is not None


def is_whole(path: Path) -> bool:
    from auxstage.converters.earth_explorer.header import read

    try:
        return read(Source(path, path.name), path.name).has_data
    except InputError:
        return False
