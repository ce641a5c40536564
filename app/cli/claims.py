"""The flags that say what a file with a plain name is."""

from collections.abc import Callable, Mapping
from typing import Any

import click

_OPTIONS = (
    click.option("--mission", help="Its mission, if its name and type do not tell."),
    click.option("--type", help="Its type, if its name and content do not tell."),
    click.option("--file-class", "--class", help="Its class; by default its mission's first."),
    click.option("--validity-start", "--start", metavar="TIME", help="By default the file's own, else open."),
    click.option("--validity-stop", "--stop", metavar="TIME", help="By default the file's own, else open."),
    click.option("--generated-at", metavar="TIME", help="By default the file's creation date, else now."),
)


def claim_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags that give a file's mission, type, class, validity and generation time."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def flags_to_parameters(flags: Mapping[str, str | bool | None]) -> dict[str, str]:
    """Return the flags that were given, as the service's query parameters."""
    return {name: "true" if value is True else value for name, value in flags.items() if value}
