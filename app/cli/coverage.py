"""`auxstage coverage`."""

from typing import Any

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import note, say, say_table


@click.command()
@click.option("--type", help="Only this type.")
@click.option("--file-class", help="Only this class.")
@click.option("--start", metavar="TIME", help="By default a week ago.")
@click.option("--stop", metavar="TIME", help="By default in two days.")
@click.option("--mission", help="If not the default mission.")
@click.option("--as-of", metavar="TIME", help="Answer as at this past time.")
@click.option("--limit", metavar="N", help="The most gaps to list for a type and class.  [default: 1000]")
@remote_command
def coverage(remote: Remote, **query: str | None) -> None:
    """Show each type's gaps, and the deliveries that are overdue."""
    remote.show(remote.connection.get("/coverage", query), _say_coverage)


def _say_coverage(answer: dict[str, Any]) -> None:
    say(f"{answer['mission']} from {answer['start']} to {answer['stop']}")
    if not answer["types"]:
        say("There are no products. Deliver some with `auxstage ingest`.")
        return
    rows = [{**row, "class": row["file_class"] or row["modes"] or None} for row in answer["types"]]
    summary = [
        # Rounded down, so that 100 % means all of it.
        {**row, "covered": f"{int(row['fraction'] * 1000) / 10:g} %", "gaps": len(row["gaps"])}
        for row in rows
    ]
    gaps = [{**row, **gap} for row in rows for gap in row["gaps"]]
    missing = [
        {**delivery, "class": delivery["file_class"]} for delivery in answer["overdue"] + answer["lost"]
    ]
    for title, columns, listed in (
        ("Types", ("covered", "gaps"), summary),
        ("Gaps", ("start", "stop", "state"), gaps),
        ("Missing deliveries", ("time", "due", "state"), missing),
    ):
        say("")
        say(title if listed else f"{title}: none")
        if listed:
            say_table(("type", "class", *columns), listed)
    if any(row["truncated"] for row in rows):
        note("warning: only the latest are listed. Give a shorter period, or a greater --limit.")
