"""`auxstage products`."""

from typing import Any

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import note, say_table


@click.command()
@click.option("--type", help="Such as LUT_NO2AMF.")
@click.option("--file-class", help="Such as OPER or NRTI.")
@click.option("--start", metavar="TIME", help="Only those valid from here.")
@click.option("--stop", metavar="TIME", help="And up to here.")
@click.option("--state", metavar="STATE", help="available (default), withdrawn, expired or all.")
@click.option("--candidates", is_flag=True, help="Only those that await activation.")
@click.option("--as-of", metavar="TIME", help="List those of that moment.")
@click.option("--mission", help="By default, S5P.")
@remote_command
def products(remote: Remote, candidates: bool, **query: str | None) -> None:
    """List products, the one that changed last at the end."""
    listed = remote.connection.get_all("/products", "products", {**query, "limit": "1000"})["products"]
    if candidates:
        listed = [product for product in listed if product["candidate"]]
    remote.show({"products": listed}, _say_products)


def _say_products(document: dict[str, Any]) -> None:
    if not document["products"]:
        note("There is no such product.")
        return
    say_table(("name", "state", "id"), map(_row, document["products"]))


def _row(product: dict[str, Any]) -> dict[str, Any]:
    if product["candidate"] and not product["removal"]:
        return product | {"state": "candidate"}
    return product
