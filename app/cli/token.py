"""`auxstage token`."""

from urllib.parse import quote

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import say, say_table


@click.group()
def token() -> None:
    """Create, list and revoke tokens."""


@token.command()
@click.argument("name")
@click.option(
    "--role", required=True, type=click.Choice(["reader", "provider", "operator"], case_sensitive=False)
)
@remote_command
def create(remote: Remote, **wanted: str) -> None:
    """Print a new token, this once. NAME is its holder's in the audit trail."""
    remote.show(remote.connection.call("POST", "/tokens", json=wanted), lambda made: say(made["token"]))


@token.command("list")
@remote_command
def list_(remote: Remote) -> None:
    """List the tokens' names and roles."""
    columns = ("name", "role", "created_at", "revoked_at")
    remote.show(remote.connection.get("/tokens"), lambda listed: say_table(columns, listed["tokens"]))


@token.command()
@click.argument("name")
@remote_command
def revoke(remote: Remote, name: str) -> None:
    """End a token at once."""
    revoked = remote.connection.call("DELETE", f"/tokens/{quote(name, safe='')}")
    remote.show(revoked, lambda _: say(f"{name} is revoked."))
