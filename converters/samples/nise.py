"""Made-up NISE files, with the structure that the HDF-EOS 2 library gives real ones."""

from collections.abc import Callable, Mapping
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyhdf.HDF import HC, HDF
from pyhdf.SD import SD, SDC
from pyhdf.V import V

from auxstage.converters.c_libraries import one_at_a_time, plain_path
from auxstage.converters.nise import ease

Fields = Mapping[str, NDArray[Any]]

_TYPES = {"uint8": SDC.UINT8, "int16": SDC.INT16, "float32": SDC.FLOAT32}


@one_at_a_time
def write(
    path: Path,
    day: date,
    *,
    produced: datetime | None = None,
    seed: int = 0,
    grids: Mapping[str, Fields] | None = None,
    core_name: str | None = "coremetadata.0",
    edit: Callable[[str], str] = str,
    deflate: bool = True,
    comment: str | None = None,
) -> None:
    """Write a made-up NISE file for the day, by default produced at 14:00.

    `grids` replaces the maps, in its order. `edit` changes the text of both kinds of metadata.
    """
    grids = maps(seed) if grids is None else grids
    with plain_path(Path(path)) as plain:
        file = HDF(plain, HC.WRITE | HC.CREATE | HC.TRUNC)
        data_sets, groups = SD(plain, SDC.WRITE), V(file)
    for name, fields in grids.items():
        grid, data_fields, attributes = (groups.create(n) for n in (name, "Data Fields", "Grid Attributes"))
        grid._class = "GRID"
        for child in (data_fields, attributes):
            child._class = "GRID Vgroup"
            grid.insert(child)
        for field, values in fields.items():
            data_fields.add(HC.DFTAG_NDG, _write_field(data_sets, name, field, values, deflate))
        for group in (data_fields, attributes, grid):
            group.detach()
    data_sets.attr("HDFEOSVersion").set(SDC.CHAR8, "HDFEOS_V2.17")
    data_sets.attr("StructMetadata.0").set(SDC.CHAR8, edit(_struct_metadata(grids)).ljust(32000, "\0"))
    if core_name:
        data_sets.attr(core_name).set(SDC.CHAR8, edit(_core_metadata(day, produced)))
    if comment:
        data_sets.attr("comment").set(SDC.CHAR8, comment)
    groups.end()
    data_sets.end()
    file.close()


def maps(seed: int = 0) -> dict[str, Fields]:
    """Return both hemispheres: continents with coasts, snow and sea ice near the poles, ages in swaths."""
    random = np.random.default_rng(seed)
    down, right = np.ogrid[-ease.POLE : ease.POLE + 1, -ease.POLE : ease.POLE + 1]
    radius = np.hypot(down, right)
    corner = radius > ease.cells_from_pole(np.zeros(1))

    def relief() -> NDArray[np.float64]:
        # A sum of waves, each the product of one down the map and one across it.
        numbers, phases = random.normal(0, 0.03, (2, 12)), random.uniform(0, 2 * np.pi, (2, 12))
        waves = np.sin(down * numbers[0] + phases[0]), np.sin(right.T * numbers[1] + phases[1])
        return np.asarray(waves[0] @ waves[1].T)

    def fields() -> Fields:
        height, cold = relief(), 150 - radius + 12 * relief()
        land = np.select([cold > 90, cold > 0, cold > -12], [101, 103, 104], 0)
        sea = np.where(cold > 31, np.minimum(2 * (cold - 30), 100), 255)
        extent = np.select([corner, abs(height - 0.7) < 0.06, height > 0.7], [ease.CORNER, 252, land], sea)
        swaths = (np.arctan2(down, right) * 7 + radius / 60) // 1 % 3
        return {"Extent": extent.astype(np.uint8), "Age": np.where(corner, 255, swaths).astype(np.uint8)}

    return {name: fields() for name in ease.POLE_LATITUDES}


