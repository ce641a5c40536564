"""The `auxstage` command."""

import errno
import gc
import io
import sys
from importlib import import_module
from typing import cast

import click

from auxstage.cli import distribution
from auxstage.cli.terminal import Exit, fail, say
from auxstage.paths import describe_os_error

COMMANDS = (
    *("convert", "sample", "check", "serve", "worker", "demo"),
    *("ingest", "register", "products", "select", "resolve", "stage"),
    *("outlook", "coverage", "impact", "recall", "deliveries", "quicklook"),
    *("baseline", "campaign", "withdraw", "reinstate", "lost", "retention", "approvals", "token", "audit"),
    *("import-task-table", "missions", "sources", "migrate"),
    *("verify", "backup", "restore", "rebuild", "clock"),
)
FULL_PACKAGE_COMMANDS = (
    *("convert", "sample", "check", "serve", "worker", "demo", "quicklook"),
    *("import-task-table", "missions", "migrate", "verify", "backup", "restore", "rebuild"),
)
"""Those that the small client lacks. A contract in pyproject.toml keeps the others' imports within it."""


class _Commands(click.Group):
    """A group that loads each command when it is called for, from the module of the same name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        """Return the commands' names in the order of the help."""
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        """Import and return a command, which is the function of its name in the module of its name."""
        if cmd_name not in COMMANDS:
            return None
        if _is_missing(cmd_name):
            return _placeholder(cmd_name)
        name = cmd_name.replace("-", "_")
        return cast(click.Command, getattr(import_module(f"auxstage.cli.{name}"), name))

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """List the commands with their whole first sentence, which click would cut off."""
        found = ((name, self.get_command(ctx, name)) for name in COMMANDS if not _is_missing(name))
        with formatter.section("Commands"):
            formatter.write_dl(
                [(name, command.get_short_help_str(limit=200)) for name, command in found if command]
            )
        if distribution.is_client_only():
            with formatter.section("Commands of the full package, which is not installed"):
                formatter.write_text(", ".join(FULL_PACKAGE_COMMANDS))
                # Not wrapped, so that it can be copied.
                formatter.write(f"  {distribution.how_to_install()}\n")

    def invoke(self, ctx: click.Context) -> object:
        """Run the command, and exit with 130 on Ctrl-C.

        A path that the system refuses ends it with one line, even where the command has no words for that.
        """
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            # As a shell reports it. Click would exit 1, which means blocked or rejected.
            sys.exit(130)
        except OSError as error:
            # Click ends quietly if the reader of the output has gone.
            if error.errno == errno.EPIPE:
                raise
            fail(Exit.REJECTED, f"{describe_os_error(error)}. Check the path and its permissions.")


def _is_missing(name: str) -> bool:
    return name in FULL_PACKAGE_COMMANDS and distribution.is_client_only()


def _placeholder(name: str) -> click.Command:
    """Return a command that says what to install, whatever its arguments are."""
    return click.Command(
        name,
        context_settings={"ignore_unknown_options": True, "allow_extra_args": True},
        callback=lambda: distribution.require_full_package(name),
        add_help_option=False,
    )


def _show_version(ctx: click.Context, _: click.Parameter, is_asked: bool) -> None:
    if is_asked and not ctx.resilient_parsing:
        say(distribution.version_line())
        ctx.exit()


@click.group(cls=_Commands)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and exit.",
)
def auxstage() -> None:
    """Convert, catalog and select auxiliary data for satellite processors.

    Times are UTC. Exit codes: 0 done, 1 input rejected or nothing to select, 2 wrong usage, 3 service
    unreachable, 4 resolved but degraded.
    """


def main() -> None:
    """Run the command line, with the garbage collector tuned for a short-lived process."""
    # Imports make many objects and no garbage. Looking for it would take a quarter of the start.
    gc.set_threshold(100_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # As standard error does, for a name that the locale's encoding cannot hold.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        auxstage(prog_name="auxstage", max_content_width=110)
    finally:
        # Python would otherwise look through every object for garbage on its way out.
        gc.freeze()
