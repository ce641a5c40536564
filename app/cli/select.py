"""`auxstage select`."""

from typing import Annotated, Any

import typer

from auxstage.cli.remote import Data, Url, connect
from auxstage.cli.terminal import AsJson, Exit, note, say, say_json


def select(
    type_: Annotated[str, typer.Option("--type", help="Such as AUX_MET_TP.")],
    policy: Annotated[str, typer.Option(help="Such as LatestValCover or ValIntersect.")],
    start: Annotated[str, typer.Option(metavar="TIME", help="The granule's start.")],
    stop: Annotated[str, typer.Option(metavar="TIME", help="The granule's stop.")],
    t0: Annotated[str | None, typer.Option(metavar="DURATION", help="The margin before, such as 3h.")] = None,
    t1: Annotated[str | None, typer.Option(metavar="DURATION", help="The margin after.")] = None,
    file_class: Annotated[
        str | None, typer.Option("--file-class", "--class", help="By default, any.")
    ] = None,
    mission: Annotated[str, typer.Option(help="Whose type it is.")] = "S5P",
    as_of: Annotated[str | None, typer.Option(metavar="TIME", help="Give the answer of that moment.")] = None,
    url: Url = None,
    data: Data = None,
    as_json: AsJson = False,
) -> None:
    """Show the products that a policy picks for a time window, with their files' URLs."""
    query = {"type": type_, "policy": policy, "start": start, "stop": stop, "t0": t0, "t1": t1}
    with connect(url, data) as connection:
        selection = connection.get(
            "/select", query | {"file_class": file_class, "mission": mission, "as_of": as_of}
        )
    if as_json:
        say_json(selection)
    else:
        say_products(selection["products"])
    if not selection["products"]:
        note(f"{policy} finds no {type_} for {start} to {stop}.")
        raise typer.Exit(Exit.REJECTED)


def say_products(products: list[dict[str, Any]]) -> None:
    for product in products:
        say(product["name"])
        for file in product["files"]:
            say(f"  {file['url']}")
