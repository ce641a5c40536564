"""`auxstage deliveries`."""

import sys
from typing import Any
from urllib.parse import quote

import click

from auxstage.cli.claims import claim_options, flags_to_parameters
from auxstage.cli.held import held
from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import Exit, say, say_table
from auxstage.cli.withdraw import post_change

_STATES = ["queued", "running", "done", "duplicate", "rejected", "failed"]
_PATIENCE_SECONDS = 120


@click.group()
def deliveries() -> None:
    """See the fate of deliveries, retry those that were refused, and withdraw bad ones."""


@deliveries.command("list")
@click.option("--state", type=click.Choice(_STATES, case_sensitive=False))
@click.option("--refused", is_flag=True, help="Only those that are rejected or failed.")
@click.option("--since", metavar="TIME", help="Only those received then or later.")
@click.option("--until", metavar="TIME", help="Only those received then or earlier.")
@click.option("--attempts-of", metavar="ID", help="Only this one, its original, and all their retries.")
@click.option("--limit", default="100", metavar="N", show_default=True)
@click.option("--cursor", help="Go on from an earlier answer's cursor.")
@remote_command
def list_(remote: Remote, refused: bool, **query: str | None) -> None:
    """List deliveries, the newest first."""
    columns = ("id", "received_at", "state", "filename", "reason")
    remote.show(
        remote.connection.get("/deliveries", query | {"refused": "true" if refused else None}),
        lambda page: say_table(columns, [_with_retry(_with_withdrawal(each)) for each in page["deliveries"]]),
    )


deliveries.add_command(held)


@deliveries.command()
@click.argument("delivery_id", metavar="ID")
@remote_command
def show(remote: Remote, delivery_id: str) -> None:
    """Show a delivery, with its products, warnings and retries."""
    remote.show(remote.connection.get(f"/deliveries/{quote(delivery_id, safe='')}"), _say_delivery)


@deliveries.command()
@click.argument("delivery_id", metavar="ID")
@click.option("--filename", help="Another name for it.")
@claim_options
@click.option("--sha256", metavar="HEX", help="The checksum that it must have.")
@click.option("--activate/--no-activate", default=None, help="Activate semi-static files.")
@click.option("--force/--no-force", default=None, help="Overrule screening or the layout. Needs --reason.")
@click.option("--reason", help="Why, for the audit trail.")
@remote_command
def retry(remote: Remote, delivery_id: str, **instructions: str | bool | None) -> None:
    """Deliver the kept bytes anew, and wait. Instructions that are not given stay as they were."""
    from auxstage.client.upload import await_end

    switched_off = {name: "false" for name, value in instructions.items() if value is False}
    query = flags_to_parameters(instructions) | switched_off
    started = remote.connection.call("POST", f"/deliveries/{quote(delivery_id, safe='')}/retry", params=query)
    ended = await_end(remote.connection, started, _PATIENCE_SECONDS)
    remote.show(ended, _say_delivery)
    if ended["reason"]:
        sys.exit(Exit.REJECTED)


@deliveries.command()
@click.argument("delivery_id", metavar="ID")
@click.option("--reason", required=True, help="Why, for the audit trail.")
@remote_command
def withdraw(remote: Remote, delivery_id: str, reason: str) -> None:
    """Select from now on as if a delivery had never come. What it corrected comes back."""
    _change(remote, delivery_id, "withdraw", reason)


@deliveries.command()
@click.argument("delivery_id", metavar="ID")
@click.option("--reason", required=True, help="Why, for the audit trail.")
@remote_command
def reinstate(remote: Remote, delivery_id: str, reason: str) -> None:
    """Let a withdrawn delivery count again."""
    _change(remote, delivery_id, "reinstate", reason)


def _change(remote: Remote, delivery_id: str, action: str, reason: str) -> None:
    post_change(remote, f"/deliveries/{quote(delivery_id, safe='')}/{action}", reason, _say_change)


def _say_change(done: dict[str, Any]) -> None:
    say(f"{done['filename']} is {'withdrawn' if done['withdrawal'] else 'reinstated'}.")
    for label, key in (("gone", "files_gone"), ("come", "files_come"), ("new baseline", "baselines")):
        for value in done[key]:
            say(f"{label:<13} {value}")


def _with_withdrawal(delivery: dict[str, Any]) -> dict[str, Any]:
    """Return a delivery whose state and reason say so if it is withdrawn."""
    if not (withdrawal := delivery.get("withdrawal")):
        return delivery
    reason = f"{withdrawal['reason']} ({withdrawal['actor']}, {withdrawal['at']})"
    return delivery | {"state": f"{delivery['state']}, withdrawn", "reason": reason}


def _with_retry(delivery: dict[str, Any]) -> dict[str, Any]:
    """Return a delivery whose state says so if it was retried, and how the last attempt went."""
    if not (last := delivery.get("last_attempt")) or not delivery["retries"]:
        return delivery
    return delivery | {"state": f"{delivery['state']}, retry {last['state']}"}


def _say_delivery(delivery: dict[str, Any]) -> None:
    delivery = _with_withdrawal(delivery)
    keys = "id filename state reason origin sender size sha256 duplicate_of retry_of received_at ended_at"
    lines = [(key.replace("_", " "), delivery[key]) for key in keys.split() if delivery.get(key) is not None]
    lines += [("instruction", f"{key}={value}") for key, value in delivery.get("instructions", {}).items()]
    lines += [("retried as", retry_id) for retry_id in delivery.get("retries", ())]
    if last := delivery.get("last_attempt"):
        lines.append(("last attempt", f"{last['id']}, by {last['sender']}: {last['state']}"))
    lines += [("product", product["name"]) for product in delivery["products"]]
    lines += [("warning", warning) for warning in delivery["warnings"]]
    for label, value in lines:
        say(f"{label:<13} {value}")
