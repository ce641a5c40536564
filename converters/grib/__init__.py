"""ECMWF forecasts in GRIB 1 and 2, converted to the MET layouts."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

from auxstage.converters.grib import framing
from auxstage.converters.interface import Conversion, InputError, Options, Progress, Source


def recognises(head: bytes) -> bool:
    return framing.MESSAGE_START.search(head) is not None or head.startswith(b"GRIB\0")


def is_whole(path: Path) -> bool:
    try:
        return bool(list(framing.messages(Source(path, path.name))))
    except InputError:
        return False


def convert(sources: Sequence[Source], out: Path, options: Options, progress: Progress) -> Conversion:
    from auxstage.converters.grib.codes import load_definitions

    with ThreadPoolExecutor(1) as meanwhile:
        meanwhile.submit(load_definitions)
        from auxstage.converters.grib.conversion import convert_forecast

    return convert_forecast(sources, out, options, progress)


def write_synthetic_run(
    folder: Path, analysis: datetime, steps: Sequence[int], levels: Sequence[int], progress: Progress
) -> list[Path]:
    """Write small made-up deliveries of a run. Steps are in hours; step 0 is the file with z."""
    from auxstage.converters.grib import synthetic

    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for done, step in enumerate(steps, 1):
        for name, content in synthetic.deliveries(analysis, step, levels).items():
            paths.append(folder / name)
            paths[-1].write_bytes(content)
        progress(done, len(steps))
    return paths
