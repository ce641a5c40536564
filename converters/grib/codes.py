"""The one door to eccodes for reading."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, cast

import eccodes
import numpy as np
from numpy.typing import NDArray

from auxstage.converters.grib.framing import Message

# Builds without thread support crash when two threads decode at once.
_TURN: AbstractContextManager[Any] = (
    nullcontext()
    if "THREADS" in eccodes.codes_get_features(eccodes.CODES_FEATURES_ENABLED)
    else threading.RLock()
)


class Keys:
    """The keys of one open message."""

    def __init__(self, handle: int) -> None:
        self._handle = handle

    def __contains__(self, key: str) -> bool:
        return bool(eccodes.codes_is_defined(self._handle, key))

    def integer(self, key: str) -> int:
        return cast(int, eccodes.codes_get_long(self._handle, key))

    def real(self, key: str) -> float:
        return cast(float, eccodes.codes_get_double(self._handle, key))

    def text(self, key: str) -> str:
        return cast(str, eccodes.codes_get_string(self._handle, key))

    def count(self, key: str) -> int:
        return cast(int, eccodes.codes_get_size(self._handle, key))

    def integers(self, key: str) -> NDArray[np.int64]:
        return np.asarray(eccodes.codes_get_long_array(self._handle, key), np.int64)

    def reals(self, key: str) -> NDArray[np.float64]:
        return np.asarray(eccodes.codes_get_double_array(self._handle, key))

    def values(self, missing: float) -> NDArray[np.float64]:
        # The default marker is 9999, which is also a true value.
        eccodes.codes_set_double(self._handle, "missingValue", missing)
        return self.reals("values")


@contextmanager
def open_keys(message: Message, data: memoryview) -> Iterator[Keys]:
    """Open the bytes read from `message`. Whatever eccodes objects to is reported as damage to it."""
    with _TURN:
        try:
            handle = eccodes.codes_new_from_message(data, partial=len(data) < message.size)
            try:
                yield Keys(handle)
            finally:
                eccodes.codes_release(handle)
        except eccodes.CodesInternalError as error:
            raise message.damaged(f"eccodes cannot decode it ({error})") from None


def gaussian_latitudes(order: int) -> NDArray[np.float64]:
    return np.array(list(eccodes.codes_get_gaussian_latitudes(order)))


@cache
def load_definitions() -> None:
    """Have eccodes parse its parameter tables now. That takes 0.1 s, and needs no GIL."""
    with _TURN:
        handle = eccodes.codes_grib_new_from_samples("reduced_gg_ml_grib2")
        eccodes.codes_get_long(handle, "paramId")
        eccodes.codes_release(handle)
