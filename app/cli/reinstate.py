"""`auxstage reinstate`."""

from urllib.parse import quote

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import note, say


@click.command()
@click.argument("product")
@click.option("--reason", required=True, help="Why, for the audit trail.")
@remote_command
def reinstate(remote: Remote, product: str, reason: str) -> None:
    """Bring a withdrawn product, by name or id, back into selection.

    `auxstage impact` shows beforehand which inputs that changes.
    """
    path = f"/products/{quote(product, safe='')}/reinstate"
    done = remote.connection.call("POST", path, json={"reason": reason})
    remote.show(done, lambda _: say(f"{done['name']} is {done['state']}."))
    for warning in () if remote.as_json else done["warnings"]:
        note(f"warning: {warning}")
