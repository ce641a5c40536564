"""How long a NetCDF file says that it is. The C libraries do not tell, and read a short classic file."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from auxstage.converters.interface import Source

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"

_CLASSIC_TYPE_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_OPEN_FOR_WRITING = 0b101


@dataclass(frozen=True)
class Superblock:
    """What an HDF5 superblock says: its version, where the file ends, and if a writer has it open."""

    version: int
    end: int
    is_open: bool


def is_classic(head: bytes) -> bool:
    """Return whether the bytes start with the signature of CDF-1, CDF-2 or CDF-5."""
    return head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05"))


def superblock_offsets(size: int) -> Iterator[int]:
    """Yield the offsets at which a file of this size may have its superblock.

    A user block may come first, of 512 bytes times a power of two.
    """
    offset = 0
    while offset < size:
        yield offset
        offset = max(512, 2 * offset)


def superblock(file: BinaryIO) -> Superblock | None:
    """Return the file's HDF5 superblock, or None if it has none of a known version.

    `EOFError` is raised if the file ends inside it.
    """
    for offset in superblock_offsets(file.seek(0, os.SEEK_END)):
        file.seek(offset)
        if file.read(8) == HDF5_SIGNATURE:
            break
    else:
        return None
    fixed = _read(file, 16)
    if (version := fixed[0]) > 3:
        return None
    if version < 2:
        width, flags, addresses = fixed[5], fixed[12], 24 + 4 * version
    else:
        width, flags, addresses = fixed[1], fixed[3], 12
    file.seek(offset + addresses)
    base, _, end = (int.from_bytes(_read(file, width), "little") for _ in range(3))
    # A user block that was put in front later has moved everything.
    return Superblock(version, end + offset - base, bool(flags & _OPEN_FOR_WRITING))


def check(source: Source) -> Superblock | None:
    """Return the file's superblock, or None if it is classic. Raise `InputError` if it is incomplete."""
    with source.path.open("rb") as file:
        size, block = os.fstat(file.fileno()).st_size, None
        try:
            if is_classic(file.read(4)):
                end = _ClassicHeader(file, size).end_of_data()
            elif block := superblock(file):
                end = block.end
            else:
                what = "not a NetCDF file" if size else "the file is empty"
                raise source.error(f"{what}. Send a NetCDF-4 or classic NetCDF file.")
        except EOFError:
            raise source.error(
                f"truncated: it ends in its header, at byte {size:,}. Send it again."
            ) from None
        except (LookupError, ValueError):
            raise source.error("unreadable: its header is damaged. Send an intact copy.") from None
    if size < end:
        raise source.error(f"truncated: it has {size:,} of its {end:,} bytes. Send it again.")
    # HDF5 itself disregards the flag in older versions.
    if block and block.is_open and block.version == 3:
        raise source.error("unreadable: its writer has not closed it. Let that finish, and send it again.")
    return block


def _read(file: BinaryIO, count: int) -> bytes:
    if len(content := file.read(count)) < count:
        raise EOFError
    return content


class _ClassicHeader:
    """A cursor in the header of a CDF-1, CDF-2 or CDF-5 file."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        file.seek(3)
        self._file, self._size = file, size
        self._count_width, self._offset_width = {1: (4, 4), 2: (4, 8), 5: (8, 8)}[file.read(1)[0]]

    def end_of_data(self) -> int:
        """Read the whole header, and return the offset at which the file's data end."""
        records = self._count()
        lengths = [self._count() for _ in self._items(_DIMENSIONS)]
        self._skip_attributes()
        ends, in_record = [], []
        for _ in self._items(_VARIABLES):
            shape = [lengths[self._count()] for _ in range(self._count())]
            self._skip_attributes()
            size = _CLASSIC_TYPE_SIZES[self._number(4)] * math.prod(length or 1 for length in shape)
            self._count()  # The stored size, which overflows at 4 GiB.
            begin = self._number(self._offset_width)
            if shape[:1] == [0]:
                in_record.append((begin, size))
            else:
                ends.append(begin + size)
        # A lone record variable is not padded.
        stride = sum(size + (-size % 4 if len(in_record) > 1 else 0) for _, size in in_record)
        if records:
            ends += [begin + (records - 1) * stride + size for begin, size in in_record]
        return max(ends, default=0)

    def _items(self, tag: int) -> Iterator[None]:
        """Step through a list in the header, and yield just after the name of each item."""
        found_tag, count = self._number(4), self._count()
        is_absent = (found_tag, count) == (0, 0)
        if found_tag != tag and not is_absent:
            raise ValueError
        for _ in range(count):
            if not (length := self._count()):
                raise ValueError
            self._skip(length)
            yield

    def _skip_attributes(self) -> None:
        for _ in self._items(_ATTRIBUTES):
            self._skip(_CLASSIC_TYPE_SIZES[self._number(4)] * self._count())

    def _skip(self, count: int) -> None:
        if self._file.tell() + count > self._size:
            raise EOFError
        self._file.seek(count + -count % 4, os.SEEK_CUR)

    def _count(self) -> int:
        return self._number(self._count_width)

    def _number(self, width: int) -> int:
        return int.from_bytes(_read(self._file, width), "big")
