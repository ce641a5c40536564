"""The NetCDF view of an HDF5 file, one data set at a time.

netCDF-C holds every variable open, at 25 kB each, and the cirrus table has 24,000 of them.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import h5py

from auxstage.converters.netcdf.header import NetCdfHeader, VariableHeader, as_text
from auxstage.converters.netcdf.layout import TYPE_NAMES

# netCDF-C puts this before a variable that has a dimension's name without being its coordinate.
_NOT_A_COORDINATE = "_nc4_non_coord_"
_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_BOOKKEEPING = {"DIMENSION_LIST", "REFERENCE_LIST", "_Netcdf4Coordinates", "_Netcdf4Dimid"}
_BOOKKEEPING |= {"CLASS", "NAME", "_NCProperties", "_nc3_strict"}
_USER_TYPES = {
    h5py.h5t.COMPOUND: "compound",
    h5py.h5t.ENUM: "enum",
    h5py.h5t.VLEN: "vlen",
    h5py.h5t.OPAQUE: "opaque",
}


class ExternalDataError(Exception):
    """A file keeps data in other files. Each argument describes one such link or data set."""


def dataset_at(file: h5py.File, path: str) -> h5py.Dataset:
    """Return the data set of the variable at a NetCDF path, even if netCDF-C stored it under a prefix."""
    return file[_prefixed(path) if _prefixed(path) in file else path]


def objects(file: h5py.File) -> Iterator[tuple[str, Any]]:
    """Yield each group, type and data set, with its NetCDF path.

    No other file is opened. If anything refers to one, `ExternalDataError` is raised at the end.
    """
    links: dict[str, tuple[bytes, int]] = {}
    file.id.links.visit(
        lambda name, link: links.update({name.decode(errors="replace"): (name, link.type)}), info=True
    )
    inside = (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT)
    outside = [f"{path} is an external link" for path, (_, kind) in links.items() if kind not in inside]
    # A soft link could lead through an external one.
    followed = (h5py.h5l.TYPE_HARD,) if outside else inside
    for path, (name, kind) in links.items():
        if kind not in followed:
            continue
        # A soft link may point to nothing.
        item = file[name] if kind == h5py.h5l.TYPE_HARD else file.get(name)
        if item is None:
            continue
        if isinstance(item, h5py.Dataset):
            properties = item.id.get_create_plist()
            if properties.get_layout() == h5py.h5d.VIRTUAL:
                outside.append(f"variable {path} is a virtual data set")
                continue
            if properties.get_external_count():
                outside.append(f"variable {path} has external storage")
                continue
        # A dimension that shares a variable's name gets a trailing slash, to keep the two apart.
        yield f"{path}/" if _prefixed(path) in links else path.replace(_NOT_A_COORDINATE, ""), item
    if outside:
        raise ExternalDataError(*outside)


def read(file: h5py.File) -> NetCdfHeader:
    """Return the header of an HDF5 file as netCDF-C would show it."""
    # A dimension is known by its data set's address, as HDF5 searches the whole file to name a reference.
    names: dict[Any, str] = {}
    numbered: dict[int, Any] = {}
    groups, found = {}, []
    for path, item in objects(file):
        if isinstance(item, h5py.Group):
            groups[path] = _attributes(item)
        elif isinstance(item, h5py.Dataset):
            if is_scale := item.is_scale:
                names[_address(item.id)] = path.rstrip("/").rpartition("/")[2]
                if "_Netcdf4Dimid" in item.attrs:
                    numbered[int(item.attrs["_Netcdf4Dimid"].flat[0])] = _address(item.id)
            if is_scale and as_text(item.attrs.get("NAME", "")).startswith(_ONLY_A_DIMENSION):
                continue
            if kind := _type(item):
                found.append((path, kind, _axes(file, item, is_scale), item.shape or (), _attributes(item)))
    # An unlimited dimension is as long as its longest variable.
    lengths: dict[Any, int] = defaultdict(int)
    for _, _, axes, shape, _ in found:
        axes[:] = [numbered.get(axis, axis) for axis in axes]
        for axis, size in zip(axes, shape, strict=True):
            lengths[axis] = max(lengths[axis], size)
    variables = {
        path: VariableHeader(
            kind,
            tuple(names.get(axis, "unnamed") for axis in axes),
            tuple(lengths[axis] if axis in names else size for axis, size in zip(axes, shape, strict=True)),
            attributes,
        )
        for path, kind, axes, shape, attributes in sorted(found, key=lambda variable: variable[0])
    }
    return NetCdfHeader(variables, _attributes(file), groups)


def _axes(file: h5py.File, dataset: h5py.Dataset, is_scale: bool) -> list[Any]:
    """Return for each axis its dimension's address or number, or None in a file that is only HDF5."""
    if not dataset.shape:
        return []
    if is_scale and "_Netcdf4Coordinates" in dataset.attrs and dataset.ndim > 1:
        return [int(number) for number in dataset.attrs["_Netcdf4Coordinates"]]
    if is_scale:
        return [_address(dataset.id)] + [None] * (dataset.ndim - 1)
    scales = dataset.attrs.get("DIMENSION_LIST", [()] * dataset.ndim)
    return [
        _address(h5py.h5r.dereference(references[-1], file.id)) if len(references) else None
        for references in scales
    ]


def _address(identifier: Any) -> Any:
    return h5py.h5g.get_objinfo(identifier).objno


def _prefixed(path: str) -> str:
    """Return netCDF-C's path for a variable that has a dimension's name and is not its coordinate."""
    group, slash, name = path.rpartition("/")
    return f"{group}{slash}{_NOT_A_COORDINATE}{name}"


def _type(dataset: h5py.Dataset) -> str | None:
    """Return NetCDF's name for the data set's type, or None for a type that NetCDF does not have."""
    kind = dataset.id.get_type().get_class()
    if kind == h5py.h5t.STRING:
        return "char" if dataset.dtype == "S1" else "string"
    is_number = kind in (h5py.h5t.INTEGER, h5py.h5t.FLOAT)
    return TYPE_NAMES.get(dataset.dtype.str[1:]) if is_number else _USER_TYPES.get(kind)


def _attributes(item: Any) -> dict[str, str]:
    attributes = item.attrs
    values = {as_text(name): attributes[name] for name in attributes if name not in _BOOKKEEPING}
    return {name: "" if isinstance(value, h5py.Empty) else as_text(value) for name, value in values.items()}
