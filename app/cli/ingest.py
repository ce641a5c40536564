"""`auxstage ingest`."""

import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path
from typing import Any

import click

from auxstage.cli.claims import claim_options, flags_to_parameters
from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import ANY_PATH, Exit, note, progress_bar, say, say_json
from auxstage.selection.times import parse_duration


@click.command()
@click.argument("files", nargs=-1, required=True, type=ANY_PATH)
@claim_options
@click.option("--sha256", metavar="HEX", help="Have the service verify this checksum.")
@click.option("--activate", is_flag=True, help="Activate semi-static files for every mode of their class.")
@click.option("--force", is_flag=True, help="Overrule screening or the layout. Needs --reason.")
@click.option("--reason", help="Why, for the audit trail.")
@click.option(
    "--patience",
    type=parse_duration,
    default="2m",
    metavar="DURATION",
    show_default=True,
    help="How long to wait out a broken connection.",
)
@remote_command
def ingest(
    remote: Remote, files: tuple[Path, ...], patience: timedelta, **instructions: str | bool | None
) -> None:
    """Upload files to the service, wait, and report the fate of each.

    A broken upload resumes by itself, and so does one that this command left unfinished.
    """
    from auxstage.client.upload import await_end
    from auxstage.converters.earth_explorer import pairs

    # A .HDR and its .DBL are one delivery, whichever of them is named.
    deliveries = [pairs.pair_of(path) or (path,) for path in _without_sidecars(files)]
    if instructions["sha256"] and sum(map(len, deliveries)) > 1:
        raise click.UsageError("--sha256 is that of one file.")
    # A wrong token or address should show at once, and is not worth waiting out.
    remote.connection.get("/deliveries", {"limit": "1"})
    ended, seconds = [], patience.total_seconds()
    sent: Iterable[dict[str, Any]] = (
        _upload(remote, paths, flags_to_parameters(instructions), seconds)
        for paths in _each_pair_once(deliveries)
    )
    if not instructions["activate"]:
        # Activations must follow the order given. Other files are all sent before any is waited for.
        sent = list(sent)
    for delivery in sent:
        ended.append(await_end(remote.connection, delivery, seconds))
        if not remote.as_json:
            _report(ended[-1])
    if remote.as_json:
        say_json({"deliveries": ended})
    if any(delivery["reason"] for delivery in ended):
        sys.exit(Exit.REJECTED)


def _without_sidecars(files: Sequence[Path]) -> Iterator[Path]:
    """Yield the files, but warn of each sidecar that is named after another of them, as X.xml is after X."""
    from auxstage.converters import Source
    from auxstage.converters.sidecars import as_sidecar

    given = set(files)
    for path in files:
        sidecar = as_sidecar(Source.of(path)) if len(files) > 1 else None
        if sidecar and path.parent / sidecar.subject in given and (path.parent / sidecar.subject).is_file():
            note(f"warning: {sidecar.verdict}, and is left out.")
        else:
            yield path


def _each_pair_once(deliveries: Sequence[Sequence[Path]]) -> Iterator[Sequence[Path]]:
    """Yield each delivery's paths, but a pair only once, even if both of its files were named."""
    for index, paths in enumerate(deliveries):
        if len(paths) == 1 or paths not in deliveries[:index]:
            yield paths


def _upload(
    remote: Remote, paths: Sequence[Path], instructions: Mapping[str, str], patience: float
) -> dict[str, Any]:
    """Upload a file or a pair, and return its delivery.

    One that cannot be sent is returned as a rejected delivery, so that it holds no other back.
    """
    from auxstage.client.http import RefusedError
    from auxstage.client.upload import deliver
    from auxstage.converters.earth_explorer import pairs

    path = sent = paths[0]
    try:
        with ExitStack() as stack, progress_bar(path.name, in_bytes=True) as progress:
            if len(paths) > 1:
                sent = pairs.pack(paths, Path(stack.enter_context(tempfile.TemporaryDirectory())))
            return deliver(remote.connection, sent, instructions, progress, patience)
    except OSError as error:
        reason = f"{error.filename or path}: cannot be read ({error.strerror}). Check it, and send it again."
    except RefusedError as error:
        if error.status in (401, 403, 422):
            raise
        reason = str(error)
    return {
        "id": None,
        "filename": path.name,
        "state": "rejected",
        "reason": reason,
        "warnings": [],
        "products": [],
    }


def _report(delivery: dict[str, Any]) -> None:
    say(f"{delivery['state']:<9} {delivery['reason'] or delivery['filename']}")
    for product in delivery["products"]:
        say(f"{'':<9} {product['name']}" + (f"  candidate {product['id']}" if product["candidate"] else ""))
    for warning in delivery["warnings"]:
        note(f"warning: {warning}")
