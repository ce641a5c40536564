"""`auxstage rebuild`."""

import logging
import sys
from pathlib import Path

import click

from auxstage.cli.on_site import open_site
from auxstage.cli.serve import data_option, packs_option
from auxstage.cli.terminal import Exit, json_option, progress_bar, say, say_json, say_table
from auxstage.selection.times import format_time

_CAVEAT = (
    "Of what happened after {}, only deliveries are known. Register again what was registered since."
    " Check any withdrawal, baseline or token change that was not answered, or at which the log said that the"
    " journal lags. What expired since expires again at the service's first pass."
)


@click.command()
@data_option
@packs_option
@json_option
def rebuild(data: Path | None, packs: Path | None, as_json: bool) -> None:
    """Recreate a lost catalog from the store alone. Stop the service, and use its settings.

    Exits 1 if it knows of something that it could not recover.
    """
    from auxstage.recovery import rebuild as rebuilding

    # The result lists how each delivery ended, so the pipeline need not log it too.
    logging.getLogger("auxstage.ingest.pipeline").disabled = True
    with open_site(data, packs) as site, progress_bar("deliveries") as progress:
        done = rebuilding.rebuild(site, progress)
    as_of = format_time(done.as_of)
    deliveries = [
        {key: getattr(delivery, key) for key in ("id", "filename", "state", "reason")}
        for delivery in done.deliveries
    ]
    if as_json:
        lists = {"deliveries": deliveries, "losses": done.losses, "orphans": done.orphans}
        say_json({"as_of": as_of, "products": done.products, **lists, "caveat": _CAVEAT.format(as_of)})
    else:
        say(f"{site.location} is rebuilt, with {done.products:,} products and all history up to {as_of}.")
        if deliveries:
            say("These deliveries were unfinished then, or came later:")
            say_table(("id", "filename", "state", "reason"), deliveries)
        for loss in done.losses:
            say(f"Not recovered: {loss}")
        if done.orphans:
            say(f"{len(done.orphans):,} files in the store belong to nothing. `auxstage verify` lists them.")
        say(_CAVEAT.format(as_of))
    sys.exit(Exit.REJECTED if done.losses else 0)
