"""`auxstage baseline`."""

import shlex
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import Any
from urllib.parse import quote

import click

from auxstage.cli.recall import recall_line
from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import note, say, say_table
from auxstage.selection.times import format_time, parse_time

Document = dict[str, Any]
_CHANGE = "{action} by {actor}: {reason}"

mission_option = click.option(
    "--mission", help="By default, that of what is named, or else the default mission."
)
reason_option = click.option("--reason", required=True, help="Why, for the audit trail.")
modes_option = click.option(
    "--mode", "modes", multiple=True, help="May be repeated; by default all that apply."
)
campaign_option = click.option(
    "--campaign", metavar="NAME", help="Its baselines, and not those of operations."
)
at_option = click.option("--at", metavar="TIME", help="When it takes effect; by default now.")
reason_unless_dry_run_option = click.option(
    "--reason", help="Why, for the audit trail. Only a dry run needs none."
)
dry_run_option = click.option("--dry-run", is_flag=True, help="Only say what it would do.")


@click.group()
def baseline() -> None:
    """See and change which semi-static products are active."""


@baseline.command("list")
@mission_option
@campaign_option
@remote_command
def list_(remote: Remote, **query: str | None) -> None:
    """List the baselines, the newest first."""

    def show(page: Document) -> None:
        columns = ("number", "state", "effective_from", "action", "modes", "actor", "reason")
        say_table(columns, page["baselines"])

    remote.show(remote.connection.get_all("/baselines", "baselines", query), show)


@baseline.command()
@click.argument("number", type=click.IntRange(1), required=False)
@click.option("--mode", help="Only this mode's.")
@click.option("--as-of", metavar="TIME", help="What was active at that moment.")
@mission_option
@campaign_option
@remote_command
def show(remote: Remote, number: int | None, **query: str | None) -> None:
    """Show a baseline's products, or with no number, what is active."""

    def show_active(active: Document) -> None:
        for mode, current in active["modes"].items():
            say(f"{mode}: baseline {current['baseline']}" if current["baseline"] else f"{mode}: no baseline")
            for product in current["products"]:
                notes = ["ignored since an edit of the packs"] * (product["id"] in current.get("ignored", ()))
                notes += [
                    _outranked_by(period)
                    for period in active.get("outranked", ())
                    if period["product"]["id"] == product["id"] and mode in period["modes"]
                ]
                say(f"  {product['name']}" + "".join(f"  ({text})" for text in notes))

    if number is None:
        remote.show(remote.connection.get("/baselines/active", query), show_active)
    elif query["mode"] or query["as_of"] or query["campaign"]:
        raise click.UsageError(
            "--mode, --as-of and --campaign choose among the active baselines. Leave out the number."
        )
    else:
        remote.show(remote.connection.get(f"/baselines/{number}"), _say_baseline)


@baseline.command()
@click.argument("old", type=click.IntRange(1))
@click.argument("new", type=click.IntRange(1))
@remote_command
def diff(remote: Remote, old: int, new: int) -> None:
    """Show which products differ between two baselines."""

    def show(found: Document) -> None:
        for line in describe_differences(found["differences"]):
            say(line)
        if not found["differences"]:
            say("They hold the same products.")

    remote.show(remote.connection.get(f"/baselines/{old}/diff/{new}"), show)


@baseline.command()
@click.argument("product")
@click.option("--mode", help="Compare with this mode's active product only.")
@click.option("--against", metavar="PRODUCT", help="Compare with this product instead.")
@campaign_option
@remote_command
def compare(remote: Remote, product: str, **query: str | None) -> None:
    """Show how a product differs from the active one of its type."""

    def show(found: Document) -> None:
        for comparison in found["comparisons"]:
            role = "replaces" if comparison["replaces"] else "does not replace"
            where = f", active in {', '.join(comparison['modes'])}" if comparison["modes"] else ""
            say(f"It {role} {_name_beside(comparison['against'], found['product'])}{where}.")
            for change in comparison["changes"]:
                say(f"  {change['kind']:<9} {change['subject']}  {_describe_change(change)}".rstrip())
            if not comparison["changes"]:
                say("  Their content is the same.")
        if not found["comparisons"]:
            say(f"No other {found['product']['type']} is active, so there is nothing to compare it with.")
        if found["product"]["candidate"]:
            line = ["--campaign", query["campaign"]] if query["campaign"] else []
            arguments = shlex.join([found["product"]["id"], *line])
            say(f"To activate just this: auxstage baseline activate {arguments} --reason ...")

    remote.show(remote.connection.get(f"/products/{quote(product, safe='')}/comparison", query), show)


