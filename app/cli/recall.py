"""`auxstage recall`."""

import shlex
import sys
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import note, say_table

_PAGE_SIZE = "10000"


@click.command()
@click.argument("names", metavar="[PRODUCT]...", nargs=-1)
@click.option("--product", metavar="NAME", multiple=True, help="A name or id, or the name of one file.")
@click.option("--sha256", metavar="HEX", help="Only this content of the product.")
@click.option("--delivery", metavar="ID", help="All files that hold this delivery's bytes.")
@click.option("--baseline", metavar="N", help="What this baseline, such as a rollback, took out.")
@click.option(
    "--switch", metavar="MODE:OLD:NEW", multiple=True, help="What baseline OLD has and NEW has not."
)
@click.option("--campaign", metavar="NAME", help="With --switch: this campaign's jobs, not operations'.")
@click.option("--csv", "as_csv", is_flag=True, help="Print the list as CSV.")
@remote_command
def recall(remote: Remote, names: tuple[str, ...], as_csv: bool, **query: Any) -> None:
    """List the jobs that were given a product or a delivery."""
    if as_csv and remote.as_json:
        raise click.UsageError("Give --csv or --json, not both.")
    query["product"] += names
    given = {name: value for name, value in query.items() if value}
    if as_csv:
        sys.stdout.write(remote.connection.send("GET", "/recall", params=given | {"format": "csv"}).text)
        return
    jobs, page = [], dict[str, Any](cursor="0", next=True)
    while page["next"]:
        page = remote.connection.get("/recall", given | {"limit": _PAGE_SIZE, "cursor": page["cursor"]})
        jobs += page["jobs"]
    remote.show({"count": len(jobs), "records_since": page["records_since"], "jobs": jobs}, _say_jobs)


def recall_line(link: dict[str, Any]) -> str:
    """Say how many jobs were given what a change takes out, and which command lists them."""
    if not link["count"]:
        return "No job is on record that was given what goes."
    flags = [part for name, value in parse_qsl(urlsplit(link["url"]).query) for part in (f"--{name}", value)]
    return f"{_jobs_were(link['count'])} given what goes. To list them: auxstage recall {shlex.join(flags)}"


def _jobs_were(count: int) -> str:
    return "1 job was" if count == 1 else f"{count:,} jobs were"


def _say_jobs(document: dict[str, Any]) -> None:
    jobs, since = document["jobs"], document["records_since"]
    if jobs:
        columns = "job", "processor", "mode", "start", "stop", "at", "content", "kind", "since"
        say_table(columns, map(_row, jobs))
    reach = f"The records reach back to {since}." if since else "No job is on record."
    note(f"{_jobs_were(len(jobs))} given it. {reach}")


def _row(job: dict[str, Any]) -> dict[str, Any]:
    contents = dict.fromkeys((file["sha256"] or "unknown")[:12] for file in job["files"])
    kinds = [job["campaign"] and f"campaign {job['campaign']}", job["trial"] and "trial"]
    kinds.append(job["replay_of"] and "replay")
    since = job["redone_by"] and f"redone by {job['redone_by']}"
    if job["resolved_again"]:
        since = f"resolved again, {job['resolved_again_status']}"
    return job | {"content": list(contents), "kind": list(filter(None, kinds)) or None, "since": since}
