"""`auxstage select`."""

import sys
from typing import Any

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import Exit, note, say, say_table


@click.command()
@click.option("--rule", help="Rule text, in place of --type, --policy and the margins.")
@click.option("--type", help="Such as AUX_MET_TP.")
@click.option("--policy", help="Such as LatestValCover or ValIntersect.")
@click.option("--start", required=True, metavar="TIME", help="The granule's start.")
@click.option("--stop", required=True, metavar="TIME", help="The granule's stop.")
@click.option("--t0", metavar="DURATION", help="The margin before, such as 3h.")
@click.option("--t1", metavar="DURATION", help="The margin after.")
@click.option("--file-class", "--class", help="By default, any.")
@click.option("--mission", help="Whose type it is, if not the default mission's.")
@click.option("--as-of", metavar="TIME", help="Give the answer of that moment.")
@click.option("--mode", help="Whose baseline to use; by default, any mode's.")
@click.option("--campaign", metavar="NAME", help="Select as this campaign does, in its mode.")
@click.option("--explain", is_flag=True, help="Say why the nearest losers lost.")
@remote_command
def select(remote: Remote, explain: bool, **query: str | None) -> None:
    """Show the products that a policy or a rule picks for a time window, with their files' URLs."""
    selection = remote.connection.get("/select", query | {"explain": "true" if explain else None})
    remote.show(selection, _say_selection)
    for warning in selection.get("warnings", ()):
        note(f"warning: {warning}")
    if selection.get("too_old"):
        note("warning: what the rule found is past its MAXAGE. A processor would get it as a fallback.")
    if not selection["products"]:
        if not query["rule"]:
            finding = f"{query['policy']} finds no {query['type']}"
        elif selection.get("satisfied") is False:
            finding = "The rule is not satisfied"
        else:
            finding = "The rule finds nothing"
        note(f"{finding} for {query['start']} to {query['stop']}.")
        sys.exit(Exit.REJECTED)


def _say_selection(selection: dict[str, Any]) -> None:
    say_products(selection["products"])
    if explanation := selection.get("explanation"):
        say("")
        say_table(("step", "outcome"), explanation["steps"])
        if losers := explanation["losers"]:
            say("")
            say_table(
                ("passed_over", "because"),
                ({"passed_over": loser["name"], "because": loser["reason"]} for loser in losers),
            )
        if explanation["remedy"]:
            say("")
            say(explanation["remedy"])


def say_products(products: list[dict[str, Any]]) -> None:
    """Print each product's name, with its files' URLs below it."""
    for product in products:
        say(product["name"])
        for file in product["files"]:
            say(f"  {file['url']}")
