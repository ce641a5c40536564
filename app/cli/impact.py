"""`auxstage impact`."""

import sys
from typing import Any

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import note, say, say_table


@click.command()
@click.option("--withdraw", metavar="NAME", help="Of withdrawing this product, or of its withdrawal.")
@click.option("--reinstate", metavar="NAME", help="Of reinstating it.")
@click.option("--activate", metavar="NAME", multiple=True, help="Of activating these.")
@click.option("--pin", metavar="NAME", multiple=True, help="Of pinning these.")
@click.option("--remove", metavar="NAME", multiple=True, help="Of taking these out of the baseline.")
@click.option("--rollback", is_flag=True, help="Of undoing the latest change of the baseline.")
@click.option("--rollback-to", metavar="N", help="Of going back to this baseline.")
@click.option("--baseline", metavar="N", help="Of this baseline, against the one before it.")
@click.option("--from", metavar="TIME", help="Of all that was in force since this time.")
@click.option("--to", metavar="TIME", help="And until this one; by default, now.")
@click.option("--mission", help="By default, that of what is named, or else the default mission.")
@click.option("--mode", multiple=True, help="By default, all.")
@click.option("--processor", help="By default, all that the site runs.")
@click.option(
    "--version", help="The processor's version, or that of each that has it; by default, the newest."
)
@click.option("--type", multiple=True, help="Only the inputs that take this type; by default, all.")
@click.option("--campaign", metavar="NAME", help="On this campaign, and not on operations.")
@click.option("--start", metavar="TIME", help="Only sensing times from here.")
@click.option("--stop", metavar="TIME", help="And up to here.")
@click.option("--csv", "as_csv", is_flag=True, help="Print the list as CSV.")
@click.option(
    "--rows",
    type=click.Choice(["periods", "files"]),
    help="What each row of the CSV is; by default, a period.",
)
@remote_command
def impact(remote: Remote, as_csv: bool, **query: Any) -> None:
    """Show the periods, by processor and mode, whose inputs change, and the files that come and go.

    It changes nothing itself.
    """
    if as_csv and remote.as_json:
        raise click.UsageError("Give --csv or --json, not both.")
    if query["rows"] and not as_csv:
        raise click.UsageError("--rows is for the CSV. Give --csv too.")
    given = {name: value for name, value in query.items() if value}
    if as_csv:
        sys.stdout.write(remote.connection.send("GET", "/impact", params=given | {"format": "csv"}).text)
    else:
        remote.show(remote.connection.call("GET", "/impact", params=given), _say_periods)


def _say_periods(document: dict[str, Any]) -> None:
    for other in document["also_affects"]:
        note(f"{other} takes this product too. Add --mission {other} for its periods.")
    for warning in document.get("warnings", ()):
        note(warning)
    if not document["periods"]:
        note("No processor's inputs change.")
        if left_out := document.get("left_out"):
            note(f"Not counted, as this site does not run them: {', '.join(left_out)}. Ask with --processor.")
        return
    periods = [it | {end: it[end] or "open" for end in ("start", "stop")} for it in document["periods"]]
    was_worse = any(it.get("worst") not in (None, it["before"], it["after"]) for it in periods)
    statuses = ("before", "after", "worst") if was_worse else ("before", "after")
    say_table(("processor", "mode", "start", "stop", *statuses, "types"), periods)
    if files := document.get("files"):
        say("")
        _say_files(files)


def _say_files(files: list[dict[str, Any]]) -> None:
    rows = [
        {
            "role": file["role"],
            "name": file["name"],
            "in force from": file["in_force_from"],
            "until": file["in_force_until"],
            "content": file["sha256"][:12] if file["sha256"] else file["url"],
        }
        for file in files
    ]
    times = ("in force from", "until") if any(row["in force from"] or row["until"] for row in rows) else ()
    # A correction keeps its name.
    has_namesakes = len({(row["name"], row["content"]) for row in rows}) > len({row["name"] for row in rows})
    say_table(("role", *times, "name", *(["content"] if has_namesakes else [])), rows)
