"""Unpack ECMWF's usual packing of fields: simple, 16 bits, no bitmap. Needs no eccodes.

It is several times faster than eccodes, because each block stays in the CPU's cache. The bits are the
same: `packed * step` is exact in float32, and the sum of two float32 numbers rounds to the same float32
directly as by way of the float64 that eccodes works in.
"""

import math
import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.grib.framing import Message, Span
from auxstage.converters.met.chunks import BLOCK_POINTS
from auxstage.converters.screening.tally import Tally


class PackedField(NamedTuple):
    """A simply packed field: `size` 16-bit integers at byte `offset` of the message's file.

    Each value is `reference + integer * step`.
    """

    message: Message
    offset: int
    size: int
    reference: float
    step: float

    def blocks(self, tally: Tally | None = None) -> Iterator[NDArray[np.float32]]:
        """Yield the values in stored order, in blocks, and count each into `tally`.

        The blocks share a buffer, so each overwrites the last.
        """
        values, native = np.empty(BLOCK_POINTS, "<f4"), np.empty(BLOCK_POINTS, np.uint16)
        step, reference = np.float32(self.step), np.float32(self.reference)
        for packed in self.message.stream(self.offset, 2 * self.size, 2 * BLOCK_POINTS):
            block, integers = values[: len(packed) // 2], native[: len(packed) // 2]
            np.copyto(integers, np.frombuffer(packed, ">u2"))
            np.copyto(block, integers)
            block *= step
            block += reference
            if tally:
                tally.add(block, integers)
            yield block

    def at(self, indices: Iterable[int]) -> NDArray[np.float32]:
        """Return the values of a few points."""
        packed = self.message.read(tuple(Span(self.offset + 2 * index, 2) for index in indices))
        integers = np.frombuffer(packed, ">u2").astype(np.float32)
        return integers * np.float32(self.step) + np.float32(self.reference)


def read_simple_packing(message: Message) -> PackedField | None:
    """Return where and how the message's values are packed, or None for any other packing."""
    packed = _edition_1(message) if message.edition == 1 else _edition_2(message)
    return packed if packed and packed.size and fits_float32(packed.reference, packed.step) else None


def fits_float32(reference: float, step: float) -> bool:
    """Return whether up to 24 bits can be unpacked in float32 without overflow or loss of digits."""
    return 2.0**-100 <= step <= 2.0**100 and abs(reference) < 1e30


def _edition_1(message: Message) -> PackedField | None:
    _, product, *_, data, _ = message.sections
    if product.size < 28:
        return None
    sections, decimal_scale, flags, scale, exponent, mantissa, bits = struct.unpack(
        ">7xB18xH3xBHB3sB", message.read((Span(product.offset, 28), Span(data.offset, 11)))
    )
    # The reference is an IBM float. The low half of `flags` counts the unused bits at the end.
    reference = math.ldexp(int.from_bytes(mantissa), 4 * ((exponent & 0x7F) - 64) - 24)
    is_usual = (sections, decimal_scale, flags >> 4, bits) == (0x80, 0, 0, 16)
    if not is_usual or 0 < reference < 1e-30:
        return None
    size = (8 * (data.size - 11) - flags) // 16
    return PackedField(
        message, data.offset + 11, max(size, 0), -reference if exponent >> 7 else reference, _step(scale)
    )


def _edition_2(message: Message) -> PackedField | None:
    representation, bitmap, data = message.sections[-4:-1]
    if (representation.size, bitmap.size) != (21, 6):
        return None
    # WMO's data representation template 5.0, then the bitmap indicator.
    size, template, reference, scale, decimal_scale, bits, indicator = struct.unpack(
        ">5xIHfHHBx5xB", message.read((representation, bitmap))
    )
    is_usual = (data.size, template, decimal_scale, bits, indicator) == (5 + 2 * size, 0, 0, 16, 255)
    return PackedField(message, data.offset + 5, size, reference, _step(scale)) if is_usual else None


def _step(scale: int) -> float:
    """Return two to the power of the binary scale, which is stored as a sign and a magnitude."""
    return 2.0 ** (min(scale & 0x7FFF, 1000) * (-1 if scale >> 15 else 1))
