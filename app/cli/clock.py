"""`auxstage clock`."""

from pathlib import Path
from typing import Any

import click

from auxstage.cli.distribution import require_full_package
from auxstage.cli.on_site import open_site
from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.serve import data_option
from auxstage.cli.terminal import json_option, say, say_json
from auxstage.selection.times import format_time

reason_option = click.option("--reason", required=True, help="Why, for the audit trail.")


@click.group()
def clock() -> None:
    """See whether the clock is believed, accept its new time, or rewind a catalog from the future."""


@clock.command()
@remote_command
def status(remote: Remote) -> None:
    """Show the catalog's time, and what to do if the clock differs from it."""
    remote.show(remote.connection.get("/clock", {}), _say_status)


@clock.command()
@reason_option
@remote_command
def accept(remote: Remote, reason: str) -> None:
    """Believe the clock. Scheduled baselines up to its time take effect, and retention goes by it."""
    remote.show(remote.connection.call("POST", "/clock/accept", json={"reason": reason}), _say_status)


@clock.command()
@reason_option
@click.option("--dry-run", is_flag=True, help="Only show what would be done.")
@data_option
@json_option
def rewind(reason: str, dry_run: bool, data: Path | None, as_json: bool) -> None:
    """Bring a catalog whose time is in the future back to now. Stop the service, and use its settings.

    It rewrites the time stamps that are in the future, so be sure of the clock, and take a backup first.
    """
    require_full_package("clock rewind")
    from auxstage.recovery import rewind as rewinding

    if not reason.strip():
        raise click.BadParameter("it is blank. Say why.", param_hint="--reason")
    with open_site(data) as site:
        done = rewinding.rewind(site, reason.strip(), dry_run=dry_run)
    was_at, now = format_time(done.was_at), format_time(done.now)
    if as_json:
        say_json(vars(done) | {"was_at": was_at, "now": now, "dry_run": dry_run})
        return
    goes = "would go" if dry_run else "has gone"
    say(f"The catalog's time {goes} back from {was_at} to {now}, with {done.stamps:,} time stamps.")
    for number in done.scheduled_again:
        say(f"Baseline {number} took effect early. After the rewind it waits for its time again.")
    for number in done.still_in_effect:
        say(f"Baseline {number} took effect early, and later changes rest on it. Roll it back if you must.")
    for name in done.expired:
        say(f"{name} expired in the wrong time, and stays expired.")
    for name in done.misdated:
        say(f"{name} is dated in the future. If the wrong time gave it that date, withdraw it.")


def _say_status(found: dict[str, Any]) -> None:
    say(f"{found['condition']} at {found['catalog_time']}. {found['summary']}")
