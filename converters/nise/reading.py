"""Certify a NISE file, and read its two hemispheres."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from auxstage.converters.interface import InputError, Source
from auxstage.converters.nise import ease, framing, hdf4, structure
from auxstage.converters.nise.day import Day, identify
from auxstage.converters.nise.ease import Hemisphere

_REMEDY = "Fetch the NISE file again, as it was published."
# Half of the cells that lie on the hemisphere.
_MIN_DEFINED_CELLS = np.pi * ease.POLE**2 / 2


class Maps(NamedTuple):
    """The content of a NISE file: its day and its two hemispheres."""

    day: Day
    north: Hemisphere
    south: Hemisphere


def read(source: Source) -> Maps:
    """Certify a NISE file and return its maps, or raise `InputError` with all its faults."""
    framing.check(source)
    faults: list[str] = []
    hemispheres = []
    with hdf4.open_file(source) as file:
        declared = structure.grids(file.metadata("StructMetadata"))
        names = list(file.grids())
        fields_of = {structure.grid_key(name): fields for name, fields in names}
        if not fields_of.keys() & ease.POLE_LATITUDES:
            found = ", ".join(name for name, _ in names)[:200] or "none"
            raise source.error(
                f"an HDF4 file, but not NISE: it lacks the grids {ease.NORTH} and {ease.SOUTH} "
                f"(it has {found}). Give a NISE file."
            )
        for name in ease.POLE_LATITUDES:
            if name not in fields_of:
                faults += source.error(f"the {name} is missing, and both are needed. {_REMEDY}").faults
                continue
            hemisphere, causes = _hemisphere(file, fields_of[name])
            if hemisphere:
                hemispheres.append(hemisphere)
            if name in declared:
                causes += structure.mismatches(name, declared[name])
            else:
                causes.append("is not described in StructMetadata, so its projection is unknown")
            faults += source.error(*(f"the {name} {cause}. {_REMEDY}" for cause in causes)).faults
        core_metadata = file.metadata("CoreMetadata")
    try:
        day = identify(source, core_metadata)
    except InputError as error:
        faults += error.faults
    if faults:
        raise InputError(*faults)
    return Maps(day, *hemispheres)


def _hemisphere(file: hdf4.HdfEosFile, indices: Mapping[str, int]) -> tuple[Hemisphere | None, list[str]]:
    """Return a hemisphere and no faults, or None and what is wrong with its fields."""
    fields, causes = {}, []
    for name in ease.FIELDS:
        if name not in indices:
            causes.append(f"has no field {name}")
        elif isinstance(values := file.unsigned_bytes(indices[name], [ease.SIDE, ease.SIDE]), str):
            causes.append(f"has an {name} that {values}")
        else:
            fields[name] = values
    if "Extent" in fields and np.count_nonzero(fields["Extent"] != ease.CORNER) < _MIN_DEFINED_CELLS:
        causes.append(f"has an Extent that is mostly undefined ({ease.CORNER})")
    return None if causes else Hemisphere(*fields.values()), causes
