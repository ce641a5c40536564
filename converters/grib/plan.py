"""Decide which messages go into which file, and what to warn of."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import groupby, pairwise

from auxstage.converters.forecasts.spec import ForecastSpec
from auxstage.converters.grib import analyses
from auxstage.converters.grib.geometry import OR_REGRID
from auxstage.converters.grib.headers import FieldHeader, UnwantedMessage
from auxstage.converters.grib.origins import choose_origins
from auxstage.converters.interface import InputError, Options
from auxstage.converters.met import layout
from auxstage.converters.met.content import Content, Field, Z, run_label, step_label


@dataclass(frozen=True)
class PlannedFile:
    """The fields that will go into one MET file."""

    headers: list[FieldHeader]
    options: Options = field(default_factory=Options)

    @cached_property
    def content(self) -> Content:
        """Return what the file will hold, with empty digests, since the fields are not yet decoded."""
        first = self.headers[0]
        fields = {header.field: "" for header in self.headers}
        is_ranked = fields.keys() == {Z} or (self.options.parts and first.is_logarithm)
        rank = first.precedence if is_ranked else ()
        spec, grid = self.options.forecast, first.geometry.grid.name
        # Of origins that agree, the one that states the most sorts last.
        stated = max(header.origin for header in self.headers)
        return Content(_type(first, spec), first.analysis, grid, first.pv, fields, rank, spec.mission, stated)

    @property
    def file_class(self) -> str:
        """Return the mission's class for the mode, or for parts that are not operational, its other class."""
        spec = self.options.forecast
        if self.options.parts and not spec.is_operational(self.content.origin):
            return spec.other_class
        return spec.near_real_time_class if self.options.mode == "NRTI" else spec.offline_class


def plan(
    scanned: Sequence[FieldHeader | UnwantedMessage], options: Options
) -> tuple[list[PlannedFile], list[str]]:
    """Group the wanted fields into files, and return those with the warnings.

    A file has one run, one origin and one type. `InputError` is raised if there is nothing to write.
    """
    spec = options.forecast
    wanted = [item for item in scanned if isinstance(item, FieldHeader)]
    unwanted = [item for item in scanned if isinstance(item, UnwantedMessage)]
    if not wanted:
        raise _nothing_wanted_error(unwanted)
    warnings = list(_skip_warnings(unwanted))
    wanted = _of_declared_types(wanted, spec, warnings)

    groups: dict[tuple[datetime, str, str], list[FieldHeader]] = defaultdict(list)
    in_range = [header for header in wanted if header.field == Z or _in_range(header.valid_at, options)]
    if options.grid:
        in_range = analyses.with_orography(in_range, warnings)
    chosen = choose_origins(in_range, options, warnings)
    # The service keeps each analysis as a run of its own, since they may come in any order.
    if options.grid and not options.parts:
        chosen = list(analyses.as_series(chosen, spec.step_seconds, warnings))
    for taken_as, header in chosen:
        groups[header.analysis, taken_as, _type(header, spec)].append(header)
    files = []
    for _, headers in sorted(groups.items()):
        _check_one_geometry_per_step(headers, spec)
        files += _files_of_run(_without_repeats(headers, warnings), options, warnings)
    if not files:
        raise _nothing_to_write_error(wanted)
    return files, warnings


def _type(header: FieldHeader, spec: ForecastSpec) -> str:
    """Return the mission's type that holds a field, or an empty text if it has none."""
    return spec.types.get(layout.VARIABLES[header.field.variable].type, "")


def _of_declared_types(
    headers: Sequence[FieldHeader], spec: ForecastSpec, warnings: list[str]
) -> list[FieldHeader]:
    """Return the fields for which the mission has a type. Warn of the others, or raise if none is left."""
    declared = [header for header in headers if _type(header, spec)]
    if others := [header for header in headers if not _type(header, spec)]:
        names = _list_some((header.message.source.name for header in others), 3)
        variables = _list_some((header.field.variable for header in others), 20)
        if not declared:
            raise InputError(
                f"{names}: nothing to write: {spec.mission} has no type for {variables}. Declare one in its"
                " pack, or name another mission."
            )
        warnings.append(f"{names}: skipped {variables}, for which {spec.mission} has no type.")
    return declared


def _in_range(time: datetime, options: Options) -> bool:
    return (options.start or time) <= time <= (options.stop or time)


def _check_one_geometry_per_step(headers: Iterable[FieldHeader], spec: ForecastSpec) -> None:
    first_of: dict[int | None, FieldHeader] = {}
    for header in headers:
        first = first_of.setdefault(None if header.field == Z else header.field.step, header)
        grids = first.geometry.grid.name, header.geometry.grid.name
        if grids[0] != grids[1]:
            mixed = (
                f"mixed grids ({grids[0]} and {grids[1]}). Request all its fields with grid=N640. {OR_REGRID}"
            )
        elif first.pv != header.pv:
            mixed = "levels of two different models (pv). Request all levels from one model."
        else:
            continue
        where = f"{step_label(header.field.step)} of {run_label(header.analysis)}"
        raise header.message.source.error(f"{_type(header, spec)} at {where} has {mixed}")


