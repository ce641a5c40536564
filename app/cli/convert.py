"""`auxstage convert`."""

import os
import signal
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from auxstage.cli.terminal import ANY_PATH, Exit, fail, json_option, note, progress_bar, say, say_json
from auxstage.selection.times import format_time, parse_time

if TYPE_CHECKING:
    from auxstage.converters.admission.terms import DeclaredType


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
@click.option("--grid", help="For NISE (by default N640) and TM5: a grid such as N640 or O320.")
@click.option("--fields", metavar="A,B", default="", help="For TM5: only these fields.")
@click.option("--type", "type_", help="For a TM5 file with a plain name.")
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
    grid: str | None,
    fields: str,
    type_: str | None,
    as_json: bool,
) -> None:
    """Convert forecasts, NISE or TM5 files, with no service.

    FILES may be gzipped or in archives. Prints each path written.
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
            grid=grid,
            fields=tuple(fields.replace(",", " ").split()),
            type=type_ and type_.upper().ljust(10, "_"),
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
                files,
                out,
                options,
                types=_types(files),
                progress=progress,
                isolation=Isolation(start_method="fork"),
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


def _types(files: Sequence[Path]) -> list["DeclaredType"]:
    """Return the declared types if any file may need them: loading the packs takes a quarter of a second."""
    from auxstage.converters.dispatch import needs_types

    if not any(map(needs_types, files)):
        return []
    from auxstage.deployment.declared_types import declared_types

    return declared_types()
