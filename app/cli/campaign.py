"""`auxstage campaign`."""

import sys
from typing import Any
from urllib.parse import quote

import click

from auxstage.cli.baseline import (
    describe_differences,
    dry_run_option,
    reason_option,
    reason_unless_dry_run_option,
    require_reason,
    say_headline,
    split_modes,
)
from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import Exit, fail, note, progress_bar, say, say_table

Document = dict[str, Any]


@click.group()
def campaign() -> None:
    """Run a reprocessing on its own baselines."""


def _parse_versions(context: click.Context, option: click.Parameter, given: list[str]) -> dict[str, str]:
    versions: dict[str, str] = {}
    for text in given:
        processor, _, version = text.partition("=")
        if not (processor and version):
            raise click.BadParameter(f"{text!r} is not PROCESSOR=VERSION, as in NO2=02.04.00.")
        if versions.setdefault(processor, version) != version:
            raise click.BadParameter(f"{processor} has two versions. Give one.")
    return versions


@campaign.command()
@click.argument("name")
@click.option("--mode", required=True, help="It starts from this mode's active baseline.")
@reason_option
@click.option("--start", metavar="TIME", help="Of the sensing period.")
@click.option("--stop", metavar="TIME", help="Of the sensing period.")
@click.option(
    "--version",
    "versions",
    metavar="PROCESSOR=VERSION",
    multiple=True,
    callback=_parse_versions,
    help="May be repeated; by default each processor's newest.",
)
@click.option("--frozen", is_flag=True, help="Keep seeing the dynamic products as they are now.")
@click.option("--mission", help="By default, the default mission.")
@remote_command
def create(remote: Remote, **wanted: Any) -> None:
    """Start a campaign."""
    remote.show(remote.connection.call("POST", "/campaigns", json=wanted), _say_campaign)


@campaign.command("list")
@click.option("--state", type=click.Choice(["open", "closed"]), help="By default, both.")
@click.option("--mission", help="By default, all.")
@remote_command
def list_(remote: Remote, **query: str | None) -> None:
    """List the campaigns, the newest first."""

    def show(page: Document) -> None:
        columns = ("name", "state", "mission", "mode", "start", "stop", "frozen_at", "baseline", "reason")
        say_table(columns, page["campaigns"])

    remote.show(remote.connection.get_all("/campaigns", "campaigns", query), show)


@campaign.command()
@click.argument("name")
@remote_command
def show(remote: Remote, name: str) -> None:
    """Show a campaign, with the withdrawals that touch it."""
    remote.show(remote.connection.get(_path(name)), _say_campaign)


@campaign.command()
@click.argument("name")
@click.option("--processor", multiple=True, help="May be repeated; by default the campaign's.")
@click.option("--start", metavar="TIME", help="By default, the campaign's.")
@click.option("--stop", metavar="TIME", help="By default, the campaign's.")
@click.option("--granule", metavar="DURATION", help="Plan granules of this length, in place of orbits.")
@click.option("--as-of", metavar="TIME", help="The plan as it was at that moment.")
@click.option("--csv", "as_csv", is_flag=True, help="Print a table as CSV.")
@click.option(
    "--table", type=click.Choice(["orbits", "holes", "files"]), help="For --csv; by default the orbits."
)
@remote_command
def plan(remote: Remote, name: str, as_csv: bool, **query: Any) -> None:
    """Show how many orbits are ready and started, the holes to fill, and what there is to fetch.

    With --csv or --json it gives every orbit.
    """
    if as_csv and remote.as_json:
        raise click.UsageError("Give --csv or --json, not both.")
    if query["table"] and not as_csv:
        raise click.UsageError("--table chooses what --csv prints. Add that.")
    query |= {"format": "csv" if as_csv else "json", "summary": not (as_csv or remote.as_json)}
    given = {key: value for key, value in query.items() if value} | {"progress": True}
    last: Document = {}
    with progress_bar("Planning orbits") as report:
        for last in remote.connection.get_lines(f"{_path(name)}/plan", given):
            if "done" in last:
                report(last["done"], last["total"])
    if "detail" in last:
        fail(Exit.USAGE, last["detail"])
    if "plan" not in last:
        fail(Exit.UNREACHABLE, "The service stopped before the plan was done. Ask again.")
    if as_csv:
        sys.stdout.write(last["plan"])
        _note_warnings(last)
    else:
        remote.show(last["plan"], _say_plan)


