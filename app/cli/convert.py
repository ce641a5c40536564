"""`auxstage convert`."""

import os
import signal
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from auxstage.cli.serve import packs_option
from auxstage.cli.terminal import ANY_PATH, Exit, fail, json_option, note, progress_bar, say, say_json
from auxstage.selection.times import format_time, parse_time

if TYPE_CHECKING:
    from auxstage.converters import Options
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
@click.option("--grid", help="Regrid to a grid such as N640 or O320: any global GRIB, TM5, or NISE (N640).")
@click.option("--fields", metavar="A,B", default="", help="For TM5: only these fields.")
@click.option("--type", "type_", help="For a TM5 file with a plain name.")
@click.option(
    "--origin", metavar="CENTRE/CLASS/STREAM/EXPVER", help="Take only such forecasts: ecmf/ea/*/0005."
)
@click.option("--mission", help="The mission to convert for; by default the first that takes such files.")
@packs_option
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
    origin: str | None,
    mission: str | None,
    packs: Path | None,
    as_json: bool,
) -> None:
    """Convert forecasts, NISE or TM5 files, with no service.

    FILES may be gzipped or in archives. Prints each path written. A field that fails screening is
    written too, with a warning.
    """
    from auxstage import converters
    from auxstage.converters.isolation import ChildError, Isolation
    from auxstage.missions.reading import PackError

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
            origin=origin,
        )
        options, types = _with_packs(options, files, mission, packs)
    except PackError as error:
        fail(Exit.REJECTED, str(error))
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
                types=types,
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


def _with_packs(
    options: "Options", files: Sequence[Path], mission: str | None, packs: Path | None
) -> tuple["Options", list["DeclaredType"]]:
    """Return the options and the declared types, with what the packs say.

    Loading all packs takes a quarter of a second. Where the stock ones hold, GRIB needs only their limits.
    """
    from auxstage.converters.dispatch import needs_types

    if not (packs or mission or _may_have_own_packs() or any(map(needs_types, files))):
        from auxstage.converters.screening import Limits
        from auxstage.missions.limits import stock_forecast_limits

        limits = {variable: Limits(**keys) for variable, keys in stock_forecast_limits().items()}
        return replace(options, forecast=replace(options.forecast, limits=limits)), []
    from auxstage.deployment.declared_types import declared_types
    from auxstage.missions.packs import load_missions
    from auxstage.settings import Folders

    missions = load_missions(packs or Folders().packs_folder, processors=False)
    return replace(options, mission=missions.named(mission).name if mission else None), declared_types(
        missions
    )


def _may_have_own_packs() -> bool:
    """Return whether `Folders` could name a folder of packs, without the time that importing it takes."""
    given = {name.upper(): value for name, value in os.environ.items() if value}
    return "AUXSTAGE_PACKS" in given or os.path.lexists(
        Path(given.get("AUXSTAGE_DATA", "auxstage-data"), "packs")
    )
