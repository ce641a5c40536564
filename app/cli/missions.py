"""`auxstage missions`."""

import click


@click.group()
def missions() -> None:
    """The missions."""
