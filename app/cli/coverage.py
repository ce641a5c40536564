"""`auxstage coverage`."""

import click


@click.command()
def coverage() -> None:
    raise NotImplementedError
