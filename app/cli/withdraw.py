"""`auxstage withdraw`."""

from urllib.parse import quote

import click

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
    done = remote.connection.call("POST", path, json={"reason": reason})
    remote.show(done, lambda _: say(f"{done['name']} is {done['state']}."))
    if not remote.as_json:
        for warning in done["warnings"]:
            note(f"warning: {warning}")
