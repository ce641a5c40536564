"""Small made-up files of a layout."""

import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from auxstage.converters.c_libraries import one_at_a_time, plain_path
from auxstage.converters.netcdf.layout import ANY_NAME, NUMPY_CODES, Layout

DEFAULT_SIZE = 3

_COMPOUND = np.dtype([("first", "i2"), ("last", "i2")])


@one_at_a_time
def write(
    path: Path,
    layout: Layout,
    sizes: Mapping[str, int] = {},
    values: Mapping[str, Any] = {},
    attributes: Mapping[str, str] = {},
    seed: int = 0,
) -> None:
    """Write a small made-up file of the layout, with its optional variables too.

    A variable that `values` leaves out gets random numbers. A dimension's size is that in `sizes`, else that
    of the `values` on it, else 3. A `*` in the layout becomes two groups.
    """
    layout = layout.for_groups_of(key.replace("*", f"group_{n}") for key in layout.variables for n in (1, 2))
    if unknown := values.keys() - layout.variables.keys():
        raise ValueError(f"the layout has no variable {min(unknown)}")
    dimensions = {key: _dimensions(key, layout) for key in layout.variables}
    lengths: dict[str, int] = {}
    for key, given in values.items():
        lengths.update(zip(reversed(dimensions[key]), reversed(np.shape(given)), strict=False))
    lengths.update(sizes)
    texts = {**layout.attributes, **attributes}
    contents = []
    with plain_path(Path(path)) as plain, netCDF4.Dataset(plain, "w") as root:
        for key, names in dimensions.items():
            parent, _, name = key.rpartition("/")
            group = root.createGroup(parent) if parent else root
            shape = tuple(lengths.get(dimension, DEFAULT_SIZE) for dimension in names)
            for dimension, length in zip(names, shape, strict=True):
                if dimension not in group.dimensions:
                    group.createDimension(dimension, length)
            kind = layout.variables[key].types[0]
            variable = _create(group, name, kind, names, texts.pop(f"{key}:_FillValue", None))
            # Seeded by name, so that a change to one variable leaves the others as they were.
            random = np.random.default_rng([seed, zlib.crc32(key.encode())])
            numbers = np.arange(1, shape[0] + 1) if names == (name,) else _noise(random, shape, kind)
            if all(shape):
                contents.append(
                    (variable, values[key] if key in values else _as_type(np.asarray(numbers), kind))
                )
        for key, text in texts.items():
            owner, _, name = key.partition(":")
            (root[owner] if owner else root).setncattr(name, text)
        # Last, because each switch from defining to writing goes through all the variables.
        for variable, content in contents:
            variable[...] = content


def _noise(random: np.random.Generator, shape: tuple[int, ...], kind: str) -> NDArray[np.float64]:
    # Numbers below 1 suit an albedo as well as an angle or a pressure.
    return random.uniform(1, 100, shape) / (100 if kind in ("float", "double") else 1)


def _dimensions(key: str, layout: Layout) -> tuple[str, ...]:
    firsts = (names[0] for names in layout.variables[key].dimensions)
    leaf = key.rpartition("/")[2]
    return tuple(f"{leaf}_{axis}" if name == ANY_NAME else name for axis, name in enumerate(firsts))


def _create(group: Any, name: str, kind: str, dimensions: tuple[str, ...], fill: str | None) -> Any:
    if kind == "compound":
        datatype = group.createCompoundType(_COMPOUND, f"{name}_type")
    elif kind == "enum":
        datatype = group.createEnumType("u1", f"{name}_type", {"no": 0, "yes": 1})
    elif kind == "vlen":
        datatype = group.createVLType("i4", f"{name}_type")
    else:
        datatype = NUMPY_CODES.get(kind, str)
    return group.createVariable(
        name, datatype, dimensions, zlib=kind not in ("string", "vlen"), fill_value=fill
    )


def _as_type(numbers: NDArray[Any], kind: str) -> Any:
    whole = numbers.astype("i4")
    if kind == "vlen":
        rows = np.frompyfunc(lambda number: np.arange(1 + number % 3, dtype="i4"), 1, 1)
        return rows(whole)
    if kind == "enum":
        return (whole % 2).astype("u1")
    if kind == "compound":
        return whole.astype(_COMPOUND)
    return whole.astype(str) if kind == "string" else numbers.astype(NUMPY_CODES[kind])
