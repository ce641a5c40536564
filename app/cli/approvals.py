"""`auxstage approvals`."""

from typing import Any

import click

from auxstage.cli.named_files import file_lines
from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import say, say_table

number_argument = click.argument("number", type=click.IntRange(1))


@click.group()
def approvals() -> None:
    """List, approve and decline the changes that wait for a second operator."""


@approvals.command("list")
@click.option("--all", "is_all", is_flag=True, help="Also those that are decided.")
@remote_command
def list_(remote: Remote, is_all: bool) -> None:
    """List the pending requests, the newest first."""

    def show(found: dict[str, Any]) -> None:
        rows = (
            it | {"state": "outdated" if it["outdated"] else it["state"], "reason": it["request"]["reason"]}
            for it in found["approvals"]
        )
        say_table(("number", "state", "action", "asked_by", "asked_at", "reason"), rows)

    query = {"state": None if is_all else "pending"}
    remote.show(remote.connection.get_all("/approvals", "approvals", query), show)


@approvals.command()
@number_argument
@remote_command
def show(remote: Remote, number: int) -> None:
    """Show a request, with the files that it would change."""
    remote.show(remote.connection.get(f"/approvals/{number}"), _say_request)


@approvals.command()
@number_argument
@click.option("--reason", help="A remark for the audit trail.")
@remote_command
def approve(remote: Remote, number: int, reason: str | None) -> None:
    """Make the change that another operator has asked for."""
    made = remote.connection.call("POST", f"/approvals/{number}/approve", json={"reason": reason})
    remote.show(made, _say_request)


@approvals.command()
@number_argument
@click.option("--reason", required=True, help="Why, for the audit trail.")
@remote_command
def decline(remote: Remote, number: int, reason: str) -> None:
    """End a request without its change."""
    ended = remote.connection.call("POST", f"/approvals/{number}/decline", json={"reason": reason})
    remote.show(ended, _say_request)


def _say_request(approval: dict[str, Any]) -> None:
    request = approval["request"]
    say("Request {number}, {action}, by {asked_by}: ".format_map(approval) + request["reason"])
    for line in file_lines(approval["named_files"]["files"], checksums=True):
        say(line)
    if request.get("filename"):
        say(f"  under the name {request['filename']}")
    for name, value in request.get("instructions", {}).items():
        if name != "reason":
            say(f"  with {name} = {value}")
    if request.get("at"):
        say(f"  from {request['at']}")
    for warning in approval["warnings"]:
        say(f"  {warning}")
    if approval["outdated"]:
        say(f"It is out of date. {approval['outdated']}")
    elif approval["decided_by"]:
        say("It is {state}, by {decided_by}.".format_map(approval))
    else:
        say("It waits for a second operator.")
    if approval.get("baseline"):
        say(f"That has made baseline {approval['baseline']}.")
    if approval.get("delivery"):
        say(f"The retry is queued as {approval['delivery']}.")