def _write_field(data_sets: SD, grid: str, name: str, values: NDArray[Any], deflate: bool) -> int:
    data_set = data_sets.create(name, _TYPES[values.dtype.name], values.shape)
    for axis, dimension in enumerate(("YDim", "XDim")):
        data_set.dim(axis).setname(f"{dimension}:{grid}")
    if deflate:
        data_set.setcompress(SDC.COMP_DEFLATE, 6)
    data_set.set(values)
    reference = int(data_set.ref())
    data_set.endaccess()
    return reference


def _block(kind: str, name: str, *lines: str, equals: str = "=") -> str:
    """Return a `GROUP` or `OBJECT` of ODL, with the lines indented inside it."""
    inside = "".join(f"\t{line}\n" for text in lines for line in text.splitlines())
    return f"{kind}{equals}{name}\n{inside}END_{kind}{equals}{name}\n"


def _struct_metadata(grids: Mapping[str, Fields]) -> str:
    described = [_grid_metadata(number, *grid) for number, grid in enumerate(grids.items(), 1)]
    swaths, points = _block("GROUP", "SwathStructure"), _block("GROUP", "PointStructure")
    return f"{swaths}{_block('GROUP', 'GridStructure', *described)}{points}END\n"


def _grid_metadata(number: int, name: str, fields: Fields) -> str:
    rows, columns = next(iter(fields.values())).shape
    objects = [
        _block(
            "OBJECT",
            f"DataField_{count}",
            f'DataFieldName="{field}"',
            f"DataType=DFNT_{values.dtype.name.upper()}",
            'DimList=("YDim","XDim")',
        )
        for count, (field, values) in enumerate(fields.items(), 1)
    ]
    return _block(
        "GROUP",
        f"GRID_{number}",
        f'GridName="{name}"',
        f"XDim={columns}",
        f"YDim={rows}",
        "UpperLeftPointMtrs=(-9036842.762500,9036842.762500)",
        "LowerRightMtrs=(9036842.762500,-9036842.762500)",
        "Projection=GCTP_LAMAZ",
        f"ProjParams=(6371228,0,0,0,0,{-90000000 if name == ease.SOUTH else 90000000},0,0,0,0,0,0,0)",
        "SphereCode=19",
        _block("GROUP", "Dimension"),
        _block("GROUP", "DataField", *objects),
        _block("GROUP", "MergedFields"),
    )


def _core_metadata(day: date, produced: datetime | None) -> str:
    produced = produced or datetime(day.year, day.month, day.day, 14, tzinfo=UTC)
    produced = produced.astimezone(UTC) if produced.tzinfo else produced
    groups = {
        "ECSDATAGRANULE": {
            "LOCALGRANULEID": f"NISE_SSMISF18_{day:%Y%m%d}.HDFEOS",
            "PRODUCTIONDATETIME": f"{produced:%Y-%m-%dT%H:%M:%S}.00Z",
        },
        "COLLECTIONDESCRIPTIONCLASS": {"SHORTNAME": "NISE"},
        "RANGEDATETIME": {
            "RANGEBEGINNINGTIME": "00:00:00.00Z",
            "RANGEENDINGTIME": "00:00:00.00Z",
            "RANGEBEGINNINGDATE": f"{day:%Y-%m-%d}",
            "RANGEENDINGDATE": f"{day + timedelta(days=1):%Y-%m-%d}",
        },
    }
    equals, blocks = "   = ", []
    for group, values in groups.items():
        objects = [
            _block("OBJECT", name, f"NUM_VAL{equals}1", f'VALUE{equals}"{value}"', equals=equals)
            for name, value in values.items()
        ]
        blocks.append(_block("GROUP", group, *objects, equals=equals))
    return (
        _block("GROUP", "INVENTORYMETADATA", f"GROUPTYPE{equals}MASTERGROUP", *blocks, equals=equals)
        + "END\n"
    )
