"""`auxstage retention`."""

from typing import Any

import click

from auxstage.cli.named_files import file_lines
from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import say, say_table


@click.command()
@click.option("--dry-run", is_flag=True, help="Only show what would go, and what stays and why.")
@remote_command
def retention(remote: Remote, dry_run: bool) -> None:
    """Expire what is old enough now, and delete the bytes whose grace has passed."""
    remote.show(remote.connection.call("POST", "/retention", params={"dry_run": dry_run}), _say_report)


def _say_report(report: dict[str, Any]) -> None:
    expired, freed = ("would expire", "would be freed") if report["dry_run"] else ("expired", "freed")
    rows = [
        {"fate": fate, **product}
        for key, fate in (("expired", expired), ("kept", "stays"))
        for product in report[key]
    ]
    if rows:
        say_table(("fate", "name", "files", "size", "reason"), rows)
    named = report.get("named_files", {}).get("files", [])
    if deleted := [file for file in named if file["change"] != "expired"]:
        say("These would be deleted:" if report["dry_run"] else "These are deleted:")
        for line in file_lines(deleted):
            say(line)
    size = sum(product["size"] for product in report["expired"])
    say(
        f"{len(report['expired']):,} products {expired}, with {size:,} bytes that go after the grace,"
        " unless a campaign keeps them."
    )
    say(
        f"{report['freed_bytes']:,} bytes {freed} now, from {report['deleted_files']:,} files and"
        f" {report['deleted_deliveries']:,} raw deliveries."
    )
    if count := report.get("deleted_job_records"):
        say(f"{count:,} job records {expired}.")
