"""`auxstage sources`."""

from typing import Any
from urllib.parse import quote

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import note, say, say_table


@click.group()
def sources() -> None:
    """See how pulling from other services fares."""


@sources.command("list")
@remote_command
def list_(remote: Remote) -> None:
    """List the sources and their states."""

    def as_text(document: dict[str, Any]) -> None:
        columns = ("name", "kind", "state", "watermark", "succeeded_at", "next_at", "fetched", "set_aside")
        say_table(columns, document["sources"])
        for source in document["sources"]:
            if source["error"]:
                note(f"{source['name']}: {source['error']}")

    remote.show(remote.connection.get("/sources", {}), as_text)


@sources.command("set-aside")
@click.argument("name")
@remote_command
def set_aside(remote: Remote, name: str) -> None:
    """List what could not be fetched or was rejected, and why."""
    page: dict[str, Any] = {"next": True, "cursor": None}
    found = []
    while page["next"]:
        page = remote.connection.get(_route(name, "set-aside"), {"limit": "1000", "cursor": page["cursor"]})
        found += page["set_aside"]
    remote.show({"set_aside": found}, lambda _: say_table(("name", "attempts", "retry_at", "reason"), found))


@sources.command()
@click.argument("name")
@remote_command
def pull(remote: Remote, name: str) -> None:
    """Pull from a source now, and try again all that is set aside."""
    asked = remote.connection.call("POST", _route(name, "pull"))
    remote.show(asked, lambda _: say(f"{name} is being pulled. `auxstage sources list` shows how it goes."))


@sources.command()
@click.argument("name")
@click.option("--reason", required=True, help="Why, for the audit trail.")
@remote_command
def dismiss(remote: Remote, name: str, reason: str) -> None:
    """Give up all that is set aside at a source."""
    left = remote.connection.call("POST", _route(name, "dismiss"), json={"reason": reason})
    remote.show(left, lambda _: say(f"Nothing of {name} is set aside now."))


def _route(name: str, action: str) -> str:
    return f"/sources/{quote(name, safe='')}/{action}"
