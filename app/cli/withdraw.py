"""`auxstage withdraw`."""

import click


@click.command()
def withdraw() -> None:
    raise NotImplementedError
