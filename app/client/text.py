"""Text files as editors, shells and spreadsheets save them."""

import codecs
import re
import sys
from contextlib import suppress
from pathlib import Path

from auxstage.client.errors import UsageError

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']((?!utf)[\w.-]+)""", re.IGNORECASE)


def read_text(path: Path) -> str:
    """With `\\n` for every line end. The path `-` is standard input."""
    try:
        content = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise UsageError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    return re.sub(r"\r+\n|\r", "\n", _decode(content)).lstrip("\ufeff").rstrip("\x1a")


def _decode(content: bytes) -> str:
    encodings = [name for mark, name in _MARKS.items() if content.startswith(mark)]
    if b"\0" in content[:2]:
        encodings.append("utf-16-le" if content[0] else "utf-16-be")
    if declared := _DECLARED.match(content):
        encodings.append(declared[1].decode())
    for encoding in (*encodings, "utf-8", "cp1252"):
        with suppress(UnicodeError, LookupError):
            return content.decode(encoding)
    return content.decode("latin-1")
