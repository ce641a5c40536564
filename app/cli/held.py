"""`auxstage deliveries held`."""

from typing import Any

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import note, say


@click.command()
@click.option("--mission", help="By default, all.")
@click.option("--limit", default="20", metavar="N", show_default=True)
@click.option("--cursor", help="Go on from an earlier answer's cursor.")
@remote_command
def held(remote: Remote, **query: str | None) -> None:
    """List the forecast runs that are held back, with each type's present, missing and odd steps."""
    remote.show(remote.connection.get("/held-runs", query), _say_runs)


def _say_runs(page: dict[str, Any]) -> None:
    if not page["count"]:
        say("No forecast step waits for anything.")
    for run in page["held_runs"]:
        origin = f", of the origin {run['origin']}" if run["origin"] else ""
        say(f"The {run['mission']} run of {run['analysis_time']}{origin}")
        for steps in run["types"]:
            sentences = [steps["summary"], *map(_describe, steps["waiting"])]
            say(f"  {steps['type']}: {' '.join(filter(None, sentences))}")
    if page["next"]:
        note(f"{len(page['held_runs'])} of {page['count']} are shown. Go on with --cursor {page['cursor']}.")


def _describe(step: dict[str, Any]) -> str:
    """Say what a step waits for, and which deliveries made it odd."""
    names = ", ".join(
        f"{delivery['filename']} (delivery {delivery['id']})" for delivery in step["deliveries"]
    )
    return f"{step['summary']} That came with {names}." if names else str(step["summary"])
