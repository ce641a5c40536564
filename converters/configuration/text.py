"""Read a text file, however an editor saved it, and refuse what is not usable text."""

import codecs
import re

from auxstage.converters.interface import Source

MAX_SIZE = 16 << 20

_START_SIZE = 4096
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_UTF_16_OR_32 = re.compile(rb"\xff\xfe|\xfe\xff|\0\0\xfe\xff|(?:[\t-~]\0){8}|(?:\0[\t-~]){8}")
_XML = re.compile(r"\s*<[?!A-Za-z]")
_ERROR_PAGE = re.compile(
    r"(?>\s|<\?xml.*?>|<!--.*?-->)*+<(!doctype\s+html|(html|head|body|title|h1)[\s>]|error>\s*<code>)",
    re.IGNORECASE | re.DOTALL,
)
# A script may print a warning before its page, and a proxy may send no more than its status.
_ERROR_TEXT = re.compile(
    r"^[ \t]*<(!doctype\s+html|html[\s>])|\A\s*(HTTP/\S+ )?[45]\d\d:? +[a-z][a-z -]+\s*\Z",
    re.IGNORECASE | re.MULTILINE,
)
# Bytes that are not UTF-8 are read one by one, as a file may have been through several editors.
# charset-normalizer cannot do that: it picks one encoding for the whole file, and misreads short ones.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(0x80, 0x100)}


def recognises(head: bytes) -> bool:
    """Return whether these bytes start a text file that is not markup.

    UTF-16 counts as text, so that `read_text` can name the cause when it refuses the file.
    """
    if _UTF_16_OR_32.match(head):
        return True
    head = _trimmed(head)
    return bool(head) and not _CONTROL.search(head) and not is_xml(_decoded(head[:_START_SIZE]))


def is_xml(text: str) -> bool:
    """Return whether the text starts as XML or HTML does."""
    return _XML.match(text) is not None


def read_text(source: Source) -> str:
    """Return the file's text, with LF line ends and without a byte order mark.

    Raise `InputError` if it is too large, UTF-16 or UTF-32, binary, blank, or a server's error message.
    """
    if (size := source.path.stat().st_size) > MAX_SIZE:
        raise source.error(
            f"is {size:,} bytes, over the limit of {MAX_SIZE >> 20} MiB for a text file. "
            "Check the file and its type."
        )
    content = source.path.read_bytes()
    if _UTF_16_OR_32.match(content):
        raise source.error(
            "is saved as UTF-16 or UTF-32, which the processors cannot read. Save it as ASCII or UTF-8."
        )
    content = _trimmed(content).replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if control := _CONTROL.search(content):
        line = content.count(b"\n", 0, control.start()) + 1
        raise source.error(
            f"line {line}: binary content (byte 0x{control[0].hex()}) where text is expected. "
            "Check the file and its type, or fetch it again."
        )
    text = _decoded(content)
    if not text or text.isspace():
        raise source.error("the file is empty or blank. Fetch it again.")
    start = text[:_START_SIZE]
    if _ERROR_PAGE.match(start) or (not is_xml(start) and _ERROR_TEXT.search(start)):
        raise source.error("is an HTML page or a server's error message, not data. Fetch the file again.")
    return text


def _trimmed(content: bytes) -> bytes:
    """Remove the byte order mark, and the Ctrl-Z with which DOS ends a file."""
    content = content.removeprefix(codecs.BOM_UTF8)
    bare = content.rstrip(b"\r\n")
    return bare.rstrip(b"\x1a") if bare.endswith(b"\x1a") else content


def _decoded(content: bytes) -> str:
    """Decode as UTF-8, in which any stray byte stands for its character in Windows-1252."""
    return _STRAY_BYTE.sub(
        lambda stray: _WINDOWS_1252[ord(stray[0])], content.decode(errors="surrogateescape")
    )
