"""`auxstage reinstate`."""

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.withdraw import change_state


@click.command()
@click.argument("product")
@click.option("--reason", required=True, help="Why, for the audit trail.")
@remote_command
def reinstate(remote: Remote, product: str, reason: str) -> None:
    """Bring a withdrawn product, by name or id, back into selection.

    `auxstage impact` shows beforehand which inputs that changes.
    """
    change_state(remote, product, "reinstate", reason)
