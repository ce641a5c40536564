"""The flags, connection and exit codes of the commands that talk to a service."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from auxstage.cli.terminal import ANY_PATH, Exit, fail, json_option, say_json
from auxstage.client.errors import RefusedError, StagingError, UnreachableError, UsageError

if TYPE_CHECKING:
    from auxstage.client import Client
    from auxstage.client.http import Connection


@dataclass(frozen=True)
class Remote:
    """The service that a command talks to, and whether the command prints JSON."""

    url: str | None
    data: Path | None
    as_json: bool
    _stack: ExitStack

    @cached_property
    def connection(self) -> "Connection":
        """Return the connection to the service, opened on first use and closed when the command ends."""
        from auxstage.client.discovery import connect

        return self._stack.enter_context(connect(self.url, data=self.data))

    @cached_property
    def client(self) -> "Client":
        """Return a `Client` of the service, made on first use and closed when the command ends."""
        from auxstage.client import Client

        return self._stack.enter_context(Client(self.url, data=self.data))

    def show(self, document: dict[str, Any], as_text: Callable[[dict[str, Any]], None]) -> None:
        """Print the document as JSON with --json, and otherwise through `as_text`."""
        if self.as_json:
            say_json(document)
        else:
            as_text(document)


def remote_command(function: Callable[..., None]) -> Callable[..., None]:
    """Add the flags that find a service, and call the function with a `Remote` first."""

    @click.option("--url", envvar="AUXSTAGE_URL", help="The service; by default the local one.")
    @click.option(
        "--data", envvar="AUXSTAGE_DATA", type=ANY_PATH, metavar="DIR", help="Picks a local service."
    )
    @json_option
    @wraps(function)
    def command(url: str | None, data: Path | None, as_json: bool, **arguments: Any) -> None:
        with _exit_codes(), ExitStack() as stack:
            function(Remote(url, data, as_json, stack), **arguments)

    return command


@contextmanager
def _exit_codes() -> Iterator[None]:
    """Turn the client's errors into messages and exit codes."""
    try:
        yield
    except UnicodeEncodeError:
        fail(Exit.USAGE, "An argument is not valid UTF-8. Check the terminal's encoding.")
    except UsageError as error:
        fail(Exit.USAGE, str(error))
    except StagingError as error:
        fail(Exit.REJECTED, str(error))
    except UnreachableError as error:
        fail(Exit.UNREACHABLE, str(error))
    except RefusedError as error:
        code = Exit.REJECTED if error.status in (404, 409) else Exit.USAGE
        fail(code, f"{error}{' For this command, set AUXSTAGE_TOKEN.' if error.status == 401 else ''}")
