"""Reading text files as editors, shells and spreadsheets save them."""

import re
import sys
from pathlib import Path

from auxstage.client.errors import UsageError

# The encodings to consider, and their rank when several fit. Left to choose among all, or by its statistics
# alone, charset-normalizer takes some short lists of times for Chinese. The first two need a byte order mark.
_RANKS = {"utf_32": 0, "utf_16": 0, "utf_8": 1, "cp1252": 2, "latin_1": 3, "utf_16_le": 4, "utf_16_be": 4}
# Only so many bytes are rated: no more than an XML declaration, so that the body cannot overrule it.
_SAMPLE_BYTES = 36
# charset-normalizer's "mess" is 4 for UTF-16 that is read byte by byte, and far less for any real text.
_MAX_MESS = 3


def read_text(path: Path) -> str:
    """Return a file's text, with `\\n` for every line end. The path `-` is standard input.

    It may be in UTF-8, UTF-16, UTF-32 or Windows-1252, or in the encoding that its XML declaration names.
    """
    try:
        content = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise UsageError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    return re.sub(r"\r+\n|\r", "\n", _decode(content)).lstrip("\ufeff").rstrip("\x1a")


def _decode(content: bytes) -> str:
    """Return the text, or "" if the bytes are not text."""
    # Imported here, since most uses of the client read no text file.
    from charset_normalizer import from_bytes
    from charset_normalizer.utils import any_specified_encoding

    # Only an XML declaration counts, and not a comment such as an editor's `coding: latin-1`.
    declaration = content[:100].partition(b"?>")[0] if content.lstrip().startswith(b"<?xml") else b""
    declared = any_specified_encoding(declaration)
    matches = from_bytes(
        content,
        cp_isolation=[*_RANKS, declared or "utf_8"],
        preemptive_behaviour=declared is not None,
        steps=1,
        chunk_size=_SAMPLE_BYTES,
        threshold=_MAX_MESS,
    )
    return str(min(matches, key=lambda match: _RANKS.get(match.encoding, 0), default=""))
