"""`auxstage convert`."""

import os
import signal
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from auxstage.cli.terminal import AsJson, Exit, fail, note, progress_bar, say, say_json
from auxstage.selection.times import format_time, parse_time


class Mode(StrEnum):
    OFFL = "OFFL"
    NRTI = "NRTI"


def convert(
    files: Annotated[list[Path], typer.Argument(help="GRIB 1 or 2, plain or gzipped.", readable=False)],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    mode: Annotated[Mode, typer.Option(case_sensitive=False, help="The file class.")] = Mode.OFFL,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Leave out steps valid before this.")
    ] = None,
    stop: Annotated[
        str | None, typer.Option(metavar="TIME", help="Leave out steps valid after this.")
    ] = None,
    compress: Annotated[
        int, typer.Option(min=0, max=9, metavar="N", help="Deflate level; above 3 is smaller but slower.")
    ] = 3,
    shuffle: Annotated[bool, typer.Option(help="Shuffle the bytes before deflating.")] = True,
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Threads; by default the cores, up to 6.")
    ] = None,
    per_step: Annotated[bool, typer.Option("--per-step", help="Write a file per step, not per run.")] = False,
    as_json: AsJson = False,
) -> None:
    """Convert ECMWF forecasts to MET files, with no service. Prints each path written."""
    from auxstage import converters
    from auxstage.converters.isolation import ChildError, Isolation

    try:
        options = converters.Options(
            mode=mode.value,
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