def _without_repeats(headers: Sequence[FieldHeader], warnings: list[str]) -> list[FieldHeader]:
    """Return one header for each field, in order of step. Warn where a repeat has other bytes."""
    chosen: dict[Field, FieldHeader] = {}
    corrected: Counter[tuple[str, str, int]] = Counter()
    for header in headers:
        earlier = chosen.setdefault(header.field, header)
        if earlier is header or header.precedence < earlier.precedence:
            continue
        if header.precedence == earlier.precedence and not _same_bytes(earlier, header):
            corrected[header.message.source.name, header.field.variable, header.field.step] += 1
        chosen[header.field] = header
    for (name, variable, step), count in corrected.items():
        warnings.append(
            f"{name}: {variable} at {step_label(step)} of {run_label(headers[0].analysis)} is repeated"
            f" in {_count(count, 'message')} with different content; the later one is used."
        )
    return [chosen[field] for field in sorted(chosen)]


def _same_bytes(one: FieldHeader, other: FieldHeader) -> bool:
    return bytes(one.message.read()) == bytes(other.message.read())


def _files_of_run(headers: Sequence[FieldHeader], options: Options, warnings: list[str]) -> list[PlannedFile]:
    """Return the files of one run and type, given its headers in order of step.

    | option | a file for each | z goes |
    |---|---|---|
    | `parts` | step, and for an sp that comes from lnsp | into a file of its own |
    | `per_step` | step | into each file on its grid |
    | neither | sequence of steps with the same grid and levels | into each file on its grid |
    """
    z = [header for header in headers if header.field == Z]
    timed = (header for header in headers if header.field != Z)
    steps = [
        PlannedFile(list(group), options) for _, group in groupby(timed, lambda header: header.field.step)
    ]
    if options.parts:
        # What a part lacks may come in another. So may a better z, or the sp that lnsp gives way to.
        plain = [[header for header in step.headers if not header.is_logarithm] for step in steps]
        ranked = [[header] for header in headers if header.is_logarithm or header.field == Z]
        return [PlannedFile(part, options) for part in plain + ranked if part]

    subject = f"{_type(headers[0], options.forecast)} of {run_label(headers[0].analysis)}"
    same_shape = [list(group) for _, group in groupby(steps, lambda step: step.content.shape)]
    if len(same_shape) > 1 and not options.per_step:
        warnings.append(
            f"{subject}: its steps differ in grid or levels, so they go into {len(same_shape)} files."
        )
    warnings += (f"{subject}: {gap}." for gap in _gap_warnings(steps, options.forecast.step_seconds))
    groups = [[step] for step in steps] if options.per_step else same_shape
    files = []
    for group in groups:
        on_grid = [header for header in z if header.geometry.grid.name == group[0].content.grid]
        files.append(PlannedFile([header for step in group for header in step.headers] + on_grid, options))
    if z and (not files or any(Z not in file.content.fields for file in files)):
        warnings.append(f"{subject}: z is written only beside surface fields of its own run and grid.")
    return files


def _gap_warnings(steps: Sequence[PlannedFile], step_seconds: int) -> Iterator[str]:
    """Yield a warning for uneven or distant steps, and one for each set of missing surface fields."""
    times = [step.content.steps[0] for step in steps]
    spacings = {later - earlier for earlier, later in pairwise(times)}
    if len(spacings) > 1 or any(spacing > step_seconds for spacing in spacings):
        listed = ", ".join(map(step_label, times))
        yield f"its steps are uneven or more than {step_seconds / 3600:g} h apart ({listed})"
    if steps and not steps[0].content.levels:
        present = [{field.variable for field in step.content.fields} for step in steps]
        expected = set(layout.REQUIRED_SURFACE_FIELDS).union(*present)
        lacking = defaultdict(list)
        for time, variables in zip(times, present, strict=True):
            if missing := expected - variables:
                lacking[", ".join(sorted(missing))].append(step_label(time))
        yield from (f"missing {fields} at {', '.join(labels)}" for fields, labels in lacking.items())


def _skip_warnings(unwanted: Iterable[UnwantedMessage]) -> Iterator[str]:
    """Yield a warning for each file that has unwanted messages."""
    by_file: dict[str, list[str]] = defaultdict(list)
    for item in unwanted:
        by_file[item.source.name].append(item.parameter)
    for name, parameters in by_file.items():
        messages = _count(len(parameters), "message")
        yield f"{name}: skipped {messages} that no layout holds: {_list_some(parameters, 20)}."


def _nothing_wanted_error(unwanted: Sequence[UnwantedMessage]) -> InputError:
    flawed = next((item for item in unwanted if item.flaw), None)
    also, keywords = "", "."
    if flawed and flawed.flaw:
        also = f"; besides, {flawed.parameter} {flawed.flaw.found}"
        keywords = f", {flawed.flaw.remedy}"
    names = _list_some((item.source.name for item in unwanted), 3)
    parameters = _list_some((item.parameter for item in unwanted), 5)
    return InputError(
        f"{names}: nothing to write: no wanted parameter, only {parameters}{also}."
        f" Request param=t/q or param=sp/tco3/ci/sd/10u/10v{keywords}"
    )


def _nothing_to_write_error(wanted: Sequence[FieldHeader]) -> InputError:
    names = _list_some((header.message.source.name for header in wanted), 3)
    if times := sorted(header.valid_at for header in wanted if header.field != Z):
        return InputError(
            f"{names}: nothing to write: no step lies between start and stop. Widen them: the steps run"
            f" from {times[0]:%Y-%m-%dT%H:%MZ} to {times[-1]:%Y-%m-%dT%H:%MZ}."
        )
    return InputError(f"{names}: nothing to write: z alone adds no time step. Add the run's surface fields.")


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _list_some(items: Iterable[str], most: int) -> str:
    """List the first `most` distinct items, and say how many more there are."""
    distinct = list(dict.fromkeys(items))
    return ", ".join(distinct[:most]) + (f" and {len(distinct) - most} more" if len(distinct) > most else "")
