"""`auxstage impact`."""

import sys
from typing import Any

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import note, say_table


@click.command()
@click.option("--withdraw", metavar="NAME", help="Of withdrawing this product, or of its withdrawal.")
@click.option("--reinstate", metavar="NAME", help="Of reinstating it.")
@click.option("--activate", metavar="NAME", multiple=True, help="Of activating these.")
@click.option("--pin", metavar="NAME", multiple=True, help="Of pinning these.")
@click.option("--remove", metavar="NAME", multiple=True, help="Of taking these out of the baseline.")
@click.option("--rollback", is_flag=True, help="Of undoing the latest change of the baseline.")
@click.option("--rollback-to", metavar="N", help="Of going back to this baseline.")
@click.option("--baseline", metavar="N", help="Of this baseline, against the one before it.")
@click.option("--from", metavar="TIME", help="Of all that happened to the catalog since this time.")
@click.option("--to", metavar="TIME", help="And until this one; by default, now.")
@click.option("--mission", help="By default, that of what is named, or else the default mission.")
@click.option("--mode", multiple=True, help="By default, all.")
@click.option("--start", metavar="TIME", help="Only sensing times from here.")
@click.option("--stop", metavar="TIME", help="And up to here.")
@click.option("--csv", "as_csv", is_flag=True, help="Print the list as CSV.")
@remote_command
def impact(remote: Remote, as_csv: bool, **query: Any) -> None:
    """Show the periods, by processor and mode, whose inputs change. It changes nothing itself."""
    if as_csv and remote.as_json:
        raise click.UsageError("Give --csv or --json, not both.")
    given = {name: value for name, value in query.items() if value}
    if as_csv:
        sys.stdout.write(remote.connection.send("GET", "/impact", params=given | {"format": "csv"}).text)
    else:
        remote.show(remote.connection.call("GET", "/impact", params=given), _say_periods)


def _say_periods(document: dict[str, Any]) -> None:
    for other in document["also_affects"]:
        note(f"{other} takes this product too. Add --mission {other} for its periods.")
    if not document["periods"]:
        note("No processor's inputs change.")
        return
    rows = (
        period | {end: period[end] or "open" for end in ("start", "stop")} for period in document["periods"]
    )
    say_table(("processor", "mode", "start", "stop", "before", "after", "types"), rows)
    if any(not period["start"] or not period["stop"] for period in document["periods"]):
        note("Before and after are the worst status in a period. An open one includes times with no data.")
