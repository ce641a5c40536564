"""What the commands that talk to a service share."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import click

from auxstage.cli.terminal import ANY_PATH, Exit, fail, json_option, say_json
from auxstage.client import local

if TYPE_CHECKING:
    from auxstage.client.http import Connection


@dataclass(frozen=True)
class Remote:
    connection: "Connection"
    as_json: bool

    def show(self, document: dict[str, Any], as_text: Callable[[dict[str, Any]], None]) -> None:
        (say_json if self.as_json else as_text)(document)


def remote_command(function: Callable[..., None]) -> Callable[..., None]:
    """Add the flags that find a service, and call the function with a `Remote` first."""

    @click.option("--url", envvar="AUXSTAGE_URL", help="The service; by default the local one.")
    @click.option(
        "--data", envvar="AUXSTAGE_DATA", type=ANY_PATH, metavar="DIR", help="Picks a local service."
    )
    @json_option
    @wraps(function)
    def command(url: str | None, data: Path | None, as_json: bool, **arguments: Any) -> None:
        with _connect(url, data) as connection:
            function(Remote(connection, as_json), **arguments)

    return command


@contextmanager
def _connect(url: str | None, data: Path | None) -> Iterator["Connection"]:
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
    except UnicodeEncodeError:
        fail(Exit.USAGE, "An argument is not valid UTF-8. Check the terminal's encoding.")
    except UnreachableError as error:
        fail(Exit.UNREACHABLE, str(error))
    except RefusedError as error:
        code = Exit.REJECTED if error.status in (404, 409) else Exit.USAGE
        fail(code, f"{error}{' For this command, set AUXSTAGE_TOKEN.' if error.status == 401 else ''}")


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
