"""The query flags of `resolve` and `stage`, and the text form of a resolution."""

from collections.abc import Callable, Iterator, Mapping
from datetime import timedelta
from typing import TYPE_CHECKING, Any, TypeVar

import click

from auxstage.cli.remote import Remote
from auxstage.cli.terminal import Exit, format_table, note
from auxstage.selection.times import format_time

if TYPE_CHECKING:
    from auxstage.client import Input, Resolution

F = TypeVar("F", bound=Callable[..., None])

EXIT_CODES = {"ready": 0, "degraded": Exit.DEGRADED, "blocked": Exit.REJECTED}

_FLAGS = {"as_of": "--as-of", "trial": "--with"}
_OPTIONS = (
    click.option("--processor", help="Such as NO2."),
    click.option("--mode", help="Such as NRTI, OFFL or RPRO."),
    click.option("--start", metavar="TIME", help="The granule's start."),
    click.option("--stop", metavar="TIME", help="The granule's stop."),
    click.option("--mission", help="Whose processor it is, if not the default mission's."),
    click.option("--version", help="The processor's, such as 01.03.02. By default, the newest."),
    click.option("--campaign", metavar="NAME", help="Answer for this campaign, in its mode."),
    click.option(
        "--with", "trial", multiple=True, metavar="NAME", help="Try a candidate as if it were active."
    ),
    click.option("--job", metavar="ID", help="Record the answer under this id, for `auxstage recall`."),
    click.option("--as-of", metavar="TIME", help="Give the answer of that moment."),
    click.option(
        "--origin", help="Let these forecasts stand in where no operational one serves, as ecmf/ea."
    ),
    click.option("--wait", metavar="DURATION", help="Wait this long for the granule to be ready."),
    click.option("--explain", is_flag=True, help="Show each rule, and why the nearest products lost."),
)


def query_options(function: F) -> F:
    """Add the flags that name a processor, a mode and a granule."""
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


def resolve_query(remote: Remote, question: Mapping[str, Any], other_way: str) -> "Resolution":
    """Resolve the granule that the flags name.

    If one is missing, the usage error offers the flag `other_way` instead.
    """
    if missing := [
        f"--{name}" for name in (*names_of_rules(question), "start", "stop") if not question[name]
    ]:
        raise click.UsageError(f"Give {', '.join(missing)}, or {other_way}.")
    return remote.client.resolve(**question)


def names_of_rules(question: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the flags that must say whose rules apply. A campaign has its own mode."""
    return ("processor",) if question["campaign"] else ("processor", "mode")


def note_warnings(resolution: "Resolution") -> None:
    """Print a resolution's warnings on standard error, and say so if it is a trial."""
    if resolution.trial:
        note(f"trial: as if these were active: {', '.join(table.name for table in resolution.trial)}")
    for warning in resolution.warnings:
        note(f"warning: {warning}")


def refuse_conflicting_flags(option: str, question: Mapping[str, Any], *names: str) -> None:
    """Raise a usage error if any of the flags `names` was given together with `option`.

    Ignoring a flag would give another answer than the one asked for.
    """
    if given := [_FLAGS.get(name, f"--{name}") for name in names if question[name]]:
        raise click.UsageError(f"{option} does not go with {', '.join(given)}. Leave one out.")


def describe(resolution: "Resolution") -> Iterator[str]:
    """Yield the lines that show a resolution: its headline, a table of inputs, and any explanations."""
    baseline = "no baseline" if resolution.baseline is None else f"baseline {resolution.baseline}"
    yield f"{headline(resolution)}, as of {format_time(resolution.as_of)}, {baseline}"
    yield ""
    rows = [row for input_ in resolution.inputs for row in _rows(input_)]
    yield from format_table(("input", "need", "status", "files", "products"), rows)
    for input_ in resolution.inputs:
        if input_.explanation:
            yield from ("", f"{input_.type}: {input_.status}", *_explanation(input_))


def headline(resolution: "Resolution") -> str:
    """Return one line with the resolution's status, processor, mode and granule."""
    span = f"{format_time(resolution.start)} to {format_time(resolution.stop)}"
    rules = " ".join(filter(None, (resolution.processor, resolution.version, resolution.mode)))
    campaign = f", campaign {resolution.campaign}" if resolution.campaign else ""
    return f"{resolution.status}: {rules} {span}{campaign}{', trial' if resolution.trial else ''}"


def _rows(input_: "Input") -> Iterator[dict[str, object]]:
    """Yield an input's rows of the table: one for each product or remark, with its details in the first."""
    lines = [product.name for product in input_.products]
    if len(lines) > 4:
        lines[1:-1] = [f"... {len(lines) - 2} more"]
    if input_.age is not None and input_.status == "nominal":
        lines.append(f"(the run is {input_.age / timedelta(hours=1):.1f} h old)")
    if input_.status != "nominal" or not lines:
        lines.append(input_.reason)
    cells: dict[str, object] = {"input": input_.type, "need": _need(input_), "status": input_.status}
    cells["files"] = len(input_.files)
    for line in lines:
        yield cells | {"products": line}
        cells = dict.fromkeys(cells, "")


def _need(input_: "Input") -> str:
    if not input_.counts:
        return "not needed"
    return "mandatory" if input_.mandatory else "optional"


def _explanation(input_: "Input") -> Iterator[str]:
    lines = [("rule", input_.rule), ("matched", input_.matched), ("reason", input_.reason)]
    if explanation := input_.explanation:
        lines += [("tried", f"{step.step}: {step.outcome}") for step in explanation.steps]
        lines += [("lost", f"{loser.name}: {loser.reason}") for loser in explanation.losers]
        lines.append(("remedy", explanation.remedy))
    return (f"  {label:<8} {text}" for label, text in lines if text)
