"""Convert each day to a file of its own."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from auxstage.converters.interface import Conversion, InputError, Options, Output, Progress, Source
from auxstage.converters.met.chunks import Filters, bands, chunk_points
from auxstage.converters.met.coordinates import Grid, coordinate_chunks
from auxstage.converters.met.named_grids import grid_named
from auxstage.converters.names import conventional_name, grid_name
from auxstage.converters.nise import codes
from auxstage.converters.nise.day import Day
from auxstage.converters.nise.reading import Maps, read
from auxstage.converters.nise.regridding import regrid
from auxstage.converters.screening.statistics import Statistics, as_details

DEFAULT_GRID = "N640"
MISSION, FILE_CLASS, TYPE = Options.nise_copy
"""Those of the copy where no pack is asked."""


def write_files(sources: Sequence[Source], out: Path, options: Options, progress: Progress) -> Conversion:
    """Regrid each source whose day meets the options' time range, and write it into `out`.

    Of two sources with one day and production time, the last is kept, with a warning. `InputError` has the
    faults of all the sources, and is also raised if no day is in the range.
    """
    grid = grid_name(options.grid or DEFAULT_GRID)
    written: dict[Path, tuple[Source, Output]] = {}
    faults: list[str] = []
    mismatches: list[str] = []
    warnings: list[str] = []
    left_out = []
    for done, source in enumerate(sources, 1):
        try:
            maps = read(source)
        except InputError as error:
            faults += error.faults
            continue
        if not _is_wanted(maps.day, options):
            left_out.append(f"{source.name}: its day, {maps.day.validity_start:%Y-%m-%d}, is outside")
        elif not faults:
            output = _output(maps.day, out, grid, options)
            verdict = codes.screen(maps.north, maps.south).about(source.name)
            mismatches += verdict.faults
            warnings += maps.day.warnings + verdict.warnings
            if output.path in written:
                earlier = written[output.path][0].name
                warnings.append(
                    f"{source.name}: has the day and production time of {earlier}, and replaces it."
                )
            statistics = _write(maps, output, grid_named(grid), options)
            written[output.path] = (
                source,
                replace(output, details={**output.details, **as_details(statistics)}),
            )
        progress(done, len(sources))
    if faults:
        raise InputError(*faults)
    if not written:
        raise InputError(
            *(f"{cause} --start and --stop. Widen them, or leave them out." for cause in left_out)
        )
    return Conversion(tuple(written[path][1] for path in sorted(written)), tuple(warnings), tuple(mismatches))


def _is_wanted(day: Day, options: Options) -> bool:
    too_early = options.start is not None and day.validity_stop <= options.start
    return not too_early and (options.stop is None or day.validity_start <= options.stop)


def _output(day: Day, out: Path, grid: str, options: Options) -> Output:
    mission, file_class, type_ = options.nise_copy
    times = day.validity_start, day.validity_stop, day.generated_at
    path = out / conventional_name(mission, file_class, type_, *times)
    return Output(path, mission, type_, file_class, *times, {"grid": grid})


def _write(maps: Maps, output: Output, grid: Grid, options: Options) -> dict[str, Statistics]:
    """Write the regridded day, and return the statistics of its fields."""
    points, filters = chunk_points(grid.size), Filters(options.compress, options.shuffle)
    with ThreadPoolExecutor(1) as pool:
        # Loading netCDF and HDF5 takes as long as the work, so a second core encodes the coordinates,
        # which stay cached for the writer.
        if options.jobs != 1:
            pool.submit(coordinate_chunks, grid, filters)
        from auxstage.converters.nise.writer import write

        fields = regrid(maps.north, maps.south, grid)
        chunks = [[filters.encode(band, points) for band in bands(field, points)] for field in fields]
    write(output, maps.day.name, grid, filters, chunks)
    return {
        name: codes.statistics(field, fill)
        for (name, fill), field in zip(codes.COPY_FILLS.items(), fields, strict=True)
    }
