"""`auxstage token`."""

from typing import Any
from urllib.parse import quote

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import note, say, say_table


@click.group()
def token() -> None:
    """Create, list and revoke tokens."""


@token.command()
@click.argument("name")
@click.option(
    "--role", required=True, type=click.Choice(["reader", "provider", "operator"], case_sensitive=False)
)
@click.option(
    "--type", "types", multiple=True, help="Let a provider deliver and register only this type. Repeatable."
)
@click.option(
    "--mission", "missions", multiple=True, help="Limit a provider to this mission's types. Repeatable."
)
@click.option("--expires-at", metavar="TIME", help="When it ends. By default, it never does.")
@click.option("--expires-in", metavar="DURATION", help="After how long it ends, as in 90d.")
@remote_command
def create(remote: Remote, **given: Any) -> None:
    """Print a new token, this once. NAME is its holder's in the audit trail."""
    # An empty text is passed on and refused: it may come of a variable that was never set.
    wanted = {key: value for key, value in given.items() if value not in (None, ())}
    remote.show(remote.connection.call("POST", "/tokens", json=wanted), lambda made: say(made["token"]))


@token.command("list")
@remote_command
def list_(remote: Remote) -> None:
    """List the tokens, with their rights and their last use."""

    def as_text(listed: dict[str, Any]) -> None:
        columns = (
            "name",
            "role",
            "created_at",
            "revoked_at",
            "types",
            "missions",
            "expires_at",
            "last_used_at",
        )
        # A service of release 0.1.0 gives only the first four.
        say_table(columns, (dict.fromkeys(columns) | row for row in listed["tokens"]))
        for row in listed["tokens"]:
            if (state := row.get("state")) in ("expiring", "expired"):
                verb = "expires" if state == "expiring" else "expired"
                note(f"{row['name']} {verb} at {row['expires_at']}. Create another, and revoke this one.")

    remote.show(remote.connection.get("/tokens"), as_text)


@token.command()
@click.argument("name")
@remote_command
def revoke(remote: Remote, name: str) -> None:
    """End a token at once."""
    revoked = remote.connection.call("DELETE", f"/tokens/{quote(name, safe='')}")
    remote.show(revoked, lambda _: say(f"{name} is revoked."))
