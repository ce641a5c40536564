"""`auxstage reinstate`."""

import click


@click.command()
def reinstate() -> None:
    raise NotImplementedError
