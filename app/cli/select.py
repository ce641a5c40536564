"""`auxstage select`."""

import sys
from typing import Any

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import Exit, note, say


@click.command()
@click.option("--type", required=True, help="Such as AUX_MET_TP.")
@click.option("--policy", required=True, help="Such as LatestValCover or ValIntersect.")
@click.option("--start", required=True, metavar="TIME", help="The granule's start.")
@click.option("--stop", required=True, metavar="TIME", help="The granule's stop.")
@click.option("--t0", metavar="DURATION", help="The margin before, such as 3h.")
@click.option("--t1", metavar="DURATION", help="The margin after.")
@click.option("--file-class", "--class", help="By default, any.")
@click.option("--mission", default="S5P", show_default=True, help="Whose type it is.")
@click.option("--as-of", metavar="TIME", help="Give the answer of that moment.")
@click.option("--mode", help="Whose baseline to use; by default, any mode's.")
@remote_command
def select(remote: Remote, **query: str | None) -> None:
    """Show the products that a policy picks for a time window, with their files' URLs."""
    selection = remote.connection.get("/select", query)
    remote.show(selection, lambda _: say_products(selection["products"]))
    if not selection["products"]:
        note("{policy} finds no {type} for {start} to {stop}.".format_map(query))
        sys.exit(Exit.REJECTED)


def say_products(products: list[dict[str, Any]]) -> None:
    for product in products:
        say(product["name"])
        for file in product["files"]:
            say(f"  {file['url']}")
