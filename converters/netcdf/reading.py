"""Open a NetCDF file with either library, and read its header."""

import errno
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import netCDF4

from auxstage.converters.interface import Source
from auxstage.converters.netcdf import framing, hdf5_header
from auxstage.converters.netcdf.header import NetCdfHeader, VariableHeader, as_text
from auxstage.converters.netcdf.layout import TYPE_NAMES

MAX_TRIED_OBJECTS = 4000
"""netCDF-C would need too much memory to open a file with more variables and groups."""
LIBRARY_ERRORS = (OSError, RuntimeError, ValueError, LookupError, TypeError, AttributeError, OverflowError)

_OUR_FAULTS = {"EIO", "ESTALE", "ENOSPC", "EDQUOT", "EROFS", "EACCES", "ENOENT", "EMFILE", "ENFILE"}
_DAMAGED = "unreadable: its HDF5 structure is damaged"
_CACHE_BYTES = 4 << 20
_MAX_PATH_BYTES = 4096


def describe_library_error(error: Exception) -> str:
    """Return a library's complaint about the input, on one line.

    A failure of our own disk is not the input's fault, and is raised again.
    """
    if isinstance(error, OSError) and errno.errorcode.get(error.errno or 0) in _OUR_FAULTS:
        raise error
    return " ".join(str(getattr(error, "strerror", None) or error).split())


@contextmanager
def as_input_error(source: Source, cause: str, remedy: str = "Send an intact copy.") -> Iterator[None]:
    """Turn a library's error in the `with` block into an `InputError` with this cause and remedy."""
    try:
        yield
    except LIBRARY_ERRORS as error:
        raise source.error(f"{cause} ({describe_library_error(error)}). {remedy}") from None


@contextmanager
def open_netcdf(source: Source) -> Iterator[netCDF4.Dataset]:
    """Open the file for reading with netCDF-C, or raise `InputError`."""
    if len(os.fsencode(source.path.resolve())) >= _MAX_PATH_BYTES:
        raise source.error("its full path is too long for the NetCDF library. Move it to a shorter one.")
    # netCDF-C takes some paths for URLs, and turns backslashes round.
    with source.path.open("rb") as file:
        remedy = "Send an intact copy, written with a NetCDF library."
        cause = "unreadable: the NetCDF library cannot open it"
        with as_input_error(source, cause, remedy), warnings.catch_warnings(action="ignore"):
            dataset = netCDF4.Dataset(f"/dev/fd/{file.fileno()}")
        with dataset:
            yield dataset


@contextmanager
def open_hdf5(source: Source) -> Iterator[h5py.File]:
    """Open the file for reading with h5py, with small caches and no lock, or raise `InputError`."""
    with as_input_error(source, _DAMAGED):
        file = h5py.File(source.path, "r", locking=False, rdcc_nbytes=_CACHE_BYTES)
    with file:
        # A cached chunk index takes many times the room that HDF5 counts for it.
        cache = file.id.get_mdc_config()
        cache.max_size = _CACHE_BYTES // 2
        file.id.set_mdc_config(cache)
        yield file


def read_header(source: Source) -> NetCdfHeader:
    """Return the file's header. Raise `InputError` if it is truncated, unreadable or not self-contained."""
    if framing.check(source) is None:
        return _classic_header(source)
    try:
        with open_hdf5(source) as file, as_input_error(source, _DAMAGED):
            header = hdf5_header.read(file)
    except hdf5_header.ExternalDataError as error:
        raise source.error(*(f"{what}. Store the data in the file itself." for what in error.args)) from None
    # The processors read it with netCDF-C, which cannot open every HDF5 file.
    if len(header.variables) + len(header.groups) <= MAX_TRIED_OBJECTS:
        with open_netcdf(source):
            pass
    return header


def _classic_header(source: Source) -> NetCdfHeader:
    with open_netcdf(source) as root, as_input_error(source, "unreadable: its header is damaged"):
        variables = {
            name: VariableHeader(
                TYPE_NAMES[variable.dtype.str[1:]], variable.dimensions, variable.shape, _attributes(variable)
            )
            for name, variable in root.variables.items()
        }
        return NetCdfHeader(variables, _attributes(root))


def _attributes(owner: Any) -> dict[str, str]:
    return {name: as_text(owner.getncattr(name)) for name in owner.ncattrs()}
