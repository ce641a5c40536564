"""`auxstage stage`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.resolutions import (
    EXIT_CODES,
    describe,
    note_warnings,
    query_options,
    refuse_conflicting_flags,
    resolve_query,
)
from auxstage.cli.terminal import ANY_PATH, note, progress_bar, say, say_json
from auxstage.client import BlockedError, RefusedError

if TYPE_CHECKING:
    from auxstage.client import Resolution, Staged
    from auxstage.client.job_order import JobOrder
    from auxstage.client.work_folder import WorkFolder

Pairs = list[tuple[str, str]]


def _parse_pairs(context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> Pairs:
    """Split each NAME=VALUE. Only a parameter may be empty, and only an input may repeat."""
    pairs: Pairs = []
    for text in values:
        name, equals, value = text.partition("=")
        if not (name.strip() and equals and (value or option.name == "parameters")):
            raise click.BadParameter(f"Write {text!r} as {option.metavar}.")
        if option.name != "inputs" and name.strip() in dict(pairs):
            raise click.BadParameter(f"{name} is given twice. Keep one.")
        pairs.append((name.strip(), value))
    return pairs


@click.command()
@click.option("--into", required=True, type=ANY_PATH, metavar="DIR", help="The work folder.")
@query_options
@click.option(
    "--resolution", "saved", type=ANY_PATH, metavar="FILE", help="Stage a saved resolution instead."
)
@click.option("--job-order", type=ANY_PATH, metavar="FILE", help="Fill this one. It may name the granule.")
@click.option(
    "--input",
    "inputs",
    multiple=True,
    callback=_parse_pairs,
    metavar="TYPE=PATH",
    help="List your own input.",
)
@click.option(
    "--output", "outputs", multiple=True, callback=_parse_pairs, metavar="TYPE=PATH", help="List an output."
)
@click.option(
    "--parameter",
    "parameters",
    multiple=True,
    callback=_parse_pairs,
    metavar="NAME=VALUE",
    help="Set a parameter.",
)
@click.option(
    "--cache", type=ANY_PATH, metavar="DIR", help="By default AUXSTAGE_CACHE, or ~/.cache/auxstage."
)
@click.option("--cache-limit", metavar="SIZE", help="By default AUXSTAGE_CACHE_LIMIT, or 50GB.")
@click.option("--copy", is_flag=True, help="Copy, for a processor that writes to its inputs.")
@click.option("--jobs", type=click.IntRange(1, 64), default=4, show_default=True, help="Downloads at a time.")
@click.option(
    "--patience",
    metavar="DURATION",
    help="How long to wait out an outage.  [default: 2m, once it has answered]",
)
@remote_command
def stage(
    remote: Remote,
    into: Path,
    saved: Path | None,
    job_order: Path | None,
    inputs: Pairs,
    outputs: Pairs,
    parameters: Pairs,
    cache: Path | None,
    cache_limit: str | None,
    copy: bool,
    jobs: int,
    patience: str | None,
    **query: Any,
) -> None:
    """Put a granule's inputs and a job order into a work folder, and print the job order's path.

    Exits 0 when ready, 4 when degraded, and 1, with no job order, when blocked or a file cannot be had.
    """
    from auxstage.client import Cache
    from auxstage.client.job_records import job_for
    from auxstage.client.recheck import warnings_since
    from auxstage.client.work_folder import WorkFolder

    shared_cache = Cache(cache, cache_limit)
    folder = WorkFolder(into)
    own_inputs = {type_: [Path(path) for of, path in inputs if of == type_] for type_, _ in inputs}
    with folder.withdraw_on_failure():
        if saved:
            resolution = _load(saved, query)
            # The saved id may be that of the first run, in another folder.
            job = job_for(folder, resolution.start, resolution.stop, query["job"])
        else:
            order = _read_job_order(job_order, folder, bool(query["wait"]))
            question = _with_job_order(query, order.query(own_inputs), job_order) if order else query
            job = job_for(folder, question["start"], question["stop"], query["job"])
            by_output = order.processor_by_output() if order and not query["processor"] else None
            resolution = _resolve(remote, question | {"job": job, "patience": patience}, by_output)
    note_warnings(resolution)
    _note_shortfalls(resolution)
    # Before staging, which fails if the bytes of a withdrawn file have expired.
    outdated = warnings_since(lambda: remote.connection, resolution) if saved or query["as_of"] else []
    for warning in outdated:
        note(f"warning: {warning}")
    try:
        with progress_bar(resolution.processor, in_bytes=True) as progress:
            staged = remote.client.stage(
                resolution,
                into,
                job_order=job_order,
                inputs=own_inputs,
                outputs=dict(outputs),
                parameters=dict(parameters),
                cache=shared_cache,
                copy=copy,
                jobs=jobs,
                patience=patience,
                progress=progress,
                job=job,
            )
    except BlockedError:
        if remote.as_json:
            say_json({**resolution.to_document(), "staged": None})
        raise
    _report(staged, [*resolution.warnings, *outdated], remote.as_json)
    sys.exit(EXIT_CODES[resolution.status])


def _load(path: Path, query: dict[str, Any]) -> "Resolution":
    from auxstage.client import Resolution

    refuse_conflicting_flags("--resolution", query, *(name for name in query if name != "job"))
    return Resolution.load(path)


def _read_job_order(path: Path | None, folder: "WorkFolder", will_wait: bool) -> "JobOrder | None":
    from auxstage.client.job_order import JobOrder

    if will_wait:
        # Staging checks it too, but that may be hours from now.
        folder.check_job_order(path)
    if str(path) == "-":
        raise click.UsageError("--job-order is read twice, so it cannot be standard input. Give a file.")
    return JobOrder.read(folder.source_of(path)) if path else None


def _with_job_order(query: dict[str, Any], named: dict[str, str | None], path: Path | None) -> dict[str, Any]:
    """Return the flags' values, with what they leave out taken from what the job order names."""
    if query["start"] or query["stop"]:
        # One end of each would be a granule that nobody meant.
        named = named | {"start": None, "stop": None}
    elif not (named["start"] and named["stop"]):
        raise click.UsageError(
            f"{path}: its sensing time is open or empty, and its radiances and outputs do not name one"
            " granule. Give --start and --stop."
        )
    return query | {name: query[name] or value for name, value in named.items()}


def _resolve(remote: Remote, question: dict[str, Any], by_output: str | None) -> "Resolution":
    """Resolve for the named processor, or if the site has none of that name, for the output's."""
    try:
        return resolve_query(remote, question, "--resolution")
    except RefusedError as error:
        if not (by_output and error.detail.startswith(f"Unknown processor {question['processor']!r}.")):
            raise
    return resolve_query(remote, question | {"processor": by_output}, "--resolution")


def _note_shortfalls(resolution: "Resolution") -> None:
    """Print the whole explanation if there is one, and otherwise each input that falls short."""
    if any(input_.explanation for input_ in resolution.inputs):
        for line in describe(resolution):
            note(line)
        return
    for input_ in resolution.inputs:
        if input_.falls_short:
            note(f"{input_.status}: {input_.type}: {input_.reason}")


def _report(staged: "Staged", outdated: list[str], as_json: bool) -> None:
    for warning in staged.warnings:
        note(f"warning: {warning}")
    if as_json:
        files = {type_: list(map(str, paths)) for type_, paths in staged.files.items()}
        done = {"job_order": str(staged.job_order), "files": files, "warnings": [*outdated, *staged.warnings]}
        say_json({**staged.resolution.to_document(), "staged": done})
    else:
        say(str(staged.job_order))
