"""`auxstage migrate`."""

from pathlib import Path

import click

from auxstage.cli.serve import data_option, read_settings
from auxstage.cli.terminal import Exit, fail, json_option, say, say_json


@click.command()
@data_option
@json_option
def migrate(data: Path | None, as_json: bool) -> None:
    """Bring the catalog to this release, and check the store. `serve` and `worker` do so too."""
    from auxstage.service import StartError, prepare

    try:
        catalog, store = prepare(read_settings(data=data))
    except StartError as error:
        fail(Exit.REJECTED, str(error))
    if as_json:
        say_json({"catalog": catalog, "store": store})
    else:
        say(f"{catalog} is up to date, and its files are in {store}.")
