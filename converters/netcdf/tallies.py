"""Measure a variable's values from the raw blocks in which they are read."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from auxstage.converters.met.chunks import BLOCK_POINTS, bands
from auxstage.converters.netcdf.arrays import fills_of
from auxstage.converters.netcdf.blocks import Shape, chunks_in
from auxstage.converters.netcdf.header import VariableHeader
from auxstage.converters.netcdf.layout import NUMPY_CODES
from auxstage.converters.screening.limits import UNBOUNDED, Range
from auxstage.converters.screening.statistics import Measurement
from auxstage.converters.screening.tally import Tally

Block = tuple[Shape, NDArray[Any]]
"""The index of a block's first value, and its values."""

MAX_FIELDS = 50_000
MAX_PIECES = 500_000
"""A variable whose chunks cut its fields into more pieces is measured as a whole. Each piece takes time."""

_HORIZONTAL = (("lat", "lon"), ("rgrid",))
_SMALL_POINTS = 4096


def is_numeric(variable: VariableHeader) -> bool:
    """Return whether a variable holds plain numbers."""
    return variable.type in NUMPY_CODES and variable.type != "char"


class VariableTally:
    """The running measurement of a numeric variable, which several threads may add to.

    With `by_field`, a variable on a map is measured for each of its times and levels. `fills` mark missing
    points besides those that the attributes give. `watch` gets each block, unpacked, on one thread at a time.
    """

    def __init__(
        self,
        header: VariableHeader,
        possible: Range = UNBOUNDED,
        *,
        by_field: bool = False,
        fills: Sequence[float] = (),
        watch: Callable[[Shape, NDArray[Any]], None] | None = None,
    ) -> None:
        self.header, self._possible, self._watch = header, possible, watch
        self._coding = _Coding(header, fills)
        map_axes = next((len(axes) for axes in _HORIZONTAL if header.dimensions[-len(axes) :] == axes), 0)
        self._leading = len(header.shape) - map_axes if by_field and map_axes else 0
        if not 0 < math.prod(header.shape[: self._leading]) <= MAX_FIELDS:
            self._leading = 0
        self._fields: dict[Shape, Tally] = {}
        self._lock = threading.Lock()

    @property
    def is_written(self) -> bool:
        """Return whether any of its values has been read."""
        return bool(self._fields)

    def expect_chunks(self, chunk: Shape) -> None:
        """Note the shape of the chunks, before any block is added."""
        shape, leading = self.header.shape, self._leading
        if math.prod(shape[:leading]) * chunks_in(shape[leading:], chunk[leading:]) > MAX_PIECES:
            self._leading = 0

    def add(self, blocks: Iterable[Block]) -> None:
        """Count in blocks of raw values, in either byte order."""
        own: dict[Shape, Tally] = defaultdict(self._new_tally)
        small: list[NDArray[Any]] = []
        for corner, raw in blocks:
            values = self._coding.unpack(raw)
            if self._watch:
                with self._lock:
                    self._watch(corner, values)
            if not self._leading and values.size < _SMALL_POINTS:
                small.append(values.reshape(-1))
                continue
            for at in np.ndindex(values.shape[: self._leading]):
                tally = own[tuple(map(sum, zip(corner, at, strict=False)))]
                for piece in bands(values[at].reshape(-1), BLOCK_POINTS):
                    tally.add(piece)
        if small:
            own[()].add(np.concatenate(small))
        with self._lock:
            for index, tally in own.items():
                if (known := self._fields.setdefault(index, tally)) is not tally:
                    known.merge(tally)

    def fields(self) -> dict[Shape, Measurement]:
        """Return the measurement of each field by its index, or of the whole variable by `()`."""
        shape, leading = self.header.shape, self._leading
        return {
            index: self._joined(
                [self._fields[index]] if index in self._fields else [], shape[leading:]
            ).measurement
            for index in np.ndindex(shape[:leading])
        }

    def whole(self) -> Tally:
        """Return the tally of the whole variable."""
        return self._joined(self._fields.values(), self.header.shape)

    def _new_tally(self) -> Tally:
        return Tally(self._possible, self._coding.fills)

    def _joined(self, parts: Iterable[Tally], shape: Shape) -> Tally:
        """Join tallies, and count as missing the points of this shape that were never stored."""
        joined = self._new_tally()
        for part in parts:
            joined.merge(part)
        if joined.least == joined.greatest == self._coding.byte_fill:
            joined = self._new_tally()
        joined.add_missing(math.prod(shape) - joined.points)
        return joined


class _Coding:
    """How a variable's stored numbers stand for values, by the attributes of the CF conventions."""

    def __init__(self, header: VariableHeader, more_fills: Sequence[float]) -> None:
        stored, attributes = np.dtype(NUMPY_CODES[header.type]), header.attributes
        is_unsigned = stored.kind == "i" and attributes.get("_Unsigned", "").lower() == "true"
        self._dtype = np.dtype(f"u{stored.itemsize}") if is_unsigned else stored
        fills = np.array(fills_of(header, stored), stored).view(self._dtype)
        self._raw_fills = (*map(float, fills), *more_fills)
        self._scale = _numbers(attributes.get("scale_factor"), [1])[0]
        self._offset = _numbers(attributes.get("add_offset"), [0])[0]
        is_packed = (self._scale, self._offset) != (1, 0)
        ends = _numbers(attributes.get("valid_min"), [-math.inf]) + _numbers(
            attributes.get("valid_max"), [math.inf]
        )
        # Writers disagree on the units and the sign in which such a variable states its valid range.
        self._valid = (
            UNBOUNDED if is_packed or is_unsigned else tuple(_numbers(attributes.get("valid_range"), ends))
        )
        self._is_plain = not is_packed and self._valid == UNBOUNDED
        self.fills = self._raw_fills if self._is_plain else (math.nan,)
        """The values that mark a missing point, once unpacked."""
        has_default = stored.itemsize == 1 and "_FillValue" not in attributes and not is_packed
        self.byte_fill = netCDF4.default_fillvals[stored.str[1:]] if has_default else None
        """A byte may use the default fill as a value, so it means "missing" only if there is no other."""

    def unpack(self, raw: NDArray[Any]) -> NDArray[Any]:
        """Return the values that raw numbers stand for, with `fills` where they are missing."""
        values = raw.astype(raw.dtype.newbyteorder("="), copy=False).view(self._dtype)
        if self._is_plain:
            return values
        with np.errstate(over="ignore", invalid="ignore"):
            is_missing = (values < self._valid[0]) | (values > self._valid[1])
            for fill in self._raw_fills:
                is_missing |= values == fill
            return np.where(is_missing, np.nan, values.astype(np.float64) * self._scale + self._offset)


def _numbers(text: str | None, default: list[float]) -> list[float]:
    """Return an attribute's numbers, or the default unless it has as many."""
    with suppress(ValueError):
        if text and len(numbers := list(map(float, text.split(",")))) == len(default):
            return numbers
    return default
