"""`auxstage retention`."""

import click


@click.command()
def retention() -> None:
    raise NotImplementedError
