"""The `auxstage` command."""

import gc
import sys
from importlib import import_module
from typing import cast

import click

COMMANDS = (
    *("convert", "check", "serve", "worker", "demo"),
    *("ingest", "register", "products", "select", "resolve", "stage"),
    *("outlook", "coverage", "impact", "deliveries", "quicklook"),
    *("baseline", "withdraw", "reinstate", "lost", "retention", "token", "audit", "import-task-table"),
    *("missions", "sources", "migrate"),
    *("verify", "backup", "restore", "rebuild"),
)


class _Commands(click.Group):
    """Each command is the function of its name in the module of its name, loaded when it is called for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        name = cmd_name.replace("-", "_")
        return cast(click.Command, getattr(import_module(f"auxstage.cli.{name}"), name))

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Click would cut each sentence off at the edge of the terminal."""
        found = ((name, self.get_command(ctx, name)) for name in COMMANDS)
        with formatter.section("Commands"):
            formatter.write_dl([(name, it.get_short_help_str(limit=200)) for name, it in found if it])

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            # As a shell reports it. Click would exit 1, which means blocked or rejected.
            sys.exit(130)


@click.group(cls=_Commands)
@click.version_option(package_name="auxstage", message="%(package)s %(version)s")
def auxstage() -> None:
    """Convert, catalog and select auxiliary data for satellite processors.

    Times are UTC. Exit codes: 0 done, 1 input rejected or nothing to select, 2 wrong usage, 3 service
    unreachable, 4 resolved but degraded.
    """


def main() -> None:
    # Imports make many objects and no garbage. Looking for it would take a quarter of the start.
    gc.set_threshold(100_000)
    try:
        auxstage(prog_name="auxstage", max_content_width=110)
    finally:
        # Python would otherwise look through every object for garbage on its way out.
        gc.freeze()
