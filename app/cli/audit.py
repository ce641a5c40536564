"""`auxstage audit`."""

from typing import Any

import click

from auxstage.cli.named_files import file_lines
from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import format_table, say

_COLUMNS = ("at", "actor", "action", "subject", "reason")
_FILES_SHOWN = 4


@click.command()
@click.option("--action", help="Only actions that start with this, such as baseline or token.")
@click.option("--limit", default="100", metavar="N", show_default=True)
@click.option("--cursor", help="Go on from an earlier answer's cursor.")
@click.option("--entry", type=click.IntRange(1), metavar="N", help="Only this one, with all its files.")
@remote_command
def audit(remote: Remote, entry: int | None = None, **query: str | None) -> None:
    """Show who changed which files, when and why, the newest first."""
    if entry is None:
        remote.show(remote.connection.get("/audit", query), _say_page)
    elif query["action"] or query["cursor"]:
        raise click.UsageError("--entry shows one entry. Leave out --action and --cursor.")
    else:
        remote.show(remote.connection.get(f"/audit/{entry}", {}), _say_entry)


def _say_page(page: dict[str, Any]) -> None:
    header, *rows = format_table(_COLUMNS, page["entries"])
    say(header)
    for row, entry in zip(rows, page["entries"], strict=True):
        say(row)
        named = entry["details"].get("named_files", {"count": 0, "files": []})
        shown = named["files"][:_FILES_SHOWN]
        if [file["name"] for file in shown] != [entry["subject"]]:
            for line in file_lines(shown):
                say(line)
        if more := named["count"] - len(shown):
            say(f"  and {more:,} more: `auxstage audit --entry {entry['number']}` shows all")


def _say_entry(entry: dict[str, Any]) -> None:
    for line in format_table(_COLUMNS, [entry]) + file_lines(entry["named_files"]["files"], checksums=True):
        say(line)