@campaign.command()
@click.argument("name")
@reason_option
@click.option("--to", metavar="TIME", help="The new moment; by default now.")
@remote_command
def advance(remote: Remote, name: str, **wanted: Any) -> None:
    """Move a frozen campaign's moment forward, so that it sees what came, changed or went up to then."""
    remote.show(remote.connection.call("POST", f"{_path(name)}/advance", json=wanted), _say_campaign)


@campaign.command()
@click.argument("name")
@reason_unless_dry_run_option
@click.option("--mode", "modes", multiple=True, help="May be repeated; by default the campaign's.")
@click.option("--at", metavar="TIME", help="When it takes effect; by default now.")
@dry_run_option
@remote_command
def promote(remote: Remote, name: str, dry_run: bool, **wanted: Any) -> None:
    """Make the campaign's changes to its tables in operations too, as one baseline."""
    require_reason(wanted["reason"], dry_run)

    def show(found: Document) -> None:
        if dry_run:
            say("This would change in operations:")
        else:
            say_headline(found)
        for line in describe_differences(found["differences"]):
            say(line)
        if found["left_alone"]:
            say("Operations (-) and the campaign (+) still differ in:")
        for line in describe_differences(found["left_alone"]):
            say(line)
        _note_warnings(found)

    wanted["modes"] = split_modes(wanted["modes"])
    path = f"{_path(name)}/promote"
    remote.show(remote.connection.call("POST", path, params={"dry_run": dry_run}, json=wanted), show)


@campaign.command()
@click.argument("name")
@reason_option
@remote_command
def close(remote: Remote, name: str, **wanted: Any) -> None:
    """End a campaign for good. Retention keeps nothing more for it."""
    remote.show(remote.connection.call("POST", f"{_path(name)}/close", json=wanted), _say_campaign)


def _path(name: str) -> str:
    """Return a campaign's path. A name that would lead to another route is refused."""
    if "/" in name or not name.strip("."):
        fail(Exit.REJECTED, f"Unknown campaign {name!r}. `auxstage campaign list` shows those that exist.")
    return f"/campaigns/{quote(name, safe='')}"


def _say_campaign(found: Document) -> None:
    say("Campaign {name} ({state}), {mission} {mode}, by {actor}: {reason}".format_map(found))
    versions = ", ".join(map(" ".join, found["versions"].items()))
    facts = {
        "period": f"{found['start'] or 'open'} to {found['stop'] or 'open'}",
        "versions": versions or "the newest",
        "frozen": f"at {found['frozen_at']}" if found["frozen"] else "no",
        "baseline": f"{found['baseline'] or 'none'}, started from {found['started_from'] or 'none'}",
    }
    if closed := found["closed"]:
        facts["closed"] = "at {at} by {actor}: {reason}".format_map(closed)
    for label, text in facts.items():
        say(f"  {label:<9} {text}")
    if found["withdrawals"]:
        say("Withdrawals that touch it:")
        say_table(("product", "state", "at", "actor", "reason"), found["withdrawals"])
    if found["state"] == "open" and any(it["state"] == "given" for it in found["withdrawals"]):
        note("warning: Its jobs are still given withdrawn files. `auxstage campaign advance` ends that.")


def _say_plan(found: Document) -> None:
    say("Plan of {campaign} from {start} to {stop}, as of {as_of}".format_map(found))
    columns = ("processor", "version", "orbits", "ready", "degraded", "blocked", "started")
    say_table(columns, found["processors"])
    totals, fetch = found["totals"], found["fetch"]
    say(f"Jobs have been given inputs for {totals['started']:,} of {totals['orbits']:,} orbits.")
    unknown = f"; {fetch['unknown_size']:,} have no known size" if fetch["unknown_size"] else ""
    say(f"To fetch: {fetch['files']:,} files, {fetch['bytes']:,} bytes{unknown}.")
    say("Holes to fill:" if found["holes"] else "There is no hole to fill.")
    if found["holes"]:
        rows = (hole | {"blocks": "yes" if hole["blocks"] else "no"} for hole in found["holes"])
        say_table(("type", "status", "start", "stop", "orbits", "blocks", "reason"), rows)
    if found["left_out"]:
        note(f"Left out, as the site serves them no files: {', '.join(found['left_out'])}. See --processor.")
    _note_warnings(found)


def _note_warnings(found: Document) -> None:
    for warning in found["warnings"]:
        note(f"warning: {warning}")
