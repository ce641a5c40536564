"""`auxstage recall`."""

import click


@click.command()
def recall() -> None:
    """List the jobs that were given a product or a delivery."""
