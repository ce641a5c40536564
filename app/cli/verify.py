"""`auxstage verify`."""

import sys
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import click

from auxstage.cli.on_site import open_site
from auxstage.cli.serve import data_option
from auxstage.cli.terminal import ANY_PATH, Exit, json_option, progress_bar, say, say_json
from auxstage.selection.times import parse_duration

if TYPE_CHECKING:
    from auxstage.recovery.verification import Verification

_REPAIR_ADVICE = (
    "To mend a file, run `auxstage verify --repair --from PATH` with a backup, or with a copy of the file."
    " If there is none, `auxstage withdraw` its products."
)
_ORPHAN_ADVICE = (
    "Orphans do no harm. `auxstage verify --remove-orphans` deletes those older than --older-than."
)


def _age(text: str) -> timedelta:
    if (age := parse_duration(text)) < timedelta(0):
        raise ValueError("An age cannot be negative.")
    return age


@click.command()
@click.option("--quick", is_flag=True, help="Compare sizes only, and read no file.")
@click.option("--repair", is_flag=True, help="Mend what can be mended from the store itself, or --from.")
@click.option(
    "--from",
    "sources",
    type=ANY_PATH,
    multiple=True,
    metavar="PATH",
    help="Repair from a backup, a file or a folder of files. Only the right checksum is taken.",
)
@click.option("--remove-orphans", is_flag=True, help="Delete the orphans that are old enough.")
@click.option(
    "--older-than",
    type=_age,
    default="1h",
    show_default=True,
    metavar="DURATION",
    help="A younger file may be work in flight.",
)
@data_option
@json_option
def verify(
    quick: bool,
    repair: bool,
    sources: tuple[Path, ...],
    remove_orphans: bool,
    older_than: timedelta,
    data: Path | None,
    as_json: bool,
) -> None:
    """Find missing, corrupt and orphan files. Exits 1 if any remain. The service may be running."""
    from auxstage.recovery import repairs, verification

    with open_site(data) as site, progress_bar("verifying", in_bytes=True) as progress:
        repairs.check_sources(sources)
        result = verification.verify(site, quick=quick, safe_age=older_than, progress=progress)
        if repair or sources:
            repairs.repair(site, result.findings, sources)
        if remove_orphans:
            repairs.remove_orphans(site, result.findings, older_than)
    remaining = {finding.problem for finding in result.findings if not finding.outcome}
    if as_json:
        say_json({"ok": not remaining, "quick": quick, **asdict(result)})
    else:
        _say(result, quick)
        if remaining & {"missing", "corrupt"}:
            say(_REPAIR_ADVICE)
        if "orphan" in remaining:
            say(_ORPHAN_ADVICE)
    sys.exit(Exit.REJECTED if remaining else 0)


def _say(result: "Verification", quick: bool) -> None:
    for finding in result.findings:
        say(f"{finding.outcome or finding.problem:8}  {finding.key}: {finding.detail}")
        if not finding.outcome:
            for product_id, name in finding.products.items():
                say(f"{'':8}  in {name} (id {product_id})")
    left = [finding.problem for finding in result.findings if not finding.outcome]
    counts = ", ".join(f"{left.count(problem):,} {problem}" for problem in ("missing", "corrupt", "orphan"))
    how = "size" if quick else "SHA-256"
    say(f"{result.files:,} files of {result.size:,} bytes checked by {how}: {counts}.")
    if result.recent:
        say(f"{len(result.recent):,} more are too recent to judge, and may be work in flight.")
