"""`auxstage demo`."""

import logging
import tempfile
import threading
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import click

from auxstage.cli.select import say_products
from auxstage.cli.serve import PORT, host_option, leave_at_once, run_service, say_whereabouts, whereabouts
from auxstage.cli.terminal import json_option, note, say, say_json
from auxstage.client.local import LocalService
from auxstage.selection.times import format_time

LEVELS = (1, 40, 80, 110, 137)
STEPS = (3, 6, 9, 12, 15, 18)


@click.command()
@host_option
@click.option("--port", type=PORT, default=0, help="By default, a free one.")
@json_option
def demo(host: str | None, port: int, as_json: bool) -> None:
    """Serve a scratch folder with a small synthetic forecast, until Ctrl-C. Nothing is kept."""

    def on_ready(service: LocalService) -> None:
        threading.Thread(target=_feed_and_show, args=(service, as_json), daemon=True).start()

    with tempfile.TemporaryDirectory(prefix="auxstage-demo-", ignore_cleanup_errors=True) as data:
        stopped = run_service(
            on_ready, logging.WARNING, data=Path(data), host=host, port=port, met_levels=len(LEVELS)
        )
    if not stopped:
        leave_at_once()


def _feed_and_show(service: LocalService, as_json: bool) -> None:
    from auxstage.client.http import Connection, UnreachableError
    from auxstage.client.upload import await_end, deliver

    now = datetime.now(UTC).replace(second=0, microsecond=0)
    query = {
        "type": "AUX_MET_TP",
        "policy": "LatestValCover",
        "start": format_time(now),
        "stop": format_time(now + timedelta(minutes=5)),
        "file_class": "NRTI",
    }
    note("Delivering a synthetic forecast...")
    try:
        with Connection(service.url, service.token(), use_proxy=False) as connection:
            sent = [deliver(connection, path) for path in _generate(service.data / "synthetic", now)]
            for delivery in map(partial(await_end, connection), sent):
                if delivery["reason"]:
                    note(f"error: {delivery['reason']}")
            selection = connection.get("/select", query)
    except UnreachableError:
        note("The demo was stopped before it was ready.")
        return
    if as_json:
        say_json(whereabouts(service) | {"query": query, "selection": selection})
        return
    say_whereabouts(service)
    say("")
    say("The temperature for a granule of this minute (the values are synthetic):")
    flags = (f"--{name.replace('_', '-')} {value}" for name, value in query.items())
    say(f"$ auxstage select {' '.join(flags)}")
    say_products(selection["products"])
    say("")
    say("Try it in another terminal. Ctrl-C stops the demo and removes its data.")


def _generate(folder: Path, now: datetime) -> list[Path]:
    from auxstage.converters import grib
    from auxstage.converters.isolation import Isolation

    recent = now - timedelta(hours=STEPS[0])
    run = recent.replace(hour=recent.hour // 12 * 12, minute=0)
    return Isolation().run(grib.write_synthetic_run, folder, run, (0, *STEPS), LEVELS)
