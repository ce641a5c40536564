"""`auxstage lost`."""

import click


@click.command()
def lost() -> None:
    raise NotImplementedError
