"""What the commands that talk to a service share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

import click

from auxstage.cli.terminal import ANY_PATH, Exit, fail
from auxstage.client import local

if TYPE_CHECKING:
    from auxstage.client.http import Connection

url_option = click.option("--url", envvar="AUXSTAGE_URL", help="The service; by default the local one.")
data_option = click.option(
    "--data",
    envvar="AUXSTAGE_DATA",
    type=ANY_PATH,
    metavar="DIR",
    help="Picks a local service by its folder.",
)


@contextmanager
def connect(url: str | None, data: Path | None) -> Iterator["Connection"]:
    """A connection whose errors end the command with the right exit code."""
    from auxstage.client.http import Connection, RefusedError, UnreachableError

    nearby = _local_at(url, data) if url else _the_local(data)
    token = os.environ.get("AUXSTAGE_TOKEN", "").strip()
    if nearby and not token:
        try:
            token = nearby.token()
        except OSError as error:
            fail(
                Exit.USAGE,
                f"{error.filename}: {error.strerror}. Run as the service's user, or set AUXSTAGE_TOKEN.",
            )
    try:
        with Connection(nearby.url if nearby else str(url), token, use_proxy=nearby is None) as connection:
            yield connection
    except UnreachableError as error:
        fail(Exit.UNREACHABLE, str(error))
    except RefusedError as error:
        fail(Exit.USAGE, f"{error}{' For this command, set AUXSTAGE_TOKEN.' if error.status == 401 else ''}")


def _local_at(url: str, data: Path | None) -> local.LocalService | None:
    """A local token goes to its own service and to no other."""
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid:
        fail(Exit.USAGE, f"{url!r} is not a service's URL. Write it as http://127.0.0.1:8000.")
    return next((service for service in local.running(data) if service.is_at(url)), None)


def _the_local(data: Path | None) -> local.LocalService:
    services = local.running(data)
    if not services:
        where = f"on {data}" if data else "here"
        fail(Exit.UNREACHABLE, f"No service runs {where}. Start `auxstage serve`, or give --url.")
    if len(services) > 1 and services[0].data != local.DEFAULT_DATA.resolve():
        choices = ", ".join(f"{service.url} on {service.data}" for service in services)
        fail(Exit.USAGE, f"Several services run here ({choices}). Choose one with --url or --data.")
    return services[0]
