"""`auxstage backup`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from auxstage.cli.on_site import open_site
from auxstage.cli.serve import data_option, packs_option
from auxstage.cli.terminal import ANY_PATH, Exit, json_option, note, progress_bar, say, say_json
from auxstage.selection.times import format_time

if TYPE_CHECKING:
    from auxstage.recovery.archive import Manifest


def _refuse_url(_context: click.Context, _parameter: click.Parameter, folder: Path) -> Path:
    """Return the folder as it is, unless it is written as a URL."""
    if folder.parts and folder.parts[0].endswith(":"):
        raise click.BadParameter("Backups are kept in a folder, not at a URL. Name one, or a mounted volume.")
    return folder


folder_argument = click.argument("folder", type=ANY_PATH, callback=_refuse_url)


@click.command()
@folder_argument
@click.option("--keep", type=click.IntRange(1), metavar="N", help="Then drop all but the N newest backups.")
@click.option("--reread", is_flag=True, help="Check what FOLDER has already, and copy anew what is damaged.")
@data_option
@packs_option
@json_option
def backup(
    folder: Path, keep: int | None, reread: bool, data: Path | None, packs: Path | None, as_json: bool
) -> None:
    """Add a backup to FOLDER, copying only what is new. The service may be running.

    Exits 1 if it has to do without files that are missing or corrupt in the store.
    """
    from auxstage.recovery.archive import Archive
    from auxstage.recovery.backup import back_up

    with open_site(data, packs) as site, progress_bar("copying", in_bytes=True) as progress:
        made = back_up(site, Archive(folder), reread=reread, keep=keep, progress=progress)
    copied = {"copied_files": len(made.new), "copied_size": sum(entry.size for entry in made.new)}
    lines = [f"{copied['copied_files']:,} files of {copied['copied_size']:,} bytes were new."]
    if made.dropped:
        lines.append(f"{made.dropped:,} older backups are dropped.")
    report_and_exit(made.name, made.manifest, as_json, {**copied, "dropped": made.dropped}, lines)


def report_and_exit(
    name: str, manifest: "Manifest", as_json: bool, more: dict[str, Any], lines: list[str]
) -> None:
    """Describe a backup, and exit with 1 if it lacks files, or else with 0.

    `more` is added to the JSON, and `lines` to the text.
    """
    as_of, entries = format_time(manifest.catalog.at), manifest.entries
    count, size = len(entries), sum(entry.size for entry in entries)
    if as_json:
        facts = {"backup": name, "made_at": format_time(manifest.made_at), "as_of": as_of}
        say_json({**facts, "files": count, "size": size, "lacking": manifest.lacking, **more})
    else:
        say(f"The backup {name} holds the catalog as of {as_of}, and {count:,} files of {size:,} bytes.")
        for line in lines:
            say(line)
    for key, cause in manifest.lacking.items():
        note(f"error: The backup lacks {key}: {cause}. Mend it with `auxstage verify --repair`.")
    sys.exit(Exit.REJECTED if manifest.lacking else 0)
