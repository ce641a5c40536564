"""`auxstage audit`."""

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import say_table


@click.command()
@click.option("--action", help="Only actions that start with this, such as baseline or token.")
@click.option("--limit", default="100", metavar="N", show_default=True)
@click.option("--cursor", help="Go on from an earlier answer's cursor.")
@remote_command
def audit(remote: Remote, **query: str | None) -> None:
    """Show who changed what, when and why, the newest first."""
    columns = ("at", "actor", "action", "subject", "reason")
    remote.show(remote.connection.get("/audit", query), lambda page: say_table(columns, page["entries"]))
