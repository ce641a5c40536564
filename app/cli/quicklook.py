"""`auxstage quicklook`."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from auxstage.cli.terminal import ANY_PATH, Exit, fail, json_option, note, say, say_json, say_table
from auxstage.selection.times import format_time, parse_time

if TYPE_CHECKING:
    from auxstage.converters.quicklook.results import Dimension, Field, Look

TIME_LIMIT_SECONDS = 900


@click.command()
@click.argument("file", type=ANY_PATH)
@click.option("--field", help="What to draw. Without it, the fields are listed.")
@click.option("--step", metavar="TIME", help="By default, the first.")
@click.option("--level", metavar="NUMBER", help="By default, the first.")
@click.option(
    "--at", multiple=True, metavar="DIM=LABEL", help="Any other dimension; DIM:INDEX counts from 0."
)
@click.option("--width", type=int, help="In pixels.")
@click.option("--out", type=ANY_PATH, metavar="PNG", help="Where to write the picture.")
@json_option
def quicklook(
    file: Path,
    field: str | None,
    step: str | None,
    level: str | None,
    at: tuple[str, ...],
    width: int | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Draw a field of a NetCDF or NISE file as a map, with no service."""
    from auxstage.converters import InputError, Source
    from auxstage.converters.isolation import ChildError, Isolation
    from auxstage.converters.quicklook import MAX_WIDTH, MIN_WIDTH, WIDTH, draw, list_fields

    if width is not None and not MIN_WIDTH <= width <= MAX_WIDTH:
        raise click.UsageError(f"Give a --width of {MIN_WIDTH} to {MAX_WIDTH}.")
    choices = list(at)
    if step:
        try:
            choices.append(f"time={format_time(parse_time(step))}")
        except ValueError as error:
            raise click.UsageError(f"--step: {error}") from None
    if level:
        choices.append(f"lev={level}")
    if not field and (out or choices):
        raise click.UsageError(f"Give --field. `auxstage quicklook {file}` lists them.")
    if out and out.exists() and file.exists() and out.samefile(file):
        raise click.UsageError("--out would replace the file itself. Give another.")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    source, isolation = Source.of(file), Isolation(TIME_LIMIT_SECONDS, start_method="fork")
    try:
        if not field:
            _show_fields(list_fields(source, isolation), as_json)
            return
        picture = draw(source, field, choices, width or WIDTH, caption=True, isolation=isolation)
        if out:
            out.write_bytes(picture.png)
    except InputError as error:
        fail(Exit.REJECTED, str(error))
    except ChildError as error:
        fail(Exit.REJECTED, f"{file}: {error}. Judge it with `auxstage check`.")
    except OSError as error:
        fail(Exit.REJECTED, f"{error.filename or out}: {error.strerror}. Check its path and permissions.")
    _show_look(picture.look, out, as_json)


def _show_fields(fields: "list[Field]", as_json: bool) -> None:
    def span(dimension: "Dimension") -> str:
        first, last = dimension.labels[0], dimension.labels[-1]
        return f"{dimension.name} {first}" + (f" to {last} ({dimension.size})" if dimension.size > 1 else "")

    if as_json:
        say_json({"fields": list(map(asdict, fields))})
    else:
        rows = (vars(field) | {"dimensions": ", ".join(map(span, field.dimensions))} for field in fields)
        say_table(("name", "long_name", "units", "dimensions"), rows)


def _show_look(look: "Look", out: Path | None, as_json: bool) -> None:
    if as_json:
        say_json(asdict(look) | {"image": out and str(out)})
        return
    say(look.title)
    say(look.figures)
    if out:
        say(str(out))
    else:
        note("For the picture, add --out map.png.")
