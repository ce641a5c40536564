"""HDF4's table of contents, read without the library: a chain of blocks of data descriptors."""

import os
import struct
import zlib
from pathlib import Path
from typing import BinaryIO

from auxstage.converters.interface import Source

MAGIC = b"\x0e\x03\x13\x01"
MAX_SIZE = 32 << 20
MAX_DESCRIPTORS = 100_000

_BLOCK = struct.Struct(">HI")
_DESCRIPTOR = struct.Struct(">HHII")
_UNUSED_TAG, _COMPRESSED_TAG = 1, 40
_SPECIAL_TAGS = range(0x4000, 0x8000)
_NO_DATA = 0xFFFFFFFF
# A special element's kind and, if it is compressed, its full size, its stream's reference and its coder.
_SPECIAL = struct.Struct(">H2xIH2xH")
_EXTERNAL, _COMPRESSED, _DEFLATE = 2, 3, 4


def is_whole(path: Path) -> bool:
    """Return whether the file is HDF4, and holds every data descriptor and what it points to."""
    try:
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC and _elements(file) is not None
    except OSError:
        return False


def check(source: Source) -> None:
    """Refuse what the library would misread: it overlooks a cut end, and deflate's checksums."""
    with source.path.open("rb") as file:
        if file.read(len(MAGIC)) != MAGIC:
            raise source.error("not an HDF4 file, as NISE is. Fetch the .HDFEOS file again.")
        if os.fstat(file.fileno()).st_size > MAX_SIZE:
            raise source.error(
                f"an HDF4 file of more than {MAX_SIZE >> 20} MiB, where NISE has 2. Give a NISE file."
            )
        if (elements := _elements(file)) is None:
            raise source.error("truncated or damaged: its contents run past its end. Fetch it again.")
        room = MAX_SIZE
        for (tag, _), (offset, _) in elements.items():
            if tag not in _SPECIAL_TAGS:
                continue
            kind, size, stream, coder = _SPECIAL.unpack(_read(file, offset, _SPECIAL.size))
            if kind == _EXTERNAL:
                raise source.error("keeps its data in another file. Give the NISE file as it was published.")
            if (kind, coder) == (_COMPRESSED, _DEFLATE) and (_COMPRESSED_TAG, stream) in elements:
                if (room := room - size) < 0:
                    raise source.error(
                        f"unpacks to more than {MAX_SIZE >> 20} MiB, where NISE has 2. Give a NISE file."
                    )
                if not _inflates(_read(file, *elements[_COMPRESSED_TAG, stream]), size):
                    raise source.error("damaged: some of its data does not decompress. Fetch it again.")


def _elements(file: BinaryIO) -> dict[tuple[int, int], tuple[int, int]] | None:
    """Return each element's offset and length, by tag and reference, or None if any is outside the file."""
    size = os.fstat(file.fileno()).st_size
    elements, block, seen = {}, len(MAGIC), 0
    while block:
        count, following = _BLOCK.unpack(_read(file, block, _BLOCK.size))
        # The limit also ends a chain that leads back to itself.
        seen += count
        if not count or seen > MAX_DESCRIPTORS or block + _BLOCK.size + count * _DESCRIPTOR.size > size:
            return None
        for tag, reference, offset, length in _DESCRIPTOR.iter_unpack(file.read(count * _DESCRIPTOR.size)):
            if tag != _UNUSED_TAG and (offset, length) != (_NO_DATA, _NO_DATA):
                if offset + length > size:
                    return None
                elements[tag, reference] = offset, length
        block = following
    return elements


def _read(file: BinaryIO, offset: int, length: int) -> bytes:
    """Return `length` bytes from `offset`, padded with zeros past the end of the file."""
    file.seek(offset)
    return file.read(length).ljust(length, b"\0")


def _inflates(packed: bytes, size: int) -> bool:
    """Return whether the bytes are a whole zlib stream of exactly `size` bytes of data."""
    stream = zlib.decompressobj()
    try:
        return len(stream.decompress(packed, size + 1)) == size and stream.eof
    except zlib.error:
        return False
