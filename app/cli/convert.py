"""`auxstage convert`."""

import os
import signal
from pathlib import Path

import click

from auxstage.cli.terminal import ANY_PATH, Exit, fail, json_option, note, progress_bar, say, say_json
from auxstage.selection.times import format_time, parse_time


@click.command()
@click.argument("files", nargs=-1, required=True, type=ANY_PATH)
@click.option("--out", required=True, type=ANY_PATH, metavar="DIR", help="The folder to write to.")
@click.option("--mode", default="OFFL", metavar="OFFL|NRTI", show_default=True, help="The file class.")
@click.option("--start", metavar="TIME", help="Leave out steps valid before this.")
@click.option("--stop", metavar="TIME", help="Leave out steps valid after this.")
@click.option("--compress", default=3, metavar="0..9", show_default=True, help="Above 3: smaller but slower.")
@click.option("--shuffle/--no-shuffle", default=True, help="Shuffle the bytes before deflating (default).")
@click.option("--jobs", type=int, metavar="N", help="Threads; by default the cores, up to 6.")
@click.option("--per-step", is_flag=True, help="Write a file per step, not per run.")
@json_option
def convert(
    files: tuple[Path, ...],
    out: Path,
    mode: str,
    start: str | None,
    stop: str | None,
    compress: int,
    shuffle: bool,
    jobs: int | None,
    per_step: bool,
    as_json: bool,
) -> None:
    """Convert ECMWF forecasts to MET files, with no service.

    FILES are GRIB 1 or 2, plain or gzipped. Prints each path written.
    """
    from auxstage import converters
    from auxstage.converters.isolation import ChildError, Isolation

    try:
        options = converters.Options(
            mode=mode.upper(),
            start=None if start is None else parse_time(start),
            stop=None if stop is None else parse_time(stop),
            compress=compress,
            shuffle=shuffle,
            jobs=jobs,
            per_step=per_step,
        )
    except ValueError as error:
        fail(Exit.USAGE, str(error))
    # Nothing here does linear algebra, and OpenBLAS's idle threads spin.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # So that being terminated also removes the partial files.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with progress_bar("Converting fields") as progress:
            made = converters.convert(
                files, out, options, progress=progress, isolation=Isolation(start_method="fork")
            )
    except (converters.InputError, ChildError) as error:
        fail(Exit.REJECTED, str(error))
    except OSError as error:
        fail(
            Exit.REJECTED,
            f"{out}: {error.strerror or error}. Give --out a folder that has room and can be written.",
        )

    for warning in made.warnings:
        note(f"warning: {warning}")
    if not as_json:
        for file in made.files:
            say(str(file.path))
        return
    described = [
        {"path": str(file.path), "mission": file.mission, "type": file.type, "file_class": file.file_class}
        | {
            key: format_time(getattr(file, key))
            for key in ("validity_start", "validity_stop", "generated_at")
        }
        for file in made.files
    ]
    say_json({"files": described, "warnings": made.warnings})
