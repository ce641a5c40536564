"""`auxstage sample`."""

import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import timedelta
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import ANY_PATH, Exit, fail, note, progress_bar, say
from auxstage.client.errors import UsageError
from auxstage.selection.times import parse_duration

if TYPE_CHECKING:
    from auxstage.converters import Isolation
    from auxstage.converters.sampling.points import Points

# As far back as the processors' rule looks.
_SNOW_AGE_WITH_MODE = timedelta(days=3)


@click.command()
@click.argument("files", nargs=-1, type=ANY_PATH)
@click.option(
    "--points",
    "points_file",
    required=True,
    type=ANY_PATH,
    metavar="FILE",
    help="A CSV of time, latitude and longitude, or a Sentinel-5P Level 1B or Level 2 file.",
)
@click.option(
    "--out", required=True, type=ANY_PATH, metavar="FILE", help="NetCDF, or CSV if it ends in .csv."
)
@click.option("--method", default="bilinear", metavar="bilinear|nearest", show_default=True, help="In space.")
@click.option("--fields", metavar="A,B", default="", help="Only these variables.")
@click.option("--fill", is_flag=True, help="Where no step covers a point, write a missing value.")
@click.option("--max-gap", metavar="DURATION", help="Interpolate between steps up to so far apart.")
@click.option("--snow-age", metavar="DURATION", help="Let NISE serve so long after its day; with --mode, 3d.")
@click.option("--jobs", type=int, metavar="N", help="Threads; by default the cores, up to 6.")
@click.option("--mode", help="In place of FILES: ask the service for those of this mode.")
@click.option("--type", "types", multiple=True, help="With --mode: a type to take; by default MET and NISE.")
@click.option("--processor", "processors", multiple=True, help="With --mode: whose rules; CO, then NO2.")
@click.option("--origin", help="With --mode: let such forecasts stand in, such as ecmf/ea.")
@click.option("--as-of", metavar="TIME", help="With --mode: take the files of this moment.")
@click.option("--campaign", help="With --mode: take the files of this campaign.")
@click.option("--mission", help="With --mode: the processors' mission; S5P by default.")
@remote_command
def sample(
    remote: Remote,
    files: tuple[Path, ...],
    points_file: Path,
    out: Path,
    method: str,
    fields: str,
    fill: bool,
    max_gap: str | None,
    snow_age: str | None,
    jobs: int | None,
    **question: Any,
) -> None:
    """Give the values of MET, NISE and TM5 files at points, such as stations or ground pixels.

    It is linear in time, and profiles come with their pressure. Prints the path written.
    """
    # The threads are ours, and OpenBLAS's idle ones spin.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from auxstage.cli import sample_csv
    from auxstage.converters import ChildError, InputError, Isolation, SampleOptions, Source, sampling

    _check_usage(files, points_file, out, question)
    is_csv = out.suffix.lower() == ".csv"
    # A link, such as /dev/stdout, must not be replaced itself.
    target = Path(os.path.realpath(out)) if out.is_symlink() else out
    try:
        options = SampleOptions(
            method=method.lower(),
            fields=tuple(fields.replace(",", " ").split()),
            profiles=not is_csv,
            fill=fill,
            max_gap=None if max_gap is None else parse_duration(max_gap),
            snow_age=parse_duration(snow_age or "0"),
            jobs=jobs,
        )
    except ValueError as error:
        fail(Exit.USAGE, str(error))
    # So that being terminated also removes the partial files.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    isolation, sources, record = Isolation(start_method="fork"), list(map(Source.of, files)), dict[str, str]()
    try:
        points = _read_points(points_file, isolation)
        target.parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            if not files:
                from auxstage.cli import sample_inputs

                folder = Path(stack.enter_context(TemporaryDirectory(prefix=".auxstage-", dir=target.parent)))
                sources, record = sample_inputs.fetch(remote.client, points, folder, options, **question)
                options = options if snow_age else replace(options, snow_age=_SNOW_AGE_WITH_MODE)
                # The downloads have left threads behind.
                isolation = Isolation()
            with _writing(out), progress_bar("Sampling fields") as progress:
                samples = sampling.sample_points(
                    sources,
                    points,
                    options,
                    out=None if is_csv else target,
                    attributes=record,
                    progress=progress,
                    isolation=isolation,
                )
    except (InputError, ChildError) as error:
        fail(Exit.REJECTED, str(error))
    if is_csv:
        with _writing(out):
            sample_csv.write(target, points, samples, record)
    for warning in samples.warnings:
        note(f"warning: {warning}")
    document = {
        "path": str(out),
        "points": len(points.time),
        "files": samples.files,
        "warnings": samples.warnings,
    }
    remote.show(document | record, lambda _: say(str(out)))


@contextmanager
def _writing(out: Path) -> Iterator[None]:
    """Name the output in an error of the system, which names a draft or no file at all."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        fail(Exit.REJECTED, f"{out}: cannot be written ({cause}). Check the free space and the permissions.")


def _check_usage(files: Sequence[Path], points_file: Path, out: Path, question: dict[str, Any]) -> None:
    if files and any(question.values()):
        raise UsageError("--mode and its flags ask the service for the files. Give them or FILES, not both.")
    if not (files or question["mode"] or question["campaign"]):
        raise UsageError("Name the files to sample, or give --mode to ask the service for them.")
    if out.is_dir():
        raise UsageError(f"{out}: is a folder. Give --out the name of a file, such as samples.nc.")
    if out.exists() and not out.is_file():
        raise UsageError(f"{out}: is a device or a pipe. Give --out the name of a file, such as samples.nc.")
    if out.exists() and any(path.exists() and out.samefile(path) for path in (*files, points_file)):
        raise UsageError(f"{out}: is also an input, and would be lost. Give --out another name.")


def _read_points(path: Path, isolation: "Isolation") -> "Points":
    from auxstage.client.point_list import read_points
    from auxstage.converters import InputError, Source, sampling
    from auxstage.converters.formats import Format, recognise
    from auxstage.converters.sampling.points import Points

    if path.is_file() and recognise(path) is Format.NETCDF:
        # Both forked children need netCDF and HDF5, which are then loaded once.
        import_module("auxstage.converters.sampling.swath")
        return sampling.read_swath(Source.of(path), isolation)
    try:
        listed = read_points(path)
    except UsageError as error:
        raise InputError(str(error)) from None
    return Points.of(
        listed.times,
        listed.latitudes,
        listed.longitudes,
        name=str(path),
        lines=listed.lines,
        labels=listed.labels,
    )
