"""Open a NetCDF file with either library, and read its header as a processor's netCDF-C would."""

import errno
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import h5py
import netCDF4
import numpy as np

from auxstage.converters.interface import Source
from auxstage.converters.netcdf import framing
from auxstage.converters.netcdf.header import Entry, Header
from auxstage.converters.netcdf.layout import NUMPY_CODES

LIBRARY_ERRORS = (OSError, RuntimeError, ValueError, LookupError, TypeError, AttributeError, OverflowError)

_OUR_FAULTS = {"EIO", "ESTALE", "ENOSPC", "EDQUOT", "EROFS", "EACCES", "ENOENT", "EMFILE", "ENFILE"}
_DAMAGED = "unreadable: its HDF5 structure is damaged"
_CACHE_BYTES = 4 << 20
# netCDF-C puts this before a variable that has a dimension's name without being its coordinate.
_NOT_A_COORDINATE = "_nc4_non_coord_"
_USER_TYPES = {netCDF4.CompoundType: "compound", netCDF4.EnumType: "enum", netCDF4.VLType: "vlen"}
_HDF5_USER_TYPES = {h5py.h5t.COMPOUND: "compound", h5py.h5t.VLEN: "vlen", h5py.h5t.OPAQUE: "opaque"}
_TYPE_NAMES = {code: name for name, code in NUMPY_CODES.items()}


def explained(error: Exception) -> str:
    """A library's complaint about the input, on one line. A failure of our own disk is raised again."""
    if isinstance(error, OSError) and errno.errorcode.get(error.errno or 0) in _OUR_FAULTS:
        raise error
    return " ".join(str(getattr(error, "strerror", None) or error).split())


@contextmanager
def blaming(source: Source, cause: str, remedy: str = "Send an intact copy.") -> Iterator[None]:
    try:
        yield
    except LIBRARY_ERRORS as error:
        raise source.error(f"{cause} ({explained(error)}). {remedy}") from None


@contextmanager
def open_netcdf(source: Source) -> Iterator[netCDF4.Dataset]:
    # netCDF-C takes some paths for URLs, and turns backslashes round.
    with source.path.open("rb") as file:
        remedy = "Send an intact copy, written with a NetCDF library."
        cause = "unreadable: the NetCDF library cannot open it"
        with blaming(source, cause, remedy), warnings.catch_warnings(action="ignore"):
            dataset = netCDF4.Dataset(f"/dev/fd/{file.fileno()}")
        with dataset:
            yield dataset


@contextmanager
def open_hdf5(source: Source) -> Iterator[h5py.File]:
    with blaming(source, _DAMAGED):
        file = h5py.File(source.path, "r", locking=False, rdcc_nbytes=_CACHE_BYTES)
    with file:
        # A cached chunk index takes many times the room that HDF5 counts for it.
        cache = file.id.get_mdc_config()
        cache.max_size = _CACHE_BYTES // 2
        file.id.set_mdc_config(cache)
        yield file


def datasets(file: h5py.File) -> Iterator[tuple[str, h5py.Dataset]]:
    """Each data set, by its NetCDF path. No link is followed, and only one is open at a time."""
    names = {name.decode(errors="replace"): name for name, kind in _links(file) if kind == h5py.h5l.TYPE_HARD}
    for path, name in names.items():
        if isinstance(item := file[name], h5py.Dataset):
            yield (
                f"{path} (the dimension)" if _renamed(path) in names else path.replace(_NOT_A_COORDINATE, ""),
                item,
            )


def dataset_at(file: h5py.File, path: str) -> h5py.Dataset:
    return file[_renamed(path) if _renamed(path) in file else path]


def read_header(source: Source) -> Header:
    if framing.check(source) is None:
        return _netcdf_header(source)
    # First, because netCDF-C would follow them.
    with open_hdf5(source) as file, blaming(source, _DAMAGED):
        if outside := list(_outside_references(file)):
            raise source.error(*(f"{what}. Store the data in the file itself." for what in outside))
    header = _netcdf_header(source)
    with open_hdf5(source) as file, blaming(source, _DAMAGED):
        return replace(header, variables=header.variables | dict(_corrections(file, header)))


def _renamed(path: str) -> str:
    group, slash, name = path.rpartition("/")
    return f"{group}{slash}{_NOT_A_COORDINATE}{name}"


def _links(file: h5py.File) -> list[tuple[bytes, int]]:
    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
    return links


def _outside_references(file: h5py.File) -> Iterator[str]:
    for name, kind in _links(file):
        if kind not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT):
            yield f"{name.decode(errors='replace')} is an external link to another file"
    for path, dataset in datasets(file):
        properties = dataset.id.get_create_plist()
        if properties.get_layout() == h5py.h5d.VIRTUAL:
            yield f"variable {path} is a virtual data set, made of others"
        elif properties.get_external_count():
            yield f"variable {path} has external storage, in another file"


def _netcdf_header(source: Source) -> Header:
    variables, groups = {}, {}
    with open_netcdf(source) as root, blaming(source, "unreadable: its header is damaged"):
        pending: list[Any] = [root]
        for group in pending:
            pending += group.groups.values()
            groups[group.path.lstrip("/")] = _attributes(group)
            for name, variable in group.variables.items():
                entry = Entry(_type(variable), variable.dimensions, variable.shape, _attributes(variable))
                variables[f"{group.path}/{name}".lstrip("/")] = entry
    return Header(variables, groups.pop(""), groups)


def _corrections(file: h5py.File, header: Header) -> Iterator[tuple[str, Entry]]:
    """Where netCDF4, the Python package, sees less than netCDF-C does."""
    for path, dataset in datasets(file):
        if (entry := header.variables.get(path)) and dataset.shape:
            # It finds dimensions by name, and so mistakes a group's own for its parent's.
            sizes = zip(dataset.shape, dataset.maxshape, entry.shape, strict=True)
            yield path, replace(entry, shape=tuple(own if most else max(own, n) for own, most, n in sizes))
        kind = None if entry else _HDF5_USER_TYPES.get(dataset.id.get_type().get_class())
        if kind and dataset.shape is not None and all(len(scales) for scales in dataset.dims):
            # It skips some types, such as a compound that holds a string.
            names = tuple(scales[0].name.rpartition("/")[2] for scales in dataset.dims)
            yield path, Entry(kind, names, dataset.shape)


def _type(variable: Any) -> str:
    if variable.dtype is str:
        return "string"
    return _USER_TYPES.get(type(variable.datatype)) or _TYPE_NAMES[variable.dtype.str[1:]]


def _attributes(owner: Any) -> dict[str, str]:
    texts = {}
    for name in owner.ncattrs():
        try:
            value = owner.getncattr(name)
        except KeyError:  # Of a type that netCDF4 does not read.
            continue
        if isinstance(value, bytes):
            value = value.decode(errors="replace")
        texts[name] = value if isinstance(value, str) else ", ".join(map(str, np.ravel(value)))
    return texts
