"""Read HDF-EOS 2 with pyhdf. No other module uses it for reading."""

import ctypes
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from pyhdf import hdfext
from pyhdf.error import HDF4Error
from pyhdf.HDF import HC, HDF
from pyhdf.SD import SD, SDC
from pyhdf.V import V

from auxstage.converters.c_libraries import plain_path
from auxstage.converters.interface import Source
from auxstage.converters.nise.framing import MAX_SIZE

_BYTES = (SDC.UINT8, SDC.UCHAR8)


class HdfEosFile:
    """An open HDF-EOS 2 file."""

    def __init__(self, data_sets: SD, groups: V) -> None:
        self._data_sets, self._groups = data_sets, groups

    def metadata(self, name: str) -> str:
        """Return the joined text of the attributes `name.0`, `name.1` and so on, in any letter case."""
        parts = {}
        for index in range(self._data_sets.info()[1]):
            found, kind, length = self._data_sets.attr(index).info()
            stem, _, number = found.lower().partition(".")
            if stem == name.lower() and kind in (SDC.CHAR8, *_BYTES) and 0 < length <= MAX_SIZE:
                parts[number] = self._text(index, length)
        return "".join(parts[number] for number in sorted(parts))

    def grids(self) -> Iterator[tuple[str, dict[str, int]]]:
        """Yield each grid's name, with the index of the data set of each of its fields."""
        reference = -1
        while (reference := hdfext.Vgetid(self._groups._hdf_inst._id, reference)) >= 0:
            name, kind, members = self._group(reference)
            if kind == "GRID":
                children = [self._group(child) for tag, child in members if tag == HC.DFTAG_VG]
                fields = [
                    field for title, _, contents in children if title == "Data Fields" for field in contents
                ]
                indices = [self._data_sets.reftoindex(field) for tag, field in fields if tag == HC.DFTAG_NDG]
                yield name, {self._info(index)[0]: index for index in indices}

    def unsigned_bytes(self, index: int, shape: list[int]) -> NDArray[np.uint8] | str:
        """Return a data set's values if they are unsigned bytes of this shape, or else what is wrong."""
        _, _, found, kind, _ = self._info(index)
        if found != shape:
            return f"has the shape {found}, not {shape}"
        if kind not in _BYTES:
            return "does not hold unsigned bytes"
        data_set = self._data_sets.select(index)
        try:
            return "was never written" if data_set.checkempty() else cast(NDArray[np.uint8], data_set.get())
        except (HDF4Error, ValueError):
            return "is damaged and cannot be read"
        finally:
            data_set.endaccess()

    def _text(self, index: int, length: int) -> str:
        # pyhdf's own `get` makes a call for each of StructMetadata's 32,000 characters.
        buffer = hdfext.array_byte(length)
        if hdfext.SDreadattr(self._data_sets._id, index, buffer) < 0:
            raise HDF4Error("an attribute cannot be read")
        return ctypes.string_at(int(buffer.this), length).partition(b"\0")[0].decode("latin-1")

    def _group(self, reference: int) -> tuple[str, str, list[tuple[int, int]]]:
        group = self._groups.attach(reference)
        try:
            return group._name, group._class, group.tagrefs()
        finally:
            group.detach()

    def _info(self, index: int) -> Any:
        data_set = self._data_sets.select(index)
        try:
            return data_set.info()
        finally:
            data_set.endaccess()


@contextmanager
def open_file(source: Source) -> Iterator[HdfEosFile]:
    """Open an HDF-EOS 2 file for reading. Whatever the library objects to is reported as damage."""
    with TemporaryDirectory(prefix="auxstage-") as folder, ExitStack() as stack:
        # HDF4 mistakes a file for an earlier one of the same path that it failed to close.
        link = Path(folder, Path(folder).name)
        link.symlink_to(f"/dev/fd/{stack.enter_context(source.path.open('rb')).fileno()}")
        plain = stack.enter_context(plain_path(link))
        try:
            data_sets = SD(plain)
            stack.callback(_close, data_sets.end)
            file = HDF(plain)
            stack.callback(_close, file.close)
            groups = V(file)
            stack.callback(_close, groups.end)
            yield HdfEosFile(data_sets, groups)
        except HDF4Error as error:
            raise source.error(f"damaged: HDF4 cannot read it ({error}). Fetch it again.") from None


def _close(close: Any) -> None:
    with suppress(HDF4Error):
        close()
