"""`auxstage quicklook`."""

import click


@click.command()
def quicklook() -> None:
    raise NotImplementedError
