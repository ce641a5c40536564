"""`auxstage demo`."""

import logging
import os
import re
import signal
import tempfile
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import click

from auxstage.cli.resolutions import describe
from auxstage.cli.serve import (
    PORT,
    exit_immediately,
    host_option,
    run_service,
    say_locations,
    service_locations,
)
from auxstage.cli.terminal import Exit, json_option, note, say, say_json
from auxstage.client.local import LocalService
from auxstage.selection.times import format_time

PROCESSOR = "NO2"
NOTICE = "This is a demo. All of its data is synthetic."

_OF_A_REAL_SITE = re.compile(
    "AUXSTAGE_(DATABASE_URL|STORE_URL|WEBHOOKS|SOURCES|WORKERS|APPROVAL|OIDC_.*)", re.IGNORECASE
)


@click.command()
@host_option
@click.option("--port", type=PORT, default=0, help="By default, a free one.")
@json_option
def demo(host: str | None, port: int, as_json: bool) -> None:
    """Serve a scratch folder with a few days of synthetic inputs, until Ctrl-C. Nothing is kept."""
    from auxstage.cli.demo_plan import LEVELS

    failures: list[str] = []

    def fill(service: LocalService) -> None:
        try:
            _feed_and_show(service, as_json)
        except Exception as error:
            # After Ctrl-C the service is gone, and that is no failure.
            if _is_running(service):
                failures.append(str(error).strip() or repr(error))
                os.kill(os.getpid(), signal.SIGTERM)

    def on_ready(service: LocalService) -> None:
        threading.Thread(target=fill, args=(service,), daemon=True).start()

    # Synthetic files must never reach a real deployment, nor news of them a real receiver. Nor may a
    # real site's accounts open the demo.
    for variable in list(filter(_OF_A_REAL_SITE.fullmatch, os.environ)):
        del os.environ[variable]
    with tempfile.TemporaryDirectory(prefix="auxstage-demo-", ignore_cleanup_errors=True) as data:
        settings: dict[str, Any] = {"met_levels": len(LEVELS), "regrid": "AUX_NISE__=N128", "notice": NOTICE}
        stopped = run_service(on_ready, logging.ERROR, data=Path(data), host=host, port=port, **settings)
    if failures:
        advice = "Check the AUXSTAGE_ variables that are set, and the room in TMPDIR."
        note(f"error: The demo could not be filled: {failures[0].rstrip('.')}. {advice}")
        # Not by `sys.exit`, which would wait for any job that is stuck.
        os._exit(Exit.REJECTED)
    if not stopped:
        exit_immediately()


def _is_running(service: LocalService) -> bool:
    """Return whether the service still accepts connections."""
    import httpx

    try:
        httpx.get(f"{service.url}/healthz", trust_env=False)
    except httpx.HTTPError as error:
        return isinstance(error, httpx.TimeoutException)
    return True


def _feed_and_show(service: LocalService, as_json: bool) -> None:
    """Deliver the demo's data, and print a resolution and the console's link."""
    from auxstage.cli.demo_feed import feed
    from auxstage.cli.demo_plan import plan_demo
    from auxstage.client import Client
    from auxstage.client.http import Connection
    from auxstage.missions.packs import load_missions

    now = datetime.now(UTC).replace(second=0, microsecond=0)
    granule = {"start": format_time(now), "stop": format_time(now + timedelta(minutes=5))}
    query = {"processor": PROCESSOR, "mode": "NRTI", **granule}
    planned = plan_demo(load_missions().named(None), now)
    note("Delivering a few days of synthetic forecasts, snow and ice, TM5, irradiances and tables...")
    with Connection(service.url, service.token(), use_proxy=False) as connection:
        feed(connection, planned, service.data / "synthetic")
    with Client(service.url, service.token(), data=service.data) as client:
        resolution = client.resolve(PROCESSOR, "NRTI", granule["start"], granule["stop"])
    lost = format_time(planned.lost_run)
    if as_json:
        highlights = {"notice": NOTICE, "lost_run": lost, "candidate": planned.candidate}
        say_json(
            service_locations(service) | highlights | {"query": query, "resolution": resolution.to_document()}
        )
        return
    say(f"$ auxstage resolve {' '.join(f'--{name} {value}' for name, value in query.items())}")
    for line in describe(resolution):
        say(line)
    say("")
    say(NOTICE)
    say(f"The forecast run of {lost} is lost, a step is held back, and a truncated file was rejected.")
    say(f"A table awaits activation: {planned.candidate}")
    say("")
    say_locations(service_locations(service))
    say("Ctrl-C stops the demo and removes its data.")
