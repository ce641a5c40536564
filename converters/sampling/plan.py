"""Decide which variables are sampled under which names, and from which files."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from auxstage.converters.forecasts import origin
from auxstage.converters.interface import InputError
from auxstage.converters.sampling.coverage import Coverage
from auxstage.converters.sampling.files import KINDS, MET, InputFile, Levels
from auxstage.converters.sampling.points import Points
from auxstage.converters.sampling.series import Series
from auxstage.converters.sampling.terms import SampleOptions

COORDINATES = ("time", "latitude", "longitude")


class Vertical(NamedTuple):
    """The levels of some profiles. `prefix` goes before the names of their dimension and their pressure."""

    prefix: str
    levels: Levels
    surface_pressure: Series | None


class Wanted(NamedTuple):
    """A variable of the result."""

    name: str
    series: Series
    vertical: Vertical | None


@dataclass(frozen=True)
class Plan:
    """What is to be sampled, and all that is known before a value is read."""

    points: Points
    options: SampleOptions
    wanted: Sequence[Wanted]
    verticals: Sequence[Vertical]
    files: tuple[str, ...]
    warnings: tuple[str, ...]


def make_plan(files: Sequence[InputFile], points: Points, options: SampleOptions) -> Plan:
    """Return the plan, or raise `InputError`, as for a point that no step covers."""
    warnings = list[str]()
    if unlocated := np.count_nonzero(~points.is_located):
        warnings.append(f"{points.name}: {unlocated:,} without a time or a place, whose values are missing.")
    by_name = _all_series(files, options)
    coverage = Coverage(points, fill=options.fill)
    verticals: dict[tuple[str, Levels], Vertical] = {}
    wanted = []
    for name, series in _chosen(by_name, options, warnings).items():
        vertical = None
        if levels := _levels(series, coverage.files_of(series)):
            if (series.kind, levels) not in verticals:
                prefix = "" if not verticals else f"{name if series.kind == MET else series.kind}_"
                taken = {each.prefix for each in verticals.values()}
                surface = _surface_pressure(name, series, by_name.values(), warnings)
                verticals[series.kind, levels] = Vertical(
                    f"{name}_" if prefix in taken else prefix, levels, surface
                )
                if surface:
                    _check_pascals(surface.name, coverage.files_of(surface))
            vertical = verticals[series.kind, levels]
        wanted.append(Wanted(name, series, vertical))
    warnings += coverage.warnings
    used = sorted(coverage.used, key=files.index)
    origins = sorted({file.origin for file in used} - {origin.UNKNOWN})
    if not all(origin.agree(one, other) for one in origins for other in origins):
        warnings.append(f"The forecasts are of several origins: {' and '.join(origins)}.")
    names = tuple(dict.fromkeys(file.source.name for file in used))
    return Plan(points, options, wanted, list(verticals.values()), names, tuple(warnings))


def _all_series(files: Sequence[InputFile], options: SampleOptions) -> dict[str, Series]:
    """Return every variable by its name in the result. One that is taken gets its kind in front."""
    holders = defaultdict(list)
    # Temperature goes before humidity, so that its levels are the ones without a prefix.
    for file in sorted(files, key=lambda file: (KINDS.index(file.kind), "q" in file.variables)):
        for name in file.variables:
            holders[file.kind, name].append(file)
    by_name: dict[str, Series] = {}
    for (kind, name), its_files in holders.items():
        is_taken = name in (*by_name, *COORDINATES, "pressure")
        by_name[f"{kind}_{name}" if is_taken else name] = Series(name, its_files, options)
    return by_name


def _chosen(by_name: dict[str, Series], options: SampleOptions, warnings: list[str]) -> dict[str, Series]:
    chosen = {name: by_name[name] for name in options.fields or by_name if name in by_name}
    profiles = [name for name, series in chosen.items() if series.variable.levels]
    # A profile brings its pressure, whether that is named or not.
    unknown = [
        name for name in options.fields if name not in chosen and not (profiles and name == "pressure")
    ]
    if unknown:
        raise InputError(f"No file has {', '.join(unknown)}. Choose from {', '.join(by_name)}.")
    if options.profiles or not profiles:
        return chosen
    cause = f"Profiles ({', '.join(profiles)}) do not fit a table of surface fields"
    if options.fields or len(profiles) == len(chosen):
        raise InputError(f"{cause}. Write NetCDF: give --out a name that ends in .nc.")
    warnings.append(f"{cause}, and are left out. NetCDF takes them.")
    return {name: series for name, series in chosen.items() if name not in profiles}


def _levels(series: Series, used: Sequence[InputFile]) -> Levels | None:
    """Return the levels that a variable has in all the files that serve."""
    by_levels = {file.variables[series.name].levels: file for file in used or [series.steps[0].file]}
    if len(by_levels) > 1:
        one, other, *_ = by_levels.values()
        raise one.source.error(
            f"its {series.name} has other levels than that of {other.source.name}. Sample their times apart."
        )
    return next(iter(by_levels))


def _surface_pressure(
    name: str, profile: Series, among: Collection[Series], warnings: list[str]
) -> Series | None:
    wanted = "sp" if profile.kind == MET else "ps"
    found = next((each for each in among if (each.kind, each.name) == (profile.kind, wanted)), None)
    if not found:
        warnings.append(
            f"The levels of {name} have no pressure, as no file has {wanted}. Add the surface fields."
        )
    return found


def _check_pascals(name: str, files: Sequence[InputFile]) -> None:
    for file in files:
        if (units := file.variables[name].attributes.get("units", "Pa")).strip().lower() != "pa":
            raise file.source.error(f"its {name} is in {units!r}, but the levels need Pa. Convert it.")