def _change_command(action: str, explanation: str) -> Callable[..., None]:
    """Add a subcommand that posts this action for the products that it is given."""

    @baseline.command(action, help=f"{explanation} PRODUCTS are names or ids.")
    @click.argument("products", nargs=-1, required=True)
    @reason_unless_dry_run_option
    @modes_option
    @at_option
    @mission_option
    @campaign_option
    @dry_run_option
    @remote_command
    def change(remote: Remote, dry_run: bool = False, **wanted: Any) -> None:
        require_reason(wanted["reason"], dry_run)
        if dry_run:
            remote.show(_preview(remote, action, wanted), _say_preview)
        else:
            _post(remote, action, wanted)

    return change


activate = _change_command("activate", "Make candidates active, in one new baseline.")
pin = _change_command("pin", "Hold dynamic products fixed for reprocessing.")
remove = _change_command("remove", "Take products out of the baseline, or unpin them.")


@baseline.command()
@click.argument("to", type=click.IntRange(1), required=False)
@reason_unless_dry_run_option
@modes_option
@mission_option
@campaign_option
@dry_run_option
@remote_command
def rollback(remote: Remote, dry_run: bool = False, **wanted: Any) -> None:
    """Go back to baseline TO, or undo the latest change.

    It first says on standard error which baselines it undoes, and which files go and come. It asks nothing.
    """
    require_reason(wanted["reason"], dry_run)

    def show(preview: Document) -> None:
        for line in _describe_rollback(preview, "would undo"):
            say(line)

    preview = _preview(remote, "rollback", wanted)
    if dry_run:
        remote.show(preview, show)
        return
    for line in _describe_rollback(preview, "undoes"):
        note(line)
    _post(remote, "rollback", wanted | {"seen": preview["seen"], "undoes": preview["undoes"][0]["number"]})


@baseline.command()
@click.argument("number", type=click.IntRange(1))
@reason_option
@campaign_option
@remote_command
def cancel(remote: Remote, number: int, **wanted: str | None) -> None:
    """Call off a baseline that is scheduled."""
    _post(remote, f"{number}/cancel", wanted)


def require_reason(reason: str | None, dry_run: bool) -> None:
    """Refuse a change without a reason, unless it is a dry run."""
    if reason is None and not dry_run:
        raise click.UsageError("Missing option '--reason'. Give one, or --dry-run.")


def _preview(remote: Remote, action: str, wanted: Document) -> Document:
    # Without a reason, a service of 0.1.0 refuses it. With one, it would make the change.
    body = wanted | {"modes": split_modes(wanted["modes"]), "reason": None}
    return remote.connection.call("POST", f"/baselines/{action}", params={"dry_run": True}, json=body)


def _post(remote: Remote, path: str, wanted: Document) -> None:
    if "modes" in wanted:
        wanted["modes"] = split_modes(wanted["modes"])
    made = remote.connection.call("POST", f"/baselines/{path}", json=wanted)
    remote.show(made, lambda _: _say_change(remote, made))


def split_modes(modes: list[str]) -> list[str]:
    """Return the modes of a repeated flag, each of which may list several with commas."""
    return [mode for listed in modes for mode in listed.split(",")]


def _describe_rollback(preview: Document, verb: str) -> Iterator[str]:
    for undone in preview["undoes"]:
        yield f"This {verb} baseline {undone['number']}: {_CHANGE.format_map(undone)}"
    yield from describe_differences(preview["differences"])
    if emptied := [mode for mode, number in preview["restores"].items() if number is None]:
        yield f"No table stays active in {', '.join(emptied)}."
    yield from _describe_consequences(preview)
    if preview.get("recall"):
        yield recall_line(preview["recall"])


def _say_preview(preview: Document) -> None:
    when = f"at {preview['effective_from']}" if preview["effective_from"] else "at once"
    say(f"This would change {when}:")
    for line in (*describe_differences(preview["differences"]), *_describe_consequences(preview)):
        say(line)


