"""`auxstage import-task-table`."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from auxstage.cli.terminal import ANY_PATH, Exit, fail, json_option, note, say, say_json

if TYPE_CHECKING:
    from auxstage.missions.importing import ImportedPack


def _check_names(
    context: click.Context, option: click.Parameter, given: str | tuple[str, ...] | None
) -> object:
    """Return an option's value as it is, if every name in it is fit for a pack."""
    names = (given,) if isinstance(given, str) else given or ()
    for name in names:
        from auxstage.missions.tables import checked_name

        try:
            checked_name(name)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None
    return given


@click.command("import-task-table")
@click.argument("file", type=ANY_PATH)
@click.option(
    "--mission", callback=_check_names, help="A new or existing one.  [default: the processor's name]"
)
@click.option("--processor", callback=_check_names, help="Its name in queries.  [default: the table's]")
@click.option(
    "--mode", "modes", multiple=True, callback=_check_names, help="A mode that the table does not name."
)
@click.option("--out", type=ANY_PATH, help="A folder of packs, or a .toml file.  [default: print the pack]")
@click.option("--force", is_flag=True, help="Replace a pack that differs.")
@json_option
def import_task_table(
    file: Path,
    mission: str | None,
    processor: str | None,
    modes: tuple[str, ...],
    out: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    """Turn a task table into a mission pack.

    Exits 1 if a mandatory input needs a policy that auxstage lacks. The pack then marks where its rule goes.
    """
    from auxstage.missions.importing import as_name, as_pack
    from auxstage.missions.packs import load_missions
    from auxstage.missions.task_tables import TaskTableError, read_task_table

    try:
        table = read_task_table(file)
    except TaskTableError as error:
        fail(Exit.REJECTED, str(error))
    processor = processor or as_name(table.processor_name)
    mission = mission or processor
    stock_names = {name.upper(): name for name in load_missions(processors=False).by_name}
    mission = stock_names.get(mission.upper(), mission)
    pack = as_pack(table, file, mission=mission, processor=processor, more_modes=modes)

    if out and out.suffix.lower() != ".toml":
        out /= f"{processor}.toml" if mission == processor else f"{mission}-{processor}.toml"
    _check(pack, file, out)
    if out:
        _write(pack.text.encode(), out, force)

    for label, lines in (("note", pack.hints), ("warning", pack.warnings), ("error", pack.faults)):
        for line in lines:
            note(f"{label}: {file}: {line}")
    if as_json:
        say_json({"path": out and str(out), **vars(pack)})
    elif out:
        say(str(out))
        note(f"Mission {mission}, processor {processor}, modes {' '.join(pack.modes)}. Restart the service.")
    else:
        sys.stdout.buffer.write(pack.text.encode())
    if pack.faults:
        sys.exit(Exit.REJECTED)


def _check(pack: "ImportedPack", source: Path, out: Path | None) -> None:
    """Exit if the pack clashes with those beside it, which would stop the service's next start."""
    import tomllib
    from contextlib import suppress

    from auxstage.missions.packs import OUR_PACKS, PackError, join
    from auxstage.missions.reading import read_folder

    files = read_folder(OUR_PACKS)
    # The folder need not exist yet, nor be one of packs.
    with suppress(PackError):
        if out:
            beside = files | {
                path: content for path, content in read_folder(out.parent).items() if path != out
            }
            join(beside)
            files = beside
    try:
        join(files | {out or Path("the pack"): tomllib.loads(pack.text)})
    except PackError as error:
        fail(Exit.REJECTED, f"{source}: not imported, as the service would not start. {error}")


def _write(content: bytes, out: Path, force: bool) -> None:
    """Write the pack atomically. Without `force`, exit if a different one is there."""
    # A service that starts meanwhile skips dot files.
    partial = out.with_name(f".{out.name}.{os.getpid()}")
    try:
        if not force and out.exists() and out.read_bytes() != content:
            fail(Exit.REJECTED, f"{out} exists, and may have been edited. Give --force to replace it.")
        out.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content)
            partial.replace(out)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        fail(Exit.REJECTED, f"{out}: {error.strerror}. Choose an --out that can be written.")
