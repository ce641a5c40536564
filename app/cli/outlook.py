"""`auxstage outlook`."""

from typing import Any

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import say, say_table


@click.command()
@click.option("--mission", help="By default, all that have data.")
@click.option("--at", metavar="TIME", help="Start from this sensing time; by default, now.")
@click.option("--horizon", metavar="DURATION", help="How far to look.  [default: 30d]")
@click.option("--as-of", metavar="TIME", help="Give the outlook of that moment.")
@remote_command
def outlook(remote: Remote, **query: str | None) -> None:
    """Show each processor's state, and when it turns degraded or blocked if nothing more arrives."""
    remote.show(remote.connection.get("/outlook", query), _say_outlook)


def _say_outlook(document: dict[str, Any]) -> None:
    if not document["outlooks"] and document["idle"]:
        say(f"No processor has an outlook. There is no data yet for {', '.join(document['idle'])}.")
        return
    say(f"For granules from {document['at']} to {document['until']}:")
    say("")
    columns = ["processor", "mode", "now", "degraded_from", "blocked_from", "because"]
    if len({entry["mission"] for entry in document["outlooks"]}) > 1:
        columns.insert(0, "mission")
    say_table(columns, (_row(entry, document["at"]) for entry in document["outlooks"]))


def _row(entry: dict[str, Any], now: str) -> dict[str, Any]:
    """Return a processor's row of the table, with up to three causes of its worst coming state."""
    times = {key: "now" if entry[key] == now else entry[key] for key in ("degraded_from", "blocked_from")}
    if entry["since"]:
        times["degraded_from"] = entry["since"]
    worst_at = entry["blocked_from"] or entry["degraded_from"]
    worst = next((change for change in entry["changes"] if change["at"] == worst_at), None)
    if worst:
        because = [cause["reason"] for cause in worst["causes"]]
    else:
        because = [f"{cause['type']} {cause['status']}" for cause in entry["causes"]]
    if len(because) > 3:
        because[3:] = [f"and {len(because) - 3} more"]
    return entry | times | {"now": entry["status"], "because": ", ".join(because) or None}
