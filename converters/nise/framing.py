"""HDF4's table of contents, read without the library: a chain of blocks of data descriptors."""

import os
import struct
from pathlib import Path

MAGIC = b"\x0e\x03\x13\x01"
MAX_DESCRIPTORS = 100_000

_BLOCK = struct.Struct(">HI")
_DESCRIPTOR = struct.Struct(">HHII")
_UNUSED_TAG = 1
_NO_DATA = 0xFFFFFFFF


def is_whole(path: Path) -> bool:
    """Whether every data descriptor, and what it points to, lies within the file."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            if file.read(len(MAGIC)) != MAGIC:
                return False
            block, seen = len(MAGIC), 0
            while block:
                file.seek(block)
                count, block = _BLOCK.unpack(file.read(_BLOCK.size))
                table = file.read(count * _DESCRIPTOR.size)
                # The limit also ends a chain that leads back to itself.
                seen += count
                if not count or seen > MAX_DESCRIPTORS or len(table) < count * _DESCRIPTOR.size:
                    return False
                if any(
                    tag != _UNUSED_TAG and (offset, length) != (_NO_DATA, _NO_DATA) and offset + length > size
                    for tag, _, offset, length in _DESCRIPTOR.iter_unpack(table)
                ):
                    return False
    except (OSError, struct.error):
        return False
    return True
