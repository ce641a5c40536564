"""Hold the values of NISE against the key of its codes."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.netcdf.header import NetCdfHeader
from auxstage.converters.nise import ease
from auxstage.converters.screening.limits import Limits, format_share
from auxstage.converters.screening.statistics import Statistics
from auxstage.converters.screening.verdict import Verdict

UNDETERMINED = 255
"""The age of a cell that has none."""
COPY_FILLS = {"extent": ease.CORNER, "age": UNDETERMINED}
"""By variable of a regridded copy, the code of a missing point."""

_CODES = np.arange(256)
_UNUSED = (_CODES == 102) | ((_CODES >= 105) & (_CODES <= 251))
_SNOW_OR_ICE = (_CODES >= 1) & (_CODES <= 104) & ~_UNUSED
_EXPECTED = "expected 0 to 101, 103, 104 or 252 to 255"
_BEYOND_EQUATOR = 113_948
"""So many cells of a published map are corners."""

Counts = NDArray[np.intp]
"""For each code, the number of cells that have it."""


def _count(values: NDArray[Any], fill: int = ease.CORNER) -> Counts:
    """Count the codes. A number that is no byte counts as an unused code, and NaN as `fill`."""
    if values.dtype != np.uint8:
        is_byte = np.isin(values, _CODES)
        values = np.where(is_byte, values, np.where(np.isnan(values), fill, 102)).astype(np.uint8)
    return np.bincount(values.reshape(-1), minlength=len(_CODES))


def _judge(hemisphere: str, extent: Counts, has_age: bool) -> Verdict:
    """Return the verdict on a hemisphere, from the counts of its extent. Each entry is a whole sentence."""
    defined, unused = extent.sum() - extent[ease.CORNER], np.flatnonzero(extent * _UNUSED)
    faults, warnings = [], []
    if unused.size:
        share = extent[unused].sum() / defined
        which = (
            f"the unused code {unused[0]}"
            if unused.size == 1
            else f"unused codes from {unused[0]} to {unused[-1]}"
        )
        found = f"the extent of the {hemisphere} has {which} at {format_share(share)} of its cells"
        if share > Limits.rare:
            faults.append(f"{found}; {_EXPECTED}; it looks like another product or key.")
        else:
            warnings.append(f"{found}; {_EXPECTED}.")
    if not faults and not extent[_SNOW_OR_ICE].any():
        codes = ", ".join(map(str, np.flatnonzero(extent)))
        held = f"only the codes {codes}" if codes else "no value"
        faults.append(
            f"the {hemisphere} is empty: its extent has {held}; expected snow or ice (1 to 104),"
            " as Greenland and Antarctica always have; it looks like a day without observations."
        )
    elif not has_age:
        faults.append(
            f"the age of the {hemisphere} is undetermined ({UNDETERMINED}) everywhere; expected 0 to 254"
            " days; it looks like a day without observations."
        )
    return Verdict(tuple(faults), tuple(warnings))


def screen(north: ease.Hemisphere, south: ease.Hemisphere) -> Verdict:
    """Return the verdict on the two maps of a NISE file."""
    has_ages = [bool(maps.age.min() < UNDETERMINED) for maps in (north, south)]
    if all(has_ages) and _is_sound(north.extent) and _is_sound(south.extent):
        return Verdict()
    return _judge_both([_count(north.extent), _count(south.extent)], has_ages)


def _is_sound(extent: NDArray[np.uint8]) -> bool:
    """Return whether a map has snow or ice, and no unused code. It is ten times as fast as counting."""
    # Bytes wrap round, so subtracting a range's first code puts that range lowest.
    has_unused = (extent - np.uint8(105)).min() <= 251 - 105 or (extent == 102).any()
    return bool(not has_unused and (extent - np.uint8(1)).min() < 104)


def _judge_both(extents: Sequence[Counts], has_ages: Sequence[bool]) -> Verdict:
    north, south = map(_judge, (ease.NORTH, ease.SOUTH), extents, has_ages)
    return Verdict(north.faults + south.faults, north.warnings + south.warnings)


class CopyCensus:
    """The codes of a copy on a reduced Gaussian grid, counted by hemisphere as its blocks are read."""

    def __init__(self, header: NetCdfHeader) -> None:
        self._equators = {
            name: variable.shape[-1] // 2
            for name, variable in header.variables.items()
            if name in COPY_FILLS and variable.dimensions[-1:] == ("rgrid",)
        }
        self._counts = {name: np.zeros((2, len(_CODES)), np.intp) for name in self._equators}
        self.watchers = {name: partial(self._add, name) for name in self._equators}
        """By variable, what takes each block with its first index."""

    def verdict(self) -> Verdict:
        """Return the verdict on what has been counted."""
        if "extent" not in self._counts:
            return Verdict(
                ("has no variable extent(time, rgrid); expected a copy of NISE; it looks like another type.",)
            )
        ages = self._counts.get("age")
        has_ages = [True, True] if ages is None else [bool(half[:UNDETERMINED].any()) for half in ages]
        return _judge_both(list(self._counts["extent"]), has_ages)

    def _add(self, name: str, corner: tuple[int, ...], values: NDArray[Any]) -> None:
        halves = np.split(values, [max(0, self._equators[name] - corner[-1])], axis=-1)
        self._counts[name] += [_count(half, COPY_FILLS[name]) for half in halves]


def statistics_of_maps(north: ease.Hemisphere, south: ease.Hemisphere) -> dict[str, Statistics]:
    """Return the statistics of a NISE file's four fields. The corners of a map are no part of them."""
    return {
        f"{name}/{field}": statistics(values, fill, _BEYOND_EQUATOR)
        for name, maps in ((ease.NORTH, north), (ease.SOUTH, south))
        for field, values, fill in zip(ease.FIELDS, maps, (ease.CORNER, UNDETERMINED), strict=True)
    }


def statistics(values: NDArray[np.uint8], fill: int, corners: int = 0) -> Statistics:
    """Return the statistics of a field of codes. Up to `corners` cells of `fill` do not count as missing."""
    flat = values.reshape(-1)
    least, greatest = int(flat.min()), int(flat.max())
    filled = int(np.count_nonzero(flat == fill)) if least <= fill <= greatest else 0
    if not (cells := flat.size - filled):
        return Statistics(None, None, None, 1.0)
    if greatest == fill:
        # Bytes wrap round, which makes the fill the least of them.
        greatest = int((flat - np.uint8(fill)).max()) + fill - 256
    # So many bytes fit in a sum of two, which is three times as fast as one of four.
    whole = flat.size - flat.size % 256
    total = int(flat[:whole].reshape(256, -1).sum(axis=0, dtype=np.uint16).sum()) + int(flat[whole:].sum())
    missing = max(0, filled - corners)
    mean = (total - filled * fill) / cells
    return Statistics(
        float(greatest if least == fill else least), float(greatest), mean, missing / (cells + missing)
    )
