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
    several = len({it["mission"] for it in document["outlooks"]}) > 1
    columns = ("mission",) * several + (
        "processor",
        "mode",
        "now",
        "degraded_from",
        "blocked_from",
        "because",
    )
    say_table(columns, (_row(it, document["at"]) for it in document["outlooks"]))


def _row(it: dict[str, Any], now: str) -> dict[str, Any]:
    times = {key: "now" if it[key] == now else it[key] for key in ("degraded_from", "blocked_from")}
    if it["since"]:
        times["degraded_from"] = it["since"]
    worst = next((c for c in it["changes"] if c["at"] == (it["blocked_from"] or it["degraded_from"])), None)
    if worst:
        because = [cause["reason"] for cause in worst["causes"]]
    else:
        because = [f"{cause['type']} {cause['status']}" for cause in it["causes"]]
    more = [f"and {len(because) - 3} more"] if len(because) > 3 else []
    return it | times | {"now": it["status"], "because": ", ".join(because[:3] + more) or None}