def _describe_consequences(preview: Document) -> Iterator[str]:
    """Yield a line for each table that is then outranked, and for each later change that bears on it."""
    for period in preview.get("outranked", ()):
        yield f"In {', '.join(period['modes'])}, {period['product']['name']} is then {_outranked_by(period)}."
    for later in preview["scheduled"]:
        yield f"Still scheduled for {later['effective_from']}: {_CHANGE.format_map(later)}"


def _outranked_by(period: Document) -> str:
    return f"{'' if period['whole'] else 'partly '}outranked by {period['by']['name']}"


def describe_differences(differences: list[Document]) -> Iterator[str]:
    """Yield the modes of each difference, and a line each for the product that goes and that comes."""
    for difference in differences:
        yield ", ".join(difference["modes"])
        for sign, side in (("-", "old"), ("+", "new")):
            if product := difference[side]:
                file = product["files"][0]
                yield f"  {sign} {product['name']}  {file['sha256'][:12] if file['sha256'] else file['url']}"


def say_headline(shown: Document) -> None:
    """Print a baseline's number and state, its campaign if it has one, and who made it and why."""
    whose = f" of campaign {shown['campaign']}" if shown.get("campaign") else ""
    when = "({state}), from {effective_from}".format_map(shown)
    say(f"Baseline {shown['number']}{whose} {when}: {_CHANGE.format_map(shown)}")


def _say_change(remote: Remote, made: Document) -> None:
    """Print only the products that go and come: one new table would be lost among all that stay."""
    say_headline(made)
    if made["state"] == "cancelled":
        files = made["named_files"]["files"] if "named_files" in made else ()
        for file in files:
            say(f"  {'+' if file['change'] == 'added' else '-'} {file['name']}  {', '.join(file['modes'])}")
        return
    just_before = format_time(parse_time(made["effective_from"]) - timedelta(microseconds=1))
    as_of = None if made["state"] == "scheduled" else just_before
    query = {"mission": made["mission"], "campaign": made.get("campaign"), "as_of": as_of}
    before = remote.connection.get("/baselines/active", query)["modes"]
    lines = {}
    for mode, new in made["products"].items():
        old = before[mode]["products"] if mode in before else []
        lines[mode] = [*_only_in(old, new, "-"), *_only_in(new, old, "+")]
    _say_by_mode(lines)
    if made.get("recall"):
        say(recall_line(made["recall"]))
    for warning in made.get("warnings", ()):
        note(f"Warning: {warning}")


def _only_in(products: list[Document], others: list[Document], sign: str) -> list[str]:
    """Return a line, marked with `sign`, for each of `products` that `others` lacks."""
    known = [(product["id"], product["files"]) for product in others]
    return [
        f"{sign} {product['name']}" for product in products if (product["id"], product["files"]) not in known
    ]


def _say_baseline(shown: Document) -> None:
    say_headline(shown)
    _say_by_mode(
        {mode: [product["name"] for product in products] for mode, products in shown["products"].items()}
    )


def _say_by_mode(lines: dict[str, list[str]]) -> None:
    """Print each mode's lines, once for all the modes that have the same ones."""
    modes_by_lines: dict[tuple[str, ...], list[str]] = {}
    for mode, own in lines.items():
        modes_by_lines.setdefault(tuple(own), []).append(mode)
    for shared, modes in modes_by_lines.items():
        say(", ".join(modes))
        for line in shared or ("(nothing)",):
            say(f"  {line}")


def _describe_change(change: Document) -> str:
    """Return the old and the new value, or how many values differ and by how much."""
    if change["kind"] == "attribute":
        return " -> ".join("(none)" if side is None else side for side in (change["old"], change["new"]))
    if change["differing"] is None:
        return " -> ".join(side for side in (change["old"], change["new"]) if side is not None)
    others, total = change.get("non_numbers", ()), change["total"]
    texts = [f"{it['count']:,} of {total:,} turn from {it['old']} to {it['new']}" for it in others]
    if differing := change["differing"] - sum(it["count"] for it in others):
        texts.insert(0, f"{differing:,} of {total:,} differ")
    if change["largest_difference"] is not None:
        texts[0] += f", by up to {change['largest_difference']:.6g} at {change['at']}"
    return "; ".join(texts)


def _name_beside(other: Document, product: Document) -> str:
    """Name the other product of a comparison, so that one of the same name is not taken for the first."""
    if other["name"] != product["name"]:
        return str(other["name"])
    return (
        "itself" if other["files"] == product["files"] else f"another file of the same name ({other['id']})"
    )
