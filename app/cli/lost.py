"""`auxstage lost`."""

from urllib.parse import quote

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import note, say, say_table

mission_option = click.option("--mission", help="If not the default mission.")
reason_option = click.option("--reason", required=True, help="Why, for the audit trail.")


@click.group()
def lost() -> None:
    """Declare forecast runs lost, so that the youngest forecast stands in offline."""


@lost.command()
@click.argument("analysis")
@reason_option
@mission_option
@remote_command
def declare(remote: Remote, **wanted: str | None) -> None:
    """Stop waiting for the run of this analysis time."""
    declared = remote.connection.call("POST", "/lost-runs", json=wanted)
    remote.show(declared, lambda _: say(f"The run of {declared['analysis']} is declared lost."))
    if not remote.as_json:
        for warning in declared["warnings"]:
            note(f"warning: {warning}")


@lost.command("list")
@click.option("--as-of", metavar="TIME", help="Those that were declared lost at that moment.")
@mission_option
@remote_command
def list_(remote: Remote, **query: str | None) -> None:
    """List the runs that are declared lost, the newest first."""
    columns = ("analysis", "declared_at", "actor", "reason")
    remote.show(
        remote.connection.get("/lost-runs", query), lambda page: say_table(columns, page["lost_runs"])
    )


@lost.command()
@click.argument("analysis")
@reason_option
@mission_option
@remote_command
def found(remote: Remote, analysis: str, **query: str | None) -> None:
    """Take a declaration back, and wait for the run again."""
    given = {name: value for name, value in query.items() if value is not None}
    ended = remote.connection.call("DELETE", f"/lost-runs/{quote(analysis, safe='')}", params=given)
    remote.show(ended, lambda _: say(f"The run of {ended['analysis']} is awaited again."))
