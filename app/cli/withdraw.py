"""`auxstage withdraw`."""

from collections.abc import Callable
from typing import Any
from urllib.parse import quote

import click

from auxstage.cli.recall import recall_line
from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import note, say


@click.command()
@click.argument("product")
@click.option("--reason", required=True, help="Why, for the audit trail.")
@remote_command
def withdraw(remote: Remote, product: str, reason: str) -> None:
    """Take a product, by name or id, out of selection.

    `auxstage impact` shows beforehand which inputs that changes.
    """
    change_state(remote, product, "withdraw", reason)


def change_state(remote: Remote, product: str, action: str, reason: str) -> None:
    """Withdraw or reinstate a product, and print its new state and any warnings."""
    path = f"/products/{quote(product, safe='')}/{action}"
    post_change(remote, path, reason, lambda done: say(f"{done['name']} is {done['state']}."))


def post_change(remote: Remote, path: str, reason: str, describe: Callable[[Any], None]) -> None:
    """Post a withdrawal or a reinstatement, and print what it did and any warnings."""
    done = remote.connection.call("POST", path, json={"reason": reason})
    remote.show(done, describe)
    if not remote.as_json:
        if done.get("recall"):
            say(recall_line(done["recall"]))
        for warning in done["warnings"]:
            note(f"warning: {warning}")
