"""`auxstage deliveries`."""

import click


@click.command()
def deliveries() -> None:
    raise NotImplementedError
