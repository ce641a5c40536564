"""What changed from one NetCDF file to another."""

import math
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from auxstage.converters.interface import Change, Progress, Source
from auxstage.converters.netcdf.arrays import Array, open_arrays
from auxstage.converters.netcdf.differences import changed_values
from auxstage.converters.netcdf.header import NetCdfHeader, VariableHeader, format_tuple
from auxstage.converters.netcdf.reading import read_header

_ORDER = ("removed", "type", "shape", "added", "meaning", "values", "attribute")
# These change what every value of a variable means.
_MEANING = {"units", "unit", "scale_factor", "add_offset", "_FillValue", "missing_value", "calendar"}


def compare(old: Source, new: Source, progress: Progress) -> list[Change]:
    """Return how `new` differs from `old`, with the most important change first."""
    old_header, new_header = read_header(old), read_header(new)
    before, after = old_header.variables, new_header.variables
    changes = [
        Change("removed", path, old=_declaration(before[path])) for path in before.keys() - after.keys()
    ]
    changes += [Change("added", path, new=_declaration(after[path])) for path in after.keys() - before.keys()]
    changes += _changed_attributes(old_header, new_header)
    sizes = {path: math.prod(variable.shape) for path, variable in after.items() if path in before}
    done, total, size = 0, max(1, sum(sizes.values())), 0

    def advance(fraction: float) -> None:
        progress(done + min(size, int(fraction * size)), total)

    with open_arrays(old) as old_array, open_arrays(new) as new_array:
        for path, size in sizes.items():
            was, now = old_array(path, before[path]), new_array(path, after[path])
            old_type, new_type = _type(before[path], was), _type(after[path], now)
            if old_type != new_type:
                changes.append(Change("type", path, old_type, new_type))
            old_shape, new_shape = _shape(before[path]), _shape(after[path])
            if old_shape != new_shape:
                changes.append(Change("shape", path, old_shape, new_shape))
            is_comparable = old_type == new_type or {was.dtype.kind, now.dtype.kind} <= set("iuf")
            if was.shape == now.shape and is_comparable and (change := changed_values(was, now, advance)):
                changes.append(change)
            done += size
            progress(done, total)
    return sorted(changes, key=_rank)


def _changed_attributes(old: NetCdfHeader, new: NetCdfHeader) -> Iterator[Change]:
    before, after = old.all_attributes(), new.all_attributes()
    added_or_removed = tuple(f"{path}:" for path in old.variables.keys() ^ new.variables.keys())
    for key in before.keys() | after.keys():
        if before.get(key) != after.get(key) and not key.startswith(added_or_removed):
            yield Change("attribute", key, before.get(key), after.get(key))


def _declaration(variable: VariableHeader) -> str:
    return variable.type + _shape(variable)


def _shape(variable: VariableHeader) -> str:
    return format_tuple(
        [f"{name}={size}" for name, size in zip(variable.dimensions, variable.shape, strict=True)]
    )


def _type(variable: VariableHeader, array: Array) -> str:
    is_user_defined = variable.type in ("compound", "enum", "vlen", "opaque")
    return f"{variable.type} {_members(array.dtype)}" if is_user_defined else variable.type


def _members(dtype: np.dtype[Any]) -> str:
    """Return a type's definition as text, without byte order or padding."""
    if dtype.names:
        return format_tuple([f"{name}: {_members(dtype[name])}" for name in dtype.names])
    if dtype.subdtype:
        return _members(dtype.base) + format_tuple(dtype.shape)
    if labels := h5py.check_enum_dtype(dtype):
        return format_tuple([f"{label}={number}" for label, number in sorted(labels.items())])
    base = h5py.check_vlen_dtype(dtype)
    if isinstance(base, np.dtype):
        return _members(base)
    return "string" if base else dtype.name


def _rank(change: Change) -> tuple[int, float, bool, str]:
    """Return a sort key: the kind of change, then the largest share of values, and global attributes last."""
    is_meaning = change.kind == "attribute" and change.subject.rpartition(":")[2] in _MEANING
    share = (change.differing or 0) / (change.total or 1)
    is_global = change.subject.startswith(":")
    return _ORDER.index("meaning" if is_meaning else change.kind), -share, is_global, change.subject
