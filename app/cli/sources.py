"""`auxstage sources`."""

import click


@click.group()
def sources() -> None:
    """The sources."""
