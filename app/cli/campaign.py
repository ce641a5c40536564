"""`auxstage campaign`."""

import click


@click.command()
def campaign() -> None:
    """Run a reprocessing on its own baselines."""
