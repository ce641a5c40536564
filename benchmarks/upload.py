"""A large lookup table, uploaded and certified, beside `sha256sum` and `cp` of the same file."""

import subprocess
import time
from collections import defaultdict
from datetime import datetime
from pathlib import Path

import h5py
import netCDF4
import numpy as np

from auxstage.converters.met.chunks import Filters
from auxstage.converters.samples import netcdf
from auxstage.deployment.declared_types import declared_types
from benchmarks.inputs import Inputs, read_into_page_cache
from benchmarks.measure import AUXSTAGE, emptied, ratios, row, seconds, spread, table, watch_memory
from benchmarks.service import Service, serving

CHUNK_POINTS = 1 << 20


def against_baseline(inputs: Inputs, rounds: int) -> None:
    path, out = _table(inputs.work, 5), inputs.work / "out"
    taken: dict[str, list[float]] = defaultdict(list)
    for _ in range(rounds):
        read_into_page_cache(path)
        emptied(out)
        taken["plain"].append(seconds(["sha256sum", path]) + seconds(["cp", "--reflink=never", path, out]))
        emptied(out)
        with serving(inputs.work / "data") as service:
            durable, certified = _ingest(service, path)
        taken["durable"].append(durable)
        taken["certified"].append(certified)
    table("5 GB with `auxstage ingest`, until it is", "seconds", "`sha256sum`, then `cp`", "ratio")
    for what, label in (("durable", "durable"), ("certified", "hashed, certified and catalogued")):
        row(label, spread(taken[what]), spread(taken["plain"]), spread(ratios(taken[what], taken["plain"])))

    table("GB", "peak MiB of the service and its converters", "peak MiB of `ingest`")
    for gigabytes in (1, 5):
        command = [AUXSTAGE, "ingest", _table(inputs.work, gigabytes), "--data", inputs.work / "data"]
        with (
            serving(inputs.work / "data") as service,
            watch_memory(service.pid, "pss") as serving_samples,
            subprocess.Popen(command, stdout=subprocess.DEVNULL) as ingest,
            watch_memory(ingest.pid) as sending_samples,
        ):
            if ingest.wait():
                raise subprocess.CalledProcessError(ingest.returncode, command)
        row(gigabytes, f"{max(serving_samples):.0f}", f"{max(sending_samples):.0f}")


def _ingest(service: Service, path: Path) -> tuple[float, float]:
    start = time.time()
    certified = seconds([AUXSTAGE, "ingest", path, "--data", service.data])
    (delivery,) = service.http.get("/api/v1/deliveries").json()["deliveries"]
    return datetime.fromisoformat(delivery["received_at"]).timestamp() - start, certified


def _table(work: Path, gigabytes: int) -> Path:
    """Make a small table of a real layout, with a further variable of deflated noise for the size."""
    path = (
        work
        / "input"
        / f"table-{gigabytes}"
        / "S5P_OPER_REF_LER____00000000T000000_99999999T999999_20200101T000000.nc"
    )
    if path.exists():
        return path
    unfinished = emptied(path.parent) / "unfinished"
    (layout,) = (declared.layout for declared in declared_types() if declared.name == "REF_LER___")
    netcdf.write(unfinished, layout)
    values = np.random.default_rng(0).integers(0, 1 << 16, CHUNK_POINTS).astype("<f4") / 65536
    chunk = Filters().encode(values, CHUNK_POINTS)
    count = gigabytes * 10**9 // len(chunk)
    with netCDF4.Dataset(unfinished, "a") as dataset:
        dataset.createDimension("noise_points", count * CHUNK_POINTS)
        dataset.createVariable("noise", "f4", ["noise_points"], zlib=True, chunksizes=[CHUNK_POINTS])
    with h5py.File(unfinished, "r+") as file:
        for number in range(count):
            file["noise"].id.write_direct_chunk((number * CHUNK_POINTS,), chunk)
    return unfinished.rename(path)
