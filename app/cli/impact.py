"""`auxstage impact`."""

import click


@click.command()
def impact() -> None:
    raise NotImplementedError
