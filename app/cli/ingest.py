"""`auxstage ingest`."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from auxstage.cli.remote import connect, data_option, url_option
from auxstage.cli.terminal import ANY_PATH, Exit, json_option, note, progress_bar, say, say_json

if TYPE_CHECKING:
    from auxstage.client.http import Connection, Document


@click.command()
@click.argument("files", nargs=-1, required=True, type=ANY_PATH)
@url_option
@data_option
@json_option
def ingest(files: tuple[Path, ...], url: str | None, data: Path | None, as_json: bool) -> None:
    """Upload files to the service, wait, and report the fate of each."""
    ended = []
    with connect(url, data) as connection:
        # A wrong token or address should show before gigabytes are sent.
        connection.get("/deliveries", {"limit": "1"})
        for delivery in [_upload(connection, path) for path in files]:
            ended.append(await_end(connection, delivery))
            if not as_json:
                _report(ended[-1])
    if as_json:
        say_json({"deliveries": ended})
    if any(delivery["reason"] for delivery in ended):
        sys.exit(Exit.REJECTED)


def await_end(connection: "Connection", delivery: "Document") -> "Document":
    pause = 0.02
    while delivery["state"] in ("queued", "running"):
        time.sleep(pause)
        pause = min(pause * 1.5, 0.5)
        delivery = connection.get(f"/deliveries/{delivery['id']}")
    return delivery


def _upload(connection: "Connection", path: Path) -> "Document":
    """One file that cannot be sent keeps no other back."""
    from auxstage.client.http import RefusedError

    try:
        with progress_bar(path.name, in_bytes=True) as progress:
            return connection.deliver(path, progress)
    except OSError as error:
        reason = f"{path}: cannot be read ({error.strerror}). Check its path and permissions."
    except RefusedError as error:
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
        say(f"{'':<9} {product['name']}")
    for warning in delivery["warnings"]:
        note(f"warning: {warning}")
