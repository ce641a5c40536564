"""`auxstage serve`, and the flags and start-up that other commands share with it."""

import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from auxstage.cli.terminal import ANY_PATH, Exit, fail, json_option, say, say_json
from auxstage.client.local import TOKEN_FILE, LocalService

if TYPE_CHECKING:
    from auxstage.settings import Settings

PORT = click.IntRange(0, 65535)
host_option = click.option("--host", help="The address to listen on.  [default: 127.0.0.1]")
packs_option = click.option(
    "--packs",
    type=ANY_PATH,
    metavar="DIR",
    help="Your own mission packs.  [default: packs in the data folder]",
)
data_option = click.option(
    "--data", type=ANY_PATH, metavar="DIR", help="The data folder.  [default: auxstage-data]"
)


def service_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags of `serve` and `worker`."""
    port_option = click.option("--port", type=PORT, help="By default 8000; 0 takes a free one.")
    return data_option(packs_option(host_option(port_option(json_option(command)))))


@click.command()
@service_options
def serve(data: Path | None, packs: Path | None, host: str | None, port: int | None, as_json: bool) -> None:
    """Run the API, the console, the workers and the watcher of DIR/inbox.

    By default on SQLite and local disk; AUXSTAGE_DATABASE_URL and AUXSTAGE_STORE_URL switch to PostgreSQL
    and S3.
    """

    def greet(service: LocalService) -> None:
        locations = service_locations(service)
        settings = read_settings(data=data, packs=packs, host=host)
        if settings.host not in ("127.0.0.1", "::1", "localhost") and not sys.stdout.isatty():
            # Such output goes to a log that many can read.
            locations["console"] = f"{service.url}/"
        if settings.store_url:
            locations["inbox"] = f"{settings.store_url}/inbox/"
        if as_json:
            say_json(locations)
        else:
            say_locations(locations)

    if not run_service(greet, logging.INFO, data=data, packs=packs, host=host, port=port):
        exit_immediately()


def service_locations(service: LocalService) -> dict[str, str]:
    """Return the service's URL, a link that signs in to its console once, and its local paths."""
    from auxstage.console.sessions import new_ticket

    data = service.data
    return {
        "url": service.url,
        "console": f"{service.url}/sign-in?ticket={new_ticket(service.token())}",
        "data": str(data),
        "inbox": str(data / "inbox"),
        "token_file": str(data / TOKEN_FILE),
    }


def say_locations(places: dict[str, str]) -> None:
    """Print where the service, its console, its inbox and its token are."""
    say(f"auxstage serves {places['url']}")
    say(f"  console  {places['console']}{'  (signs in once)' if '?' in places['console'] else ''}")
    say(f"  inbox    {places['inbox']}")
    say(f"  token    {places['token_file']}")


def read_settings(**overrides: Any) -> "Settings":
    """Return the environment's settings with the overrides that are not None, or exit if one is wrong."""
    from pydantic import ValidationError

    from auxstage.missions.packs import PackError
    from auxstage.settings import Settings

    try:
        return Settings(**{name: value for name, value in overrides.items() if value is not None})
    except ValidationError as error:
        mistakes = (
            f"AUXSTAGE_{str(e['loc'][0]).upper()}: {e['msg'].removeprefix('Value error, ')}"
            for e in error.errors()
        )
        fail(Exit.USAGE, "; ".join(mistakes))
    except PackError as error:
        fail(Exit.REJECTED, str(error))


def run_service(
    on_ready: Callable[[LocalService], None], log_level: int, has_api: bool = True, **overrides: Any
) -> bool:
    """Serve until stopped, with the environment's settings and these overrides.

    Returns False if a job is still running after the stop.
    """
    from auxstage import service
    from auxstage.monitoring import logs

    settings = read_settings(**overrides)
    logs.configure(settings, log_level)
    try:
        return service.serve(settings, on_ready, has_api)
    except service.StartError as error:
        fail(Exit.REJECTED, str(error))


def exit_immediately() -> None:
    """End the process without waiting for a running job's thread. The job resumes at the next start."""
    logging.shutdown()
    os._exit(0)
