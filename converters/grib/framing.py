"""Find the messages of a GRIB file, and account for every byte between them.

eccodes skips what it cannot frame, and reads only the first field of a multi-field message. Either
would drop a field in silence.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from auxstage.converters.interface import InputError, Source

MESSAGE_START = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)
END = b"7777"
MAX_BULLETIN_SIZE = 1024
MAX_MESSAGE_SIZE = 1 << 30

_PADDING = b"\0\xff \t\r\n"
_TEXT = bytes(range(32, 127)) + b"\x01\x03"
# Fortran ends a record with its length.
_RECORD_MARK_SIZE = 8
# Which sections may follow each in edition 2; a further field repeats them from 2, 3 or 4.
_NEXT_SECTIONS = {0: (1,), 1: (2, 3), 2: (3,), 3: (4,), 4: (5,), 5: (6,), 6: (7,), 7: (2, 3, 4)}
_BITMAP_FOLLOWS, _BITMAP_AS_BEFORE = 0, 254


class Span(NamedTuple):
    """A range of bytes in a file. The sum of its two members is the offset just past its end."""

    offset: int
    size: int


@dataclass(frozen=True)
class Message:
    """One field's sections in a file. Together they make a message of that field alone."""

    source: Source
    edition: int
    sections: tuple[Span, ...]
    """From the indicator section to the end marker."""

    @property
    def size(self) -> int:
        """Return the length in bytes of all the sections together."""
        return sum(section.size for section in self.sections)

    @property
    def header_sections(self) -> tuple[Span, ...]:
        """Return the sections that identify the field. In edition 1, eccodes needs them all."""
        return self.sections[:-4] if self.edition == 2 else self.sections

    def read(self, sections: tuple[Span, ...] | None = None) -> memoryview:
        """Return the bytes of the given sections, by default all, joined.

        In edition 2, the length in the indicator section is set to that of this field alone.
        """
        sections = sections or self.sections
        buffer, filled = memoryview(bytearray(sum(section.size for section in sections))), 0
        with self.source.path.open("rb", buffering=0) as file:
            for offset, size in sections:
                self._fill(buffer[filled : filled + size], file.fileno(), offset)
                filled += size
        if self.edition == 2 and sections[0] == self.sections[0]:
            buffer[8:16] = self.size.to_bytes(8)
        return buffer

    def stream(self, offset: int, size: int, block_size: int) -> Iterator[memoryview]:
        """Yield a range of the file in blocks. They share a buffer, so each overwrites the last."""
        buffer = memoryview(bytearray(block_size))
        with self.source.path.open("rb", buffering=0) as file:
            for start in range(0, size, block_size):
                block = buffer[: size - start]
                self._fill(block, file.fileno(), offset + start)
                yield block

    def damage_error(self, cause: str) -> InputError:
        """Return the error that reports this message as damaged, with its file and offset."""
        return _damage_error(self.source, self.sections[0].offset, cause)

    def _fill(self, buffer: memoryview, descriptor: int, offset: int) -> None:
        if os.preadv(descriptor, [buffer], offset) != len(buffer):
            raise self.source.error("changed while it was read. Convert it once it is complete.")


def messages(source: Source) -> Iterator[Message]:
    """Yield every field of the file, in order. Raise `InputError` at the first sign of damage."""
    with source.path.open("rb", buffering=0) as file:
        frames = _FrameReader(source, file.fileno())
        position = 0
        while (start := frames.next_start(position)) is not None:
            fields = frames.fields_at(start)
            yield from fields
            position = sum(fields[-1].sections[-1])


def _damage_error(source: Source, offset: int, cause: str) -> InputError:
    return source.error(f"the message at byte offset {offset} is damaged: {cause}. Fetch the file again.")


