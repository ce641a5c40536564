"""Decode a field to float32, in the layout's order and units."""

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.grib.codes import open_keys
from auxstage.converters.grib.framing import Message
from auxstage.converters.grib.headers import Header
from auxstage.converters.met.chunks import bands
from auxstage.converters.met.layout import FILL_VALUE


class Values(NamedTuple):
    bands: Iterable[NDArray[np.float32]]
    """One array for each chunk, good until the next is taken."""
    has_missing: bool


def decode(header: Header, points: int) -> Values:
    message, size = header.message, header.geometry.grid.size
    if header.divisor == 1 and header.geometry.order is None and (packing := _simple_16_bits(message, size)):
        return Values(_unpack(message, size, points, *packing), has_missing=False)

    with open_keys(message, message.read()) as keys:
        if (count := keys.count("values")) != size:
            raise message.damaged(f"it has {count} values for {size} points")
        decoded = keys.values(missing=FILL_VALUE)
    missing = decoded == FILL_VALUE
    with np.errstate(over="ignore", invalid="ignore"):
        if header.divisor != 1:
            np.divide(decoded, header.divisor, out=decoded, where=~missing)
        values = decoded.astype("<f4")
    if not np.isfinite(values).all():
        raise message.damaged("it decodes to values that are not finite")
    if header.geometry.order is not None:
        values = values[header.geometry.order]
    return Values(bands(values, points), bool(missing.any()))


def _simple_16_bits(message: Message, size: int) -> tuple[np.float32, np.float32] | None:
    """The reference value and step of ECMWF's usual packing of profiles, or None for any other."""
    if message.edition != 2:
        return None
    representation, bitmap, data = message.sections[-4:-1]
    if (representation.size, bitmap.size, data.size) != (21, 6, 5 + 2 * size):
        return None
    # WMO's data representation template 5.0, then the bitmap indicator.
    count, template, reference, scale, decimal_scale, bits, indicator = struct.unpack(
        ">5xIHfHHBx5xB", message.read((representation, bitmap))
    )
    exponent = -(scale & 0x7FFF) if scale & 0x8000 else scale
    is_usual = (count, template, decimal_scale, bits, indicator) == (size, 0, 0, 16, 255)
    if is_usual and abs(exponent) <= 100 and abs(reference) < 1e30:
        return np.float32(reference), np.float32(2.0**exponent)
    return None


def _unpack(
    message: Message, size: int, points: int, reference: np.float32, step: np.float32
) -> Iterator[NDArray[np.float32]]:
    """Several times faster than eccodes, because each band stays in the CPU's cache.

    The bits are the same. `packed * step` is exact in float32, and the sum of two float32 numbers rounds
    to the same float32 directly as by way of the float64 that eccodes works in.
    """
    buffer = np.empty(points, "<f4")
    for packed in message.stream(
        offset=message.sections[-2].offset + 5, size=2 * size, block_size=2 * points
    ):
        band = buffer[: len(packed) // 2]
        np.copyto(band, np.frombuffer(packed, ">u2"))
        band *= step
        band += reference
        yield band
