"""`auxstage outlook`."""

import click


@click.command()
def outlook() -> None:
    raise NotImplementedError
