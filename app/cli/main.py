"""The `auxstage` command."""

from typing import Annotated

import typer

from auxstage.cli import convert, demo, ingest, select, serve

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (convert.convert, serve.serve, demo.demo, ingest.ingest, select.select):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"auxstage {version('auxstage')}")
        raise typer.Exit


@app.callback()
def auxstage(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    """Convert, catalog and select auxiliary data for satellite processors.

    Times are UTC. Exit codes: 0 done, 1 input rejected or nothing to select, 2 wrong usage, 3 service
    unreachable.
    """


def main() -> None:
    app(prog_name="auxstage")
