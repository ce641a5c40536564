"""`auxstage demo`."""

import logging
import tempfile
import threading
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import click

from auxstage.cli.resolutions import describe
from auxstage.cli.serve import PORT, host_option, leave_at_once, run_service, say_whereabouts, whereabouts
from auxstage.cli.terminal import json_option, note, say, say_json
from auxstage.client.local import LocalService
from auxstage.selection.times import format_time

LEVELS = (1, 40, 80, 110, 137)
STEPS = (3, 6, 9, 12, 15, 18)
PROCESSOR = "AER_AI"
IRRADIANCE = {"variables": {"irradiance": "float(pixel, spectral_channel)"}}


@click.command()
@host_option
@click.option("--port", type=PORT, default=0, help="By default, a free one.")
@json_option
def demo(host: str | None, port: int, as_json: bool) -> None:
    """Serve a scratch folder with small synthetic inputs, until Ctrl-C. Nothing is kept."""

    def on_ready(service: LocalService) -> None:
        threading.Thread(target=_feed_and_show, args=(service, as_json), daemon=True).start()

    with tempfile.TemporaryDirectory(prefix="auxstage-demo-", ignore_cleanup_errors=True) as data:
        stopped = run_service(
            on_ready, logging.WARNING, data=Path(data), host=host, port=port, met_levels=len(LEVELS)
        )
    if not stopped:
        leave_at_once()


def _feed_and_show(service: LocalService, as_json: bool) -> None:
    from auxstage.client import Client
    from auxstage.client.http import Connection, UnreachableError
    from auxstage.client.upload import await_end, deliver

    now = datetime.now(UTC).replace(second=0, microsecond=0)
    granule = {"start": format_time(now), "stop": format_time(now + timedelta(minutes=5))}
    query = {"processor": PROCESSOR, "mode": "NRTI", **granule}
    note("Delivering a synthetic forecast, irradiance and tables...")
    try:
        with Connection(service.url, service.token(), use_proxy=False) as connection:
            dynamic, tables = _generate(service.data / "synthetic", now)
            sent = [deliver(connection, path) for path in dynamic]
            sent += [deliver(connection, path, {"activate": "true", "reason": "Demo"}) for path in tables]
            for delivery in map(partial(await_end, connection), sent):
                if delivery["reason"]:
                    note(f"error: {delivery['reason']}")
        with Client(service.url, service.token(), data=service.data) as client:
            resolution = client.resolve(PROCESSOR, "NRTI", granule["start"], granule["stop"])
    except UnreachableError:
        note("The demo was stopped before it was ready.")
        return
    if as_json:
        say_json(whereabouts(service) | {"query": query, "resolution": resolution.to_document()})
        return
    say_whereabouts(service)
    say("")
    say("The inputs of the aerosol index for a granule of this minute (all values are synthetic):")
    say(f"$ auxstage resolve {' '.join(f'--{name} {value}' for name, value in query.items())}")
    for line in describe(resolution):
        say(line)
    say("")
    say("In another terminal, try it with --explain, with --processor NO2, or as `stage --into work`.")
    say("Ctrl-C stops the demo and removes its data.")


def _generate(folder: Path, now: datetime) -> tuple[list[Path], list[Path]]:
    """The dynamic files, and the processor's tables."""
    from auxstage.converters import grib
    from auxstage.converters.isolation import Isolation
    from auxstage.converters.names import OPEN_START, OPEN_STOP, conventional_name
    from auxstage.missions.packs import load_missions

    recent, isolation, mission = now - timedelta(hours=STEPS[0]), Isolation(), load_missions().named("S5P")
    run = recent.replace(hour=recent.hour // 12 * 12, minute=0)
    forecast = isolation.run(grib.write_synthetic_run, folder, run, (0, *STEPS), LEVELS)

    def written(file_class: str, type_: str, start: datetime, stop: datetime) -> Path:
        declared = mission.types[type_]
        extension = ".nc" if declared.format == "netcdf" else ".cfg"
        path = folder / conventional_name(mission.name, file_class, type_, start, stop, run, extension)
        if declared.format == "netcdf":
            isolation.run(_write_netcdf, path, declared.layout or IRRADIANCE)
        else:
            path.write_text(f"# Synthetic\nprocessing.algorithm = {PROCESSOR}\n")
        return path

    irradiance = written("OFFL", "L1B_IR_UVN", run - timedelta(hours=5), run - timedelta(hours=3))
    tables = [it.type for it in mission.rule_set(PROCESSOR, "NRTI").inputs if it.rule is None]
    return [*forecast, irradiance], [written("OPER", type_, OPEN_START, OPEN_STOP) for type_ in tables]


def _write_netcdf(path: Path, layout: dict[str, dict[str, str]], progress: object) -> None:
    from auxstage.converters import netcdf
    from auxstage.converters.netcdf.layout import Layout

    netcdf.write_synthetic(path, Layout.parse(layout))
