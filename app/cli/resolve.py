"""`auxstage resolve`."""

import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.resolutions import (
    EXIT_CODES,
    describe,
    headline,
    names_of_rules,
    note_warnings,
    query_options,
    refuse_conflicting_flags,
    resolve_query,
)
from auxstage.cli.terminal import ANY_PATH, note, say, say_json
from auxstage.selection.times import format_time


@click.command()
@query_options
@click.option(
    "--granules",
    type=ANY_PATH,
    metavar="FILE",
    help="A CSV of start,stop, with processor and mode if they vary; - is standard input.",
)
@remote_command
def resolve(remote: Remote, granules: Path | None, **query: Any) -> None:
    """Show all the inputs that a processor takes for a granule, or for many.

    Exits 0 when ready, 4 when degraded and 1 when blocked; for many granules, as the worst of them.
    """
    if granules:
        sys.exit(_resolve_many(remote, granules, query))
    resolution = resolve_query(remote, query, "--granules")
    note_warnings(resolution)
    if remote.as_json:
        say_json(resolution.to_document())
    else:
        for line in describe(resolution):
            say(line)
    sys.exit(EXIT_CODES[resolution.status])


def _resolve_many(remote: Remote, path: Path, query: dict[str, Any]) -> int:
    """Print a resolution for each granule of a list, and return the exit code of the worst."""
    from auxstage.client.granule_list import read_granules

    refuse_conflicting_flags("--granules", query, "start", "stop", "wait")
    granules = read_granules(path)
    for name in names_of_rules(query):
        if not query[name] and not all(getattr(granule, name) for granule in granules):
            raise click.UsageError(f"Give --{name}, or a {name} in every line of {path}.")
    shared = {name: value for name, value in query.items() if name not in ("start", "stop", "wait")}
    warnings: dict[str, None] = {}
    counts: Counter[str] = Counter()
    for resolution in remote.client.resolve_many(granules, **shared):
        counts[resolution.status] += 1
        warnings |= dict.fromkeys(resolution.warnings)
        if remote.as_json:
            say_json(resolution.to_document())
        elif query["explain"]:
            for line in (*describe(resolution), ""):
                say(line)
        else:
            shortfalls = [
                f"{input_.type} {input_.status}" for input_ in resolution.inputs if input_.falls_short
            ]
            say(headline(resolution) + (f" ({', '.join(shortfalls)})" if shortfalls else ""))
    note_warnings(replace(resolution, warnings=tuple(warnings)))
    summary = ", ".join(f"{counts[status]} {status}" for status in EXIT_CODES)
    note(f"{summary}, as of {format_time(resolution.as_of)}")
    return next(EXIT_CODES[status] for status in reversed(EXIT_CODES) if counts[status])
