"""`auxstage restore`."""

from datetime import datetime
from pathlib import Path

import click

from auxstage.cli.backup import folder_argument, report_and_exit
from auxstage.cli.on_site import open_site
from auxstage.cli.serve import data_option, packs_option
from auxstage.cli.terminal import json_option, progress_bar
from auxstage.selection.times import parse_time


@click.command()
@folder_argument
@click.option("--as-of", type=parse_time, metavar="TIME", help="The newest backup that was made by then.")
@click.option("--dry-run", is_flag=True, help="Only check that the backup is whole.")
@data_option
@packs_option
@json_option
def restore(
    folder: Path, as_of: datetime | None, dry_run: bool, data: Path | None, packs: Path | None, as_json: bool
) -> None:
    """Restore the newest backup in FOLDER into an empty deployment, on any back end."""
    from auxstage.recovery import restore as restoring
    from auxstage.recovery.archive import Archive

    with open_site(data, packs) as site, progress_bar("reading", in_bytes=True) as progress:
        if dry_run:
            done, lines = restoring.check_backup(Archive(folder), as_of, progress), ["It can be restored."]
        else:
            done = restoring.restore(site, Archive(folder), as_of, progress)
            lines = [f"It is restored into {site.location} and {site.store.location}.", *done.warnings]
    if done.unfinished:
        lines.append(f"{done.unfinished:,} unfinished deliveries resume when the service starts.")
    more = {"dry_run": dry_run, "unfinished": done.unfinished, "warnings": done.warnings}
    report_and_exit(done.name, done.manifest, as_json, more, lines)