class _FrameReader:
    """A reader of the boundaries of messages and their sections in an open file."""

    def __init__(self, source: Source, descriptor: int) -> None:
        self._source = source
        self._descriptor = descriptor
        self._size = os.fstat(descriptor).st_size

    def next_start(self, position: int) -> int | None:
        """Return the offset of the next message from `position` on, or None if there is none.

        Padding and a bulletin header are skipped. Anything that could be the remains of a message raises
        `InputError`.
        """
        gap_start, filler, block_size = position, b"", 512
        while position < self._size:
            block = os.pread(self._descriptor, block_size + 7, position)
            found = MESSAGE_START.search(block)
            filler += block[: found.start() if found else block_size].translate(None, _PADDING)
            is_binary = bool(filler.translate(None, _TEXT))
            if len(filler) > MAX_BULLETIN_SIZE or (is_binary and END in filler):
                raise self._not_padding_error(gap_start)
            if found:
                return position + found.start()
            position += block_size
            block_size = 1 << 16
        if filler.endswith((b"G", b"GR", b"GRI")) or b"GRIB" in filler[-7:]:
            raise self._truncation_error(gap_start)
        rest = filler[_RECORD_MARK_SIZE:]
        if b"<" in rest or rest.translate(None, _TEXT):
            raise self._not_padding_error(gap_start)
        return None

    def fields_at(self, start: int) -> list[Message]:
        """Return a `Message` for each field of the GRIB message that begins at `start`."""
        edition = self._number(start, start + 7, 1)
        fields = [self._edition_1(start)] if edition == 1 else self._edition_2(start)
        return [Message(self._source, edition, sections) for sections in fields]

    def _edition_1(self, start: int) -> tuple[Span, ...]:
        """Return the sections of the one field of an edition 1 message."""
        length, flags = self._number(start, start + 4, 3), self._number(start, start + 15, 1)
        sections = [Span(start, 8)]
        # The product section, then those for the grid and the bitmap if it announces them.
        for _ in range(1 + (flags & 0xC0).bit_count()):
            offset = sum(sections[-1])
            sections.append(Span(offset, self._number(start, offset, 3)))
        offset = sum(sections[-1])
        data_size = self._number(start, offset, 3)
        if length & 0x800000 and data_size < 120:
            # ECMWF's form for messages above 8 MiB: the length counts units of 120 bytes.
            length = (length & 0x7FFFFF) * 120 - data_size + 4
            data_size = start + length - 4 - offset
        end = self._end(start, length)
        if data_size < 11 or offset + data_size > end.offset:
            raise _damage_error(self._source, start, "its sections do not add up to its length")
        return (*sections, Span(offset, end.offset - offset), end)

    def _edition_2(self, start: int) -> list[tuple[Span, ...]]:
        """Return the sections of each field, including those that it shares with an earlier one."""
        end = self._end(start, self._number(start, start + 8, 8))
        current = {0: Span(start, 16)}
        fields, offset, previous, bitmap = [], start + 16, 0, None
        while offset < end.offset:
            size, number = divmod(self._number(start, offset, 5), 256)
            if number not in _NEXT_SECTIONS[previous] or not 5 <= size <= end.offset - offset:
                break
            current[number] = Span(offset, size)
            if number == 6:
                indicator = self._number(start, offset + 5, 1)
                if indicator == _BITMAP_FOLLOWS:
                    bitmap = current[6]
                elif indicator == _BITMAP_AS_BEFORE and bitmap:
                    current[6] = bitmap
            if number == 7:
                fields.append((*(current[n] for n in sorted(current)), end))
            offset, previous = offset + size, number
        if offset != end.offset or previous != 7:
            raise _damage_error(self._source, start, "its sections do not add up to its length")
        return fields

    def _end(self, start: int, length: int) -> Span:
        """Return the span of the end marker, after checking that it is where `length` says."""
        if length > MAX_MESSAGE_SIZE:
            raise _damage_error(self._source, start, f"it claims {length:,} bytes, and the limit is 1 GiB")
        if length < 20 or self._number(start, start + length - 4, 4).to_bytes(4) != END:
            raise _damage_error(self._source, start, "it does not end in 7777 where its length says")
        return Span(start + length - 4, 4)

    def _number(self, start: int, offset: int, width: int) -> int:
        """Read a big-endian integer at `offset`. `start` identifies the message in an error."""
        data = os.pread(self._descriptor, width, offset)
        if len(data) < width:
            raise self._truncation_error(start)
        return int.from_bytes(data)

    def _not_padding_error(self, start: int) -> InputError:
        return _damage_error(self._source, start, "it does not start as GRIB 1 or 2, nor is it padding")

    def _truncation_error(self, start: int) -> InputError:
        return self._source.error(
            f"truncated: the file ends after {self._size} bytes, inside the message at byte offset {start}."
            " Fetch it again."
        )
